"""A channel estimator that the user wrote."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import complex_array

import otfsjax as oj

GRID, DRAWS = oj.Grid(8, 4), 200
PAIR = oj.IDDMA(2, 1)  # its public receiver differs from the task's, in basis and scale
JOB = {"snr_db": [5, 25], "pilot_guard": 0, "pilot_energy": 0.5, "modulation": "16qam"}


def flat_paths(Q, antennas=1):
    gain = complex_array(np.random.default_rng(0).normal(size=(DRAWS, Q, 1, antennas, 2)))
    return oj.Paths(gain / 2**0.5, *np.zeros((2, DRAWS, Q, 1)))


def least_squares(y, pilots, noise_variance, user):
    """Of one still path at no delay, whose response it takes from the public operator."""
    still = oj.Paths(np.ones((2, 1)), *np.zeros((2, 2, 1)))
    response = oj.propagate(PAIR, GRID, still, jnp.stack([pilots, pilots]))[user]
    energy = jnp.vdot(response, response).real
    paths = oj.Paths((y @ response.conj() / energy)[None], jnp.zeros(1), jnp.zeros(1))
    return paths, noise_variance / len(pilots)


@pytest.mark.usefixtures("few_trials")
def test_least_squares_has_its_textbook_error_under_both_solvers():
    paths = flat_paths(2, antennas=2)
    exact, fast = (
        oj.error_rates(PAIR, GRID, csi=least_squares, paths=paths, solver=solver, **JOB)
        for solver in ("exact", "fast")
    )
    pilot_snr = 10 ** (exact.snr_db / 10) * 0.5 * GRID.M * GRID.N
    expected = 1 / pilot_snr / np.mean(abs(paths.gain) ** 2)
    assert (abs(exact.nmse - expected) < 3 * exact.nmse_stderr).all()
    assert (exact.nmse_stderr < 0.06 * expected).all() and exact.bit_errors[0] > 100
    for name in ("nmse", "ber", "bicm_se"):
        np.testing.assert_allclose(fast[name], exact[name], rtol=1e-4)
    assert exact.csi == "least_squares" and len(exact.csi_sha256) == 64


def one_user(estimator, **options):
    return oj.error_rates(oj.OTFS(), GRID, csi=estimator, channel="awgn", draws=20, **JOB | options)


def unit_path(missed=0.0, gain=1.0, delay=0.0, doppler=0.0):
    fields = (jnp.atleast_1d(jnp.asarray(field)) for field in (gain, delay, doppler))
    return oj.Paths(*fields), missed


def test_the_noise_variance_and_the_missed_power_are_in_the_units_of_y():
    """A claim to miss as much as the noise doubles the variance that a detector is told of."""
    factor, seen = [0.0], []

    def knowing(y, pilots, noise_variance):
        seen.append((y.shape, pilots.shape, noise_variance.shape))
        return unit_path(factor[0] * noise_variance)

    job = {"modulation": "qpsk", "snr_db": [0, 3]}
    honest = one_user(knowing, **job)
    assert set(seen) == {((1, 32), (32,), ())} and not honest.nmse.any()

    def halving(y, H, _):
        return y @ H.conj() / (abs(H) ** 2).sum(0), 0.5 / (abs(H) ** 2).sum(0)

    factor[0] = 1.0
    doubtful = one_user(knowing, detector=halving, **job)
    assert doubtful.csi_sha256 != honest.csi_sha256
    np.testing.assert_allclose(doubtful.bicm_se, honest.bicm_se, rtol=1e-9)


def test_users_of_different_sizes_may_find_different_numbers_of_paths():
    scheme, shapes = oj.Custom([[0, 0, 1], [0, 0, 1]], "tf"), set()

    def one_for_each_symbol(y, pilots, noise_variance):
        shapes.add(y.shape)
        zeros = jnp.zeros(len(pilots))
        return oj.Paths(zeros + 1 / len(pilots), zeros, zeros), 0

    job = {"channel": "awgn", "pilot_slots": 1, "snr_db": 30, "draws": 4}
    result = oj.error_rates(scheme, oj.Grid(3, 2), csi=one_for_each_symbol, **job)
    assert shapes == {(1, 4), (1, 2)} and result.nmse < 1e-20 and result.ber == 0


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (lambda y, p, n: unit_path(gain=[1, 1]), r"shapes \(2,\), \(1,\) and \(1,\)"),
        (lambda y, p, n: unit_path(gain=[[1, 1]]), r"return \(P, 1\), \(P,\) and \(P,\)"),
        (lambda y, p, n: unit_path(gain=[], delay=[], doppler=[]), r"shapes \(0,\)"),
        (lambda y, p, n: unit_path(missed=abs(y)), r"missed power has the shape \(1, 32\)"),
        (lambda y, p, n: unit_path(delay=1j), "is complex"),
        (lambda y, p, n: unit_path()[0], "did not return two values"),
        (lambda y, p, n: (y, n), "is no Paths"),
        (lambda y, p, n: unit_path(missed="none"), "no array"),
        (lambda y, p: unit_path(), "cannot trace it .TypeError"),
        (lambda y, p, n: unit_path(np.abs(y).max()), "cannot trace it.*jax.numpy"),
    ],
)
def test_a_bad_estimator_is_refused(estimator, message):
    with pytest.raises(ValueError, match=f"csi=<lambda>: .*{message}"):
        one_user(estimator)


def faulty(y, pilots, noise_variance):
    """It is sound at 5 dB, and has a fault of its own at each of 15, 25 and 35 dB."""
    _, is_nan, is_late, is_negative = jnp.floor(-jnp.log10(noise_variance)) == np.arange(4)
    missed = -0.5 * is_negative * noise_variance  # which is refused, so the variance is positive
    return unit_path(missed, gain=jnp.where(is_nan, jnp.nan, 1), delay=2.0 * is_late)


@pytest.mark.parametrize(
    ("solver", "snr_db", "message"),
    [
        ("exact", 15, "it returned a NaN"),
        ("exact", 25, ".*Give delays in seconds"),
        ("exact", 35, ".*negative missed power"),
        ("fast", 15, "it returned a NaN"),
    ],
)
def test_an_estimator_that_fails_at_one_snr_is_refused(solver, snr_db, message):
    assert not one_user(faulty, solver=solver, snr_db=[4, 5]).nmse.any()
    with pytest.raises(ValueError, match=f"csi=faulty: {message}"):
        one_user(faulty, solver=solver, snr_db=[5, snr_db])


def test_an_estimator_that_cannot_be_identified_keeps_no_checkpoint(tmp_path):
    def talking(y, pilots, noise_variance):
        jax.debug.callback(lambda: None)
        return unit_path()

    with pytest.warns(UserWarning, match="csi=talking uses a callback"):
        result = one_user(talking, checkpoint_dir=tmp_path / "state")
    assert result.csi_sha256.startswith("unidentified") and not list(tmp_path.iterdir())
