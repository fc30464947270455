"""Square Gray-coded QAM of unit energy, as two independent axes of equally spaced levels.

For an estimate with a Gaussian error, a bit's LLR L is signed towards the bit that was sent. A code
that decodes these LLRs reaches the mean of 1 - log2(1 + exp(-s L)) a bit, at the best scale s.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Int

# Exact LLRs do best at 1. A detector that is too sure of itself does better at less.
LLR_SCALES = np.array([1, 1 / 2, 1 / 4, 1 / 16])
FACTORS_PER_LOG = 64  # each is at most 2
SMALLEST_VARIANCE = 1e-20


class Judgement(NamedTuple):
    bit_errors: Float[Array, ""]
    symbol_errors: Float[Array, ""]
    information: Float[Array, " scales"]  # bits


def levels(bits: int) -> np.ndarray:
    count = 2 ** (bits // 2)
    return np.arange(1 - count, count, 2) * np.sqrt(1.5 / (count**2 - 1))


def gray(index: Array | np.ndarray) -> Array | np.ndarray:
    return index ^ (index >> 1)


def constellation(bits: int) -> np.ndarray:
    """By label: the real part's bits, then the imaginary part's."""
    by_label = levels(bits)[np.argsort(gray(np.arange(2 ** (bits // 2))))]
    return (by_label[:, None] + 1j * by_label).ravel()


def modulated(bits: int, sent: Int[Array, "*symbols 2"]) -> Complex[Array, "*symbols"]:
    points = jnp.asarray(levels(bits))[sent]
    return jax.lax.complex(points[..., 0], points[..., 1])


def log_likelihoods(
    bits: int, estimate: Complex[Array, " symbols"], precision: Float[Array, " symbols"]
) -> Float[Array, "levels 2 symbols"]:
    """Of each level on each axis, up to a constant."""
    points = levels(bits).astype(precision.dtype)[:, None, None]
    return (2 * jnp.stack([estimate.real, estimate.imag]) - points) * points * precision


def _llrs(bits: int, logs: jax.Array, labels: jax.Array) -> jax.Array:
    llrs = []
    for bit in range(bits // 2):
        is_one = gray(np.arange(len(logs))) >> bit & 1 > 0
        ones, zeros = (
            jax.nn.logsumexp(some, 0) if len(some) > 1 else some[0]
            for some in (logs[is_one], logs[~is_one])
        )
        llrs.append(jnp.where(labels >> bit & 1, ones - zeros, zeros - ones))
    return jnp.stack(llrs)


def judged(
    bits: int,
    sent: Int[Array, "symbols 2"],
    data: Bool[Array, " symbols"],
    estimate: Complex[Array, " symbols"],
    variance: Float[Array, " symbols"],
) -> Judgement:
    points, labels, real = levels(bits), gray(sent.T), variance.dtype
    places = (jnp.stack([estimate.real, estimate.imag]) - points[0]) / (points[1] - points[0])
    decided = jnp.clip(jnp.round(places), 0, len(points) - 1).astype(sent.dtype)
    wrong = jnp.where(data, jax.lax.population_count(gray(decided) ^ labels), 0).sum(0)
    logs = log_likelihoods(bits, estimate, 1 / jnp.maximum(variance, SMALLEST_VARIANCE))
    # An LLR of 0 carries no information, so it stands for all that is not data.
    llrs = jnp.where(data, _llrs(bits, logs, jnp.asarray(labels)), 0).ravel()
    llrs = jnp.pad(llrs, (0, -len(llrs) % FACTORS_PER_LOG)).reshape(FACTORS_PER_LOG, -1)
    scaled = LLR_SCALES.astype(real)[:, None, None] * llrs
    nats = jnp.log(((1 + jnp.exp(-abs(scaled))) / 2).prod(1)) + jnp.maximum(-scaled, 0).sum(1)
    return Judgement(
        wrong.sum().astype(real), (wrong > 0).sum().astype(real), -nats.sum(1) / np.log(2).item()
    )
