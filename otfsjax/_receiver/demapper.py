"""From soft symbols to bits, and how those compare with the bits that were sent.

For an estimate with a Gaussian error, a bit's LLR L is signed towards the bit that was sent. A code
that decodes these LLRs reaches the mean of 1 - log2(1 + exp(-s L)) a bit, at the best scale s.
"""

import math
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Integer

from otfsjax._base.types import AnyArray
from otfsjax._linalg.products import outer
from otfsjax._receiver.base import Soft
from otfsjax._transmitter import qam

# Exact LLRs do best at 1. A detector that is too sure of itself does better at less.
LLR_SCALES = np.array([1, 1 / 2, 1 / 4, 1 / 16])
FACTORS_PER_LOG = 8
SMALLEST_VARIANCE = 1e-20


class Judgement(NamedTuple):
    bit_errors: Float[Array, "*frames"]
    symbol_errors: Float[Array, "*frames"]
    information: Float[Array, "*frames scales"]  # bits


def log_likelihoods(
    bits: int, estimate: Complex[Array, " symbols"], precision: Float[Array, " symbols"]
) -> Float[Array, "levels axes symbols"]:
    """Of each level on each axis, up to a constant."""
    points = qam.levels(bits).astype(precision.dtype)[:, None, None]
    return (2 * qam.on_axes(bits, estimate) - points) * points * precision


def posterior(
    bits: int, estimate: Complex[Array, " symbols"], precision: Float[Array, " symbols"]
) -> tuple[Complex[Array, " symbols"], Float[Array, " symbols"]]:
    """Each symbol's mean and variance over the constellation, given a Gaussian estimate of it."""
    points = qam.levels(bits).astype(precision.dtype)[:, None, None]
    weights = jax.nn.softmax(log_likelihoods(bits, estimate, precision), 0)
    mean = (weights * points).sum(0)
    variance = (weights * (points - mean[None]) ** 2).sum((0, 1))
    return qam.from_axes(mean), variance


def _log_sum(logs: Float[Array, "levels axes symbols"]) -> Float[Array, "axes symbols"]:
    return jax.nn.logsumexp(logs, 0) if len(logs) > 1 else logs[0]


def llrs(bits: int, soft: Soft) -> Float[Array, "bits axes symbols"]:
    """log P(0) - log P(1) of each bit of each axis's label, the lowest first."""
    precision = 1 / jnp.maximum(soft.variance, SMALLEST_VARIANCE)
    logs = log_likelihoods(bits, soft.estimate, precision)
    labels = qam.gray(np.arange(len(logs)))
    by_bit = []
    for bit in range(qam.axis_bits(bits)):
        is_one = (labels >> bit) & 1 == 1
        by_bit.append(_log_sum(logs[~is_one]) - _log_sum(logs[is_one]))
    return jnp.stack(by_bit)


def nr_llrs(bits: int, soft: Soft) -> Float[Array, "symbols bits"]:
    """The same for the labels of TS 38.211, as `qam.nr_levels` takes them."""
    return -llrs(bits, soft)[::-1].reshape(bits, -1).T


def _nearest_levels(
    bits: int, estimate: Complex[Array, " symbols"]
) -> Float[Array, "axes symbols"]:
    points = qam.levels(bits)
    index = (qam.on_axes(bits, estimate) - points[0]) / (points[1] - points[0])
    return jnp.clip(jnp.round(index), 0, len(points) - 1)


def nearest_points(bits: int, estimate: Complex[Array, " symbols"]) -> Complex[Array, " symbols"]:
    lowest, spacing = float(qam.levels(bits)[0]), 2 * qam.half_distance(bits)
    return qam.from_axes(lowest + spacing * _nearest_levels(bits, estimate)).astype(estimate.dtype)


def information(signed_llrs: Float[Array, "scales bits"]) -> Float[Array, " scales"]:
    """The sum of 1 - log2(1 + exp(-L)). For speed, many bits share one log."""
    filled = jnp.pad(signed_llrs, ((0, 0), (0, -signed_llrs.shape[1] % FACTORS_PER_LOG)))
    # Row by row, since a reduction over an axis would take one entry at a time.
    rows = jnp.split(filled, FACTORS_PER_LOG, 1)
    factors = reduce(jnp.multiply, [(1 + jnp.exp(-abs(row))) / 2 for row in rows])
    lost_nats = jnp.log(factors) + reduce(jnp.add, [jnp.maximum(-row, 0) for row in rows])
    return -lost_nats.sum(1) / math.log(2)


def signed_llrs(
    bits: int, sent: Integer[Array, "symbols axes"], is_data: Bool[AnyArray, " symbols"], soft: Soft
) -> Float[Array, " all_bits"]:
    labels = qam.gray(sent.T)
    was_one = jnp.stack([(labels >> bit) & 1 for bit in range(qam.axis_bits(bits))])
    towards_zero = llrs(bits, soft)
    # An LLR of 0 carries no information, so it stands for all that is not data.
    return jnp.where(is_data, jnp.where(was_one, -towards_zero, towards_zero), 0).ravel()


def judged(
    bits: int, sent: Integer[Array, "symbols axes"], is_data: Bool[AnyArray, " symbols"], soft: Soft
) -> Judgement:
    real = soft.variance.dtype
    decided = qam.gray(_nearest_levels(bits, soft.estimate).astype(sent.dtype))
    wrong_bits = jnp.where(is_data, lax.population_count(decided ^ qam.gray(sent.T)), 0).sum(0)
    scaled = outer(LLR_SCALES.astype(real), signed_llrs(bits, sent, is_data, soft))
    return Judgement(
        wrong_bits.sum().astype(real), (wrong_bits > 0).sum().astype(real), information(scaled)
    )
