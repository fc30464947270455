"""Turbo rounds in a link, where a user's parts take part."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import otfsjax as oj
from otfsjax import phy

pytestmark = pytest.mark.usefixtures("x64", "few_trials")

GRID, FLAT = oj.Grid(8, 4), {"channel": "rayleigh", "nu_max": 0}
ON_TOP = {"csi": "pilot", "pilot_layout": "superimposed"}


def frame(link, snr_db, paths, seed=0):
    bits = np.random.default_rng(seed).integers(2, size=(link.scheme.Q, link.bits))
    return bits, link.channel(link.transmit(bits), paths, snr_db, jax.random.key(seed))


def one_gain(y, pilots, noise_variance, prior):
    mean, variance = prior
    rest = noise_variance + variance.mean()
    error = rest / (rest + (abs(mean) ** 2).sum())
    gain = error / rest * y @ mean.conj()
    return oj.Paths(gain[None], jnp.zeros(1), jnp.zeros(1)), error * (
        abs(mean) ** 2 + variance
    ).mean()


def test_a_users_estimator_and_detector_get_the_decoders_beliefs():
    seen = {"csi": [], "detector": []}

    def estimator(y, pilots, noise_variance, prior):
        jax.debug.callback(lambda *all: seen["csi"].append(all), pilots, *prior)
        return one_gain(y, pilots, noise_variance, prior)

    def detector(y, H, points, prior):
        jax.debug.callback(lambda *all: seen["detector"].append(all), points, prior)
        return phy.lmmse(y, H, points, prior)

    options = ON_TOP | FLAT | {"pilot_energy": 0.05, "mcs": 13, "turbo_rounds": 3}
    link = phy.Link(oj.OTFS(), GRID, **options).replace(csi=estimator, detector=detector)
    paths = oj.Paths(np.ones((1, 1)), np.zeros((1, 1)), np.zeros((1, 1)))
    for seed in range(20):  # until a frame needs rounds, and they mend it
        bits, received = frame(link, 20.0, paths, seed)
        seen = {name: [] for name in seen}
        is_right = ((link.receive(received, 20.0) < 0) == bits).all()
        if is_right and len(seen["csi"]) > 2:
            break
    assert is_right and len(seen["csi"]) == len(seen["detector"]) > 2
    (pilots, mean, variance), (_, last_mean, _) = seen["csi"][0], seen["csi"][-1]
    np.testing.assert_allclose([mean, variance], [pilots, np.full(32, 0.95)])
    data = np.array(link.transmit(bits)[0] - link.pilots[0]) / 0.95**0.5
    assert np.mean(abs(last_mean - pilots - 0.95**0.5 * data) ** 2) < 0.25
    (_, flat), (points, logs) = seen["detector"][0], seen["detector"][-1]
    np.testing.assert_allclose(flat, -np.log(16))
    of_sent = np.exp(logs)[np.arange(32), abs(data[:, None] - points).argmin(1)]
    assert of_sent.mean() > 4 / 16


def test_without_rounds_a_prior_with_a_default_stays_the_users_own():
    def scaled(y, H, points, prior=2.0):
        return prior * y, 1.0

    link = phy.Link(oj.OTFS(), GRID, detector=scaled, channel="awgn")
    paths = oj.draw_paths(1, channel="awgn")
    _, received = frame(link, 0.0, paths)
    estimate, _ = link.detect(received, link.estimate(received, 0.0, paths), 0.0)
    np.testing.assert_allclose(estimate, 2 * received[:, 0])


def test_a_fault_in_a_later_round_names_the_function():
    def fails_later(y, H, points, prior):
        return phy.lmmse(y, H, points).estimate, jnp.where(jnp.ptp(prior) > 0, jnp.nan, 1.0)

    link = phy.Link(oj.OTFS(), GRID, detector=fails_later, mcs=16, turbo_rounds=1)
    with pytest.raises(ValueError, match=r"detector=.*fails_later: it returned a NaN"):
        oj.error_rates(link, snr_db=0, draws=4)


def test_a_gradient_passes_through_a_round():
    link = phy.Link(oj.ITFMA(2, 1), oj.Grid(4, 2), turbo_rounds=1, **ON_TOP, **FLAT)
    paths = oj.draw_paths(2, nu_max=2000)
    bits, received = frame(link, 10.0, paths)

    @jax.jit
    @jax.value_and_grad
    def loss(scale):
        return jax.nn.softplus((2 * bits - 1) * link.receive(scale * received, 10.0)).mean()

    (above, _), (below, _) = loss(1 + 1e-6), loss(1 - 1e-6)
    assert float(loss(1.0)[1]) == pytest.approx(float(above - below) / 2e-6, rel=1e-5)
