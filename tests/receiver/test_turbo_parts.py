"""The parts of a turbo round, each against dense algebra."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import softmax
from support import complex_array, random_paths

import otfsjax as oj
from otfsjax import phy
from otfsjax._channel.taps import DelayTaps
from otfsjax._receiver.estimators.base import of_user
from otfsjax._receiver.turbo.data_aided import DataAidedEstimator, Evidence
from otfsjax._receiver.turbo.neighbours import leakage
from otfsjax._receiver.turbo.subspace import Subspace
from otfsjax._uplink.registry import waveform_of
from otfsjax._uplink.uplink import Uplink

pytestmark = pytest.mark.usefixtures("x64")

GRID, RHO = oj.Grid(6, 4), 3.0
QAM = phy.Constellation.qam("16qam")


def gaussian(rng, *shape):
    return complex_array(rng.normal(size=(*shape, 2))) / 2**0.5


def in_rows(rng, Q):
    """Two delays, each with the same three shifts."""
    doppler = np.tile([-900.0, 100.0, 700.0], (Q, 2, 1))
    return DelayTaps(0.4 * gaussian(rng, Q, 2, 3, 1), rng.uniform(0, 9e-6, (Q, 2)), doppler, 3)


@pytest.fixture(scope="module")
def fitted():
    """A fit, what it went by, and each node's matrix times the root of the SNR."""
    rng, waveform = np.random.default_rng(0), waveform_of(Uplink(oj.OTFS(), GRID, "rect"))
    prior = in_rows(rng, 1)
    own = of_user(prior, 0)
    before = replace(own, gain=own.gain * gaussian(rng, 2, 3, 2))
    y, known, unknown = gaussian(rng, 2, 24), gaussian(rng, 24), 0.3 * gaussian(rng, 4, 24)
    evidence = Evidence(y, rng.uniform(1, 2, 24), known, unknown, np.zeros(24), before)
    turned = [np.linalg.qr(gaussian(rng, 1, size, size))[0] for size in (2, 3)]
    estimator = DataAidedEstimator.of(Subspace(prior, *turned), is_packed=False)
    nodes = oj.Paths(*(field.reshape(6, 1, 1) for field in prior.flatten()))
    with jax.enable_x64(True):
        fit = jax.jit(lambda *a: estimator.fit(waveform, 0, *a))(jnp.array(RHO), evidence)
        B = jax.vmap(lambda paths: oj.effective_channel(oj.OTFS(), GRID, paths))(nodes)
    fit = jax.device_get(fit)
    gains = [np.reshape(taps.gain / own.gain, (6, 2)) for taps in (before, fit.delay_taps)]
    return fit, evidence, RHO**0.5 * np.array(B)[:, 0, 0], *gains


def regression(evidence, B, earlier):
    """F, the noise, and the echo."""
    arriving = np.einsum("ba,bij,pj->pai", earlier, B, evidence.unknown)
    noise = evidence.noise + (abs(arriving) ** 2).mean((0, 1))
    echo = np.einsum("bij,pj,i,pai->ba", B.conj(), evidence.unknown.conj(), 1 / noise, arriving)
    return (B @ evidence.known).T, noise, echo / len(evidence.unknown)


def test_the_fit_is_the_gaussian_posterior_less_its_echo(fitted):
    _, evidence, B, earlier, gains = fitted
    F, noise, echo = regression(evidence, B, earlier)
    filter = F.conj().T @ np.linalg.inv(F @ F.conj().T + np.diag(noise))
    np.testing.assert_allclose(gains, filter @ evidence.y.T - (echo - filter @ F @ echo), atol=1e-9)


def test_the_leverage_gives_the_fit_without_each_symbol(fitted):
    fit, evidence, B, earlier, _ = fitted
    F, noise, _ = regression(evidence, B, earlier)
    covariance, y = F @ F.conj().T + np.diag(noise), evidence.y[0]
    residual = noise * np.linalg.solve(covariance, y)
    beyond = []
    for own, others in enumerate(~np.eye(24, dtype=bool)):
        weights = covariance[own, others] @ np.linalg.inv(covariance[others][:, others])
        assert residual[own] / (1 - fit.leverage[own]) == pytest.approx(
            y[own] - weights @ y[others]
        )
        missed = (covariance[own, own] - weights @ covariance[others, own]).real - noise[own]
        beyond.append(fit.missed[own] - missed)
    # What the error does to the unknown part is sampled, and the same for all symbols.
    errors = np.linalg.inv(np.eye(6) + F.conj().T / noise @ F)
    spoilt = B @ evidence.unknown[0]
    expected = np.einsum("bi,bc,ci->", spoilt, errors, spoilt.conj()).real / 24
    assert np.ptp(beyond) < 1e-9 and 0.5 < beyond[0] / expected < 2


