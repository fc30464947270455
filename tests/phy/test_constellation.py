"""Constellations, against TS 38.211 and sums over their points."""

import itertools

import jax
import numpy as np
import pytest
from scipy.special import expit, logsumexp
from support import complex_array

from otfsjax import phy

pytestmark = [pytest.mark.quick, pytest.mark.usefixtures("x64")]

RNG = np.random.default_rng(0)
POINTS = complex_array(RNG.normal(size=(8, 2)))
UNIT = POINTS / np.sqrt(np.mean(abs(POINTS) ** 2))
LABELS = np.array(list(itertools.product([0, 1], repeat=3)))
ESTIMATE, VARIANCE = complex_array(RNG.normal(size=(2, 5, 2))), RNG.uniform(0.1, 1, (2, 5))
PRIOR = 3 * RNG.normal(size=(2, 15))


def test_qam_is_the_standards():
    s = 1 - 2 * np.array(list(itertools.product([0, 1], repeat=6))).T
    real, imaginary = (s[i] * (4 - s[i + 2] * (2 - s[i + 4])) for i in (0, 1))
    np.testing.assert_allclose(
        phy.Constellation.qam("64qam").points, (real + 1j * imaginary) / 42**0.5
    )
    np.testing.assert_allclose(phy.Constellation.qam("bpsk").points * 2**0.5, [1 + 1j, -1 - 1j])


def test_point_i_carries_the_bits_of_i_at_unit_energy():
    constellation = phy.Constellation(POINTS)
    np.testing.assert_allclose(constellation.map(LABELS.ravel()), UNIT)
    doubled = jax.tree.map(lambda points: 2 * points, constellation)  # as an optimiser might
    np.testing.assert_allclose(doubled.points, UNIT)


def label_chances(llrs):
    by_bit = expit((1 - 2 * LABELS) * llrs.reshape(2, 5, 1, 3))
    return by_bit.prod(-1)


@pytest.mark.parametrize("prior", [None, PRIOR], ids=["plain", "prior"])
def test_llrs_are_sums_over_the_points(prior):
    logs = -(abs(ESTIMATE[..., None] - UNIT) ** 2) / VARIANCE[..., None]
    logs = (logs + (0 if prior is None else np.log(label_chances(prior))))[..., None]
    expected = logsumexp(logs, -2, b=LABELS == 0) - logsumexp(logs, -2, b=LABELS == 1)
    found = phy.Constellation(POINTS).llrs(ESTIMATE, VARIANCE, prior)
    np.testing.assert_allclose(found, expected.reshape(2, 15), atol=1e-12)


def test_moments_are_sums_over_the_points_and_certain_bits_give_a_point():
    constellation, chances = phy.Constellation(POINTS), label_chances(PRIOR)
    mean, variance = constellation.moments(PRIOR)
    np.testing.assert_allclose(mean, chances @ UNIT)
    np.testing.assert_allclose(variance, chances @ abs(UNIT) ** 2 - abs(mean) ** 2)
    mean, variance = constellation.moments(np.inf * np.sign(PRIOR))
    np.testing.assert_allclose(mean, UNIT[chances.argmax(-1)])
    assert not variance.any()


def test_in_float32_a_variance_near_zero_has_a_finite_slope_and_points_can_be_batched():
    def total(points, variance):
        return phy.Constellation(points).llrs(ESTIMATE[0, :1], variance).sum()

    with jax.enable_x64(False):
        slopes = jax.vmap(jax.grad(total, (0, 1)), (None, 0))(POINTS, np.array([0, 1e-15, 1e-12]))
        batch = jax.vmap(phy.Constellation)(np.stack([POINTS, 2 * POINTS]))
        np.testing.assert_allclose(batch.points, [UNIT, UNIT], atol=1e-6)
    assert all(np.isfinite(slope).all() for slope in slopes) and batch.bits == 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: phy.Constellation([1, 2, 3]), r"points: the shape is \(3,\).*\(2\^k,\)"),
        (lambda _: phy.Constellation(np.ones((2, 2))), r"points: the shape is \(2, 2\)"),
        (lambda _: phy.Constellation([0, 0]), "points: they are all zero"),
        (lambda _: phy.Constellation([1, np.nan]), "points: it holds NaN"),
        (lambda _: phy.Constellation("qpsk"), "points: it is no array"),
        (lambda _: phy.Constellation.qam("8psk"), "name=8psk"),
        (lambda c: c.map([0, 1]), r"bits: the shape is \(2,\).*\(\.\.\., 3 n\)"),
        (lambda c: c.map([0, 1, -1]), "bits: .*other values than 0 and 1"),
        (lambda c: c.llrs([1, 1j], [1, 1, 1]), r"variance: the shape is \(3,\).*\(2,\)"),
        (lambda c: c.llrs([1, 1j], -1), "variance: it is negative"),
        (lambda c: c.llrs([1, 1j], 1, [0.0]), r"prior: the shape is \(1,\).*\(6,\)"),
        (lambda c: c.moments([0.0, np.nan, 0.0]), "llrs: it holds NaN"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call(phy.Constellation(POINTS))
