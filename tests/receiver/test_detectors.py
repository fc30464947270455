"""The built-in detectors, and a user's own."""

import itertools
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import complex_array, small_errors

import otfsjax as oj
from otfsjax import phy
from otfsjax._linalg.strategy import Strategy, compiling_with
from otfsjax._receiver.detectors import oamp
from otfsjax._receiver.detectors.registry import DETECTORS
from otfsjax._receiver.models.dense import DenseModel
from otfsjax._transmitter.qam import Qam

QPSK = phy.Constellation.qam("qpsk")


def matrices(grid, paths):
    """One user's matrix under OTFS in each draw."""
    each_draw = jax.jit(jax.vmap(partial(oj.effective_channel, oj.OTFS(), grid)))
    return np.array(each_draw(paths))[:, 0, 0]


def detected(detector, y, H):
    """In turn, the frames stay in the cache."""
    each_frame = partial(jax.lax.map, lambda frame: detector(*frame, QPSK).estimate)
    return np.array(jax.jit(each_frame)((y, H)))


def ber(estimate, x):
    return np.mean([(estimate * turn).real * (x * turn).real < 0 for turn in (1, 1j)])


@pytest.mark.usefixtures("x64")
def test_ep_is_close_to_an_exhaustive_search():
    rng, points = np.random.default_rng(0), QPSK.points
    words = np.array(list(itertools.product(points, repeat=4)))
    paths = oj.draw_paths(1, 3000, channel="veh_b", nu_max=4000)
    H, x = 6 * matrices(oj.Grid(2, 2), paths), words[rng.integers(len(words), size=3000)]
    noise = rng.normal(size=(3000, 4, 1, 2)) @ [1, 1j] / 2**0.5
    y = (H @ x[..., None] + noise)[..., 0]
    best = words[(abs(y[..., None] - H @ words.T) ** 2).sum(1).argmin(1)]
    by_ep, by_lmmse = (ber(detected(detector, y, H), x) for detector in (phy.ep, phy.lmmse))
    assert by_ep < 1.25 * ber(best, x) < by_lmmse


def state_evolution(powers, rounds):
    """The error variance of OAMP's last linear estimate of QPSK, from H's spectrum alone."""
    noise, weights = np.polynomial.hermite_e.hermegauss(60)
    variance = 1.0
    for _ in range(rounds):
        linear = 1 / (1 / np.mean(1 / (1 / variance + powers)) - 1 / variance)
        decided = 1 - weights @ np.tanh(1 / linear + noise / linear**0.5) / weights.sum()
        variance = 1 / (1 / decided - 1 / linear)
    return linear


class InWhiteNoise(DenseModel):
    """Its matrix does not depend on y, so all frames share one eigendecomposition."""

    def whiten(self, y):
        return y.ravel(), self.H


@jax.jit
def in_whole_steps(rounds, y, H):
    """The number of rounds is traced, so one kernel serves all."""
    model = InWhiteNoise(H, jnp.eye(len(H)) + 0j)
    with pytest.MonkeyPatch.context() as patch, compiling_with(Strategy(differentiable=False)):
        patch.setattr(oamp, "ROUNDS", rounds)
        patch.setattr(oamp, "STEP", 1)
        return jax.vmap(lambda y: oamp.detect(y[None], model, Qam(2)).soft)(y)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("rounds", [1, 2, 5])
def test_oamp_follows_its_state_evolution(rounds):
    """It holds for large matrices with random singular vectors, and whole steps."""
    rng, size, frames = np.random.default_rng(0), 256, 96
    powers = 20 * np.linspace(0, 1, size) ** 2.5
    H = powers[:, None] ** 0.5 * np.linalg.qr(complex_array(rng.normal(size=(size, size, 2))))[0]
    x = rng.choice(QPSK.points, (frames, size))
    y = x @ H.T + complex_array(rng.normal(size=(frames, size, 2))) / 2**0.5
    estimate, variance = jax.device_get(in_whole_steps(rounds, y, H))
    predicted = state_evolution(powers, rounds)
    assert np.mean(abs(estimate - x) ** 2) == pytest.approx(predicted, rel=0.06)
    assert variance.mean() == pytest.approx(predicted, rel=0.06)
    assert rounds == 1 or predicted < 0.8 * state_evolution(powers, 1)


