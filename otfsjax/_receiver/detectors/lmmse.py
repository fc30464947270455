"""Detectors for y = H x + noise of covariance K, with dense matrices.

lmmse    x = H^H C^-1 y / mu, with C = K + H H^H, mu = diag(H^H C^-1 H) and the variance 1/mu - 1
one_tap  the same for each cell alone, over its antennas
ep       expectation propagation, with a Gaussian site (precision, shift) in place of each prior
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from otfsjax._linalg.dense import adjoint, gram, inverse_factor, product, squared, whitened
from otfsjax._transmitter import qam

# As in Cespedes, Olmos, Sanchez-Fernandez and Perez-Cruz, IEEE Trans. Commun. 62(8), 2014.
EP_ROUNDS, EP_LEAST_VARIANCE = 10, 5e-7
EP_STEP = 0.3  # the share of the way that a site moves in a round: our own choice, not the paper's
EP_SPARE_DIGITS = 1e4  # a site is later subtracted again, which must leave this many

Channel = Complex[Array, "kept symbols"]
Covariance = Complex[Array, "kept kept"]
Received = Complex[Array, " kept"]


class Soft(NamedTuple):
    estimate: Complex[Array, " symbols"]
    variance: Float[Array, " symbols"]


def unbiased(shrunk: jax.Array, bias: jax.Array) -> Soft:
    """A symbol that does not arrive at all gets a vast variance, not NaN."""
    limits = jnp.finfo(bias.dtype)
    bias = jnp.clip(bias, limits.tiny**0.5, 1 - limits.eps)
    return Soft(shrunk / bias, 1 / bias - 1)


def white(y: Received, H: Channel, covariance: Covariance) -> tuple[Received, Channel]:
    both = whitened(covariance, jnp.concatenate([y[:, None], H], 1))
    return both[:, 0], both[:, 1:]


def lmmse(y: Received, H: Channel, noise: Covariance) -> Soft:
    y, H = white(y, H, noise + gram(H))
    return unbiased(product("id,i->d", H.conj(), y), squared(H).sum(0))


def one_tap(
    y: Complex[Array, "cells antennas"],
    taps: Complex[Array, "cells antennas"],
    covariance: Complex[Array, "cells antennas antennas"],
) -> Soft:
    """``covariance`` is that of all that a cell receives."""
    both = jnp.stack([y, taps], -1)
    both = both / jnp.sqrt(covariance.real) if y.shape[1] == 1 else whitened(covariance, both)
    return unbiased((both[..., 1].conj() * both[..., 0]).sum(1), squared(both[..., 1]).sum(1))


def ep(bits: int, y: Received, H: Channel) -> Soft:
    """For white noise. The result is the last cavity, which leaves out a symbol's own site."""
    matrix, matched = gram(adjoint(H)), product("id,i->d", H.conj(), y)
    real = matched.real.dtype
    limits, points = jnp.finfo(real), qam.levels(bits).astype(real)[:, None, None]

    def one_round(_: int, state: Any) -> Any:
        precision, shift, _ = state
        root = inverse_factor(matrix + jnp.diag(precision))
        variance = squared(root).sum(0)
        mean = (root.conj() * (root * (matched + shift)[None]).sum(1)[:, None]).sum(0)
        outer = jnp.maximum(1 / variance - precision, limits.eps * precision)
        cavity = Soft((mean / variance - shift) / outer, 1 / outer)
        weights = jax.nn.softmax(qam.log_likelihoods(bits, cavity.estimate, outer), 0)
        axes = (weights * points).sum(0)
        least = jnp.maximum(EP_LEAST_VARIANCE, EP_SPARE_DIGITS * limits.eps / (1 + outer))
        spread = jnp.maximum((weights * (points - axes[None]) ** 2).sum((0, 1)), least)
        step = jnp.where(1 / spread > outer, EP_STEP, 0).astype(real)
        return (
            precision + step * (1 / spread - outer - precision),
            shift + step * (jax.lax.complex(*axes) / spread - outer * cavity.estimate - shift),
            cavity,
        )

    ones, zeros = jnp.ones(len(matched), real), jnp.zeros_like(matched)
    return jax.lax.fori_loop(0, EP_ROUNDS, one_round, (ones, zeros, Soft(zeros, ones)))[2]