@pytest.mark.parametrize("scheme", [oj.ITFMA(2, 1), oj.Zak(2, 1, "gaussian")], ids=str)
def test_the_leakage_is_that_of_the_other_users_matrices(scheme):
    rng, waveform = np.random.default_rng(0), waveform_of(Uplink(scheme, GRID, "rect"))
    channel, sent = replace(in_rows(rng, 2), rows_are_alike=True), gaussian(rng, 1, 2, 12)
    paths = channel.flatten()
    H = np.array(oj.effective_channel(scheme, GRID, paths._replace(gain=paths.gain[..., 0])))
    found = jax.jit(leakage)(waveform, channel, sent)[:, 0, 0]
    np.testing.assert_allclose(found, [H[0, 1] @ sent[0, 1], H[1, 0] @ sent[0, 0]], atol=1e-10)


def test_a_users_own_matrix_is_that_of_all_pairs():
    paths = random_paths(np.random.default_rng(0), 2, antennas=(2,))
    waveform = waveform_of(Uplink(oj.DelayGuard(2, 1), GRID, "rect"))
    own, of_pairs = jax.jit(lambda w: (w.own_matrix(1, paths), w.matrices(paths)(1, 1)))(waveform)
    np.testing.assert_allclose(own, of_pairs, atol=1e-12)


def test_lmmse_with_a_prior_cancels_all_symbols_but_its_own():
    rng = np.random.default_rng(0)
    H, y, prior = gaussian(rng, 6, 4), gaussian(rng, 6), 2 * rng.normal(size=(4, 16))
    mean = softmax(prior, 1) @ QAM.points
    pooled = np.mean(softmax(prior, 1) @ abs(QAM.points) ** 2 - abs(mean) ** 2)
    estimate, variance = phy.lmmse(y, H, QAM, prior)
    for own, others in enumerate(~np.eye(4, dtype=bool)):
        rest = np.eye(6) + pooled * H[:, others] @ H[:, others].conj().T
        filter = np.linalg.solve(rest, H[:, own]).conj()
        size = (filter @ H[:, own]).real
        assert estimate[own] == pytest.approx(
            filter @ (y - H[:, others] @ mean[others]) / size, 1e-3
        )
        assert variance[own] == pytest.approx(1 / size, 1e-3)


@pytest.mark.parametrize("detector", [phy.lmmse, phy.oamp, phy.ep, phy.mp])
def test_with_all_other_symbols_known_each_detector_is_the_matched_filter(detector):
    rng = np.random.default_rng(1)
    H, labels, noise = gaussian(rng, 6, 4), rng.integers(16, size=4), gaussian(rng, 6)
    prior = np.where(np.arange(16) == labels[:, None], 0, -np.inf)
    estimate, variance = detector(H @ QAM.points[labels] + noise, H, QAM, prior)
    energy = (abs(H) ** 2).sum(0)
    np.testing.assert_allclose(
        estimate, QAM.points[labels] + H.conj().T @ noise / energy, atol=2e-3
    )
    np.testing.assert_allclose(variance, 1 / energy, rtol=2e-3)


@pytest.mark.parametrize(
    ("constellation", "prior", "words"),
    [
        (None, np.zeros((2, 2)), "prior: it weighs the constellation"),
        ([1, -1], np.zeros((2, 4)), r"prior: the shape is \(2, 4\)"),
        ([1, -1], np.full((2, 2), -np.inf), "prior: give logarithms"),
    ],
)
def test_a_bad_prior_is_refused(constellation, prior, words):
    with pytest.raises(ValueError, match=words):
        phy.lmmse([1, 1], np.eye(2), constellation, prior)