@pytest.mark.usefixtures("x64")
def test_oamp_comes_close_to_ep():
    rng, grid = np.random.default_rng(0), oj.Grid(8, 8)
    H = matrices(grid, oj.draw_paths(1, 300, grid, nu_max=1200))
    H = np.concatenate([10 ** (snr_db / 20) * H for snr_db in (6, 10)])
    x = rng.choice(QPSK.points, (600, 64))
    y = np.einsum("nij,nj->ni", H, x) + complex_array(rng.normal(size=(600, 64, 2))) / 2**0.5
    by_lmmse, by_oamp, by_ep = (
        np.array(list(map(ber, np.split(detected(detector, y, H), 2), np.split(x, 2))))
        for detector in (phy.lmmse, phy.oamp, phy.ep)
    )
    np.testing.assert_allclose(by_oamp, by_ep, rtol=0.05)
    assert (by_oamp < by_lmmse).all() and by_oamp[1] < 0.8 * by_lmmse[1]


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("bits", [1, 2, 4])
def test_the_posterior_is_a_sum_over_the_points(bits):
    points = Qam(bits).points
    estimate, precision = np.array([0.3 - 0.8j, -1.2 + 0.1j]), np.array([0.7, 9.0])
    weights = np.exp(-precision * abs(points[:, None] - estimate) ** 2)
    weights /= weights.sum(0)
    mean, variance = map(np.array, jax.jit(Qam(bits)._denoise)(estimate, precision))
    np.testing.assert_allclose(mean, points @ weights)
    np.testing.assert_allclose(variance, abs(points) ** 2 @ weights - abs(mean) ** 2, atol=1e-14)
    assert 2 * Qam(bits)._half_distance == pytest.approx(abs(points[1:] - points[0]).min())
    assert len(points) == 2**bits and np.mean(abs(points) ** 2) == pytest.approx(1)


def own_lmmse(y, H, constellation):
    covariance = jnp.linalg.inv(H.conj().T @ H + jnp.eye(H.shape[1]))
    bias = 1 - jnp.diag(covariance).real
    return covariance @ H.conj().T @ y / bias, 1 / bias - 1


def test_an_own_detector_sees_each_users_data_columns():
    scheme, shapes = oj.Custom([[0, 0, 1, 1], [0, 0, -1, 0]], "tf"), set()

    def watched(y, H, constellation):
        shapes.add((y.shape, H.shape, constellation.shape))
        return own_lmmse(y, H, constellation)

    options = {"modulation": "16qam", "antennas": 2}
    own, usual = small_errors(scheme, detector=watched, **options), small_errors(scheme, **options)
    assert shapes == {((10,), (10, 5), (16,)), ((4,), (4, 2), (16,))}
    assert own.bit_errors.equals(usual.bit_errors) and own.detector == "watched"
    np.testing.assert_allclose(own.bicm_se, usual.bicm_se, rtol=1e-9)


def test_an_edited_detector_is_not_taken_for_the_old_one():
    doubt = [1.0]

    def detector(*given):
        estimate, variance = own_lmmse(*given)
        return estimate, variance * doubt[0]

    honest = small_errors(detector=detector, draws=300)
    doubt[0] = 0.25
    bold = small_errors(detector=detector, draws=300)
    assert honest.detector_sha256 != bold.detector_sha256
    # A decoder does not mind the scale of its LLRs.
    np.testing.assert_allclose(bold.bicm_se[0], honest.bicm_se[0], rtol=1e-9)


def faulty(y, H, _):
    return jnp.where(abs(y) > 20, jnp.nan, y), jnp.where(abs(H).max() < 0.01, -1.0, 1.0)


@pytest.mark.parametrize(
    ("snr_db", "message"), [([0, 20], "returned a NaN"), ([-60, 0], "negative variance")]
)
def test_a_detector_that_fails_in_some_frames_is_refused(snr_db, message):
    with pytest.raises(ValueError, match=f"detector=faulty.*{message}"):
        small_errors(detector=faulty, snr_db=snr_db)


@pytest.mark.parametrize(
    ("detector", "message"),
    [
        (lambda y, H, _: (y[:1], 1.0), r"shapes \(1,\) and \(\).*shape \(4,\)"),
        (lambda y, H, _: y, "did not return two values"),
        (lambda y, H, _: (y, y), "variance is complex"),
        (lambda y, H: (y, 1.0), "cannot trace it .TypeError"),
        (lambda y, H, _: (np.linalg.solve(H, y), 1.0), "cannot trace it.*jax.numpy"),
        ("one_tap", "scheme=itfma spreads.*scheme=ofdm, ofdma"),
        ("mrc", "not simulated"),
        ("mpa", "Did you mean mp"),
    ],
)
def test_a_bad_detector_is_refused(detector, message):
    with pytest.raises(ValueError, match=f"detector=.*{message}"):
        small_errors(detector=detector)


@pytest.mark.quick
@pytest.mark.parametrize("name", DETECTORS)
def test_every_listed_detector_recovers_symbols_that_arrive_clean(name):
    sent = Qam(4).points[[0, 5, 10, 15]].astype(np.complex64)
    H = 100 * np.diag(np.array([1, 1j, -2, 0.5], np.complex64))
    load, _ = DETECTORS[name]
    found = jax.jit(load())((H @ sent)[None], DenseModel(H, np.eye(4, dtype=H.dtype)), Qam(4))
    np.testing.assert_allclose(found.soft.estimate, sent, atol=0.01)
