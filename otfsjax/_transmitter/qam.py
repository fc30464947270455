"""The built-in constellations. Their axes are independent, so each is demapped on its own."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import register_pytree_node_class
from jaxtyping import Array, Complex, Float, Integer, Key

from otfsjax._linalg.parts import parts_of
from otfsjax._transmitter.constellation import (
    Constellation,
    Labels,
    Llrs,
    PerSymbol,
    Symbols,
)
from otfsjax._transmitter.labels import gray, label_levels
from otfsjax._transmitter.modulation import BITS, PI2_BPSK, axis_count, qam_levels, qam_points

SMALLEST_VARIANCE = 1e-20

OnAxes = Float[Array, "axes symbols"]


@register_pytree_node_class
class Qam(Constellation):
    """Square QAM, or BPSK on the real axis. Its points are constants, so it has no leaves."""

    def __init__(self, bits: int) -> None:
        self._bits, self._axes = bits, axis_count(bits)

    def tree_flatten(self) -> tuple[tuple[Any, ...], Any]:
        return (), self.bits

    @classmethod
    def tree_unflatten(cls, static: Any, leaves: tuple[Any, ...]) -> "Qam":
        return cls(bits=static)

    @property
    def points(self) -> Complex[np.ndarray, " points"]:
        return qam_points(self.bits)

    @property
    def bits(self) -> int:
        return self._bits

    @property
    def _levels(self) -> Float[np.ndarray, " levels"]:
        return qam_levels(self.bits)

    @property
    def _listed_points(self) -> Complex[np.ndarray, " points"]:
        """The points by the Gray code of the real level, and then of the imaginary one.

        Users' detectors and the frames that measure a back-off rely on this order.
        """
        real = self._levels[np.argsort(gray(np.arange(len(self._levels))))]
        imaginary = real if self._axes == 2 else np.zeros(1)
        return (real[:, None] + 1j * imaginary).ravel()

    @property
    def _listed_labels(self) -> Integer[np.ndarray, " points"]:
        return abs(self._listed_points[:, None] - self.points[None]).argmin(1)

    @property
    def _half_distance(self) -> float:
        return float(abs(self._levels).min())

    def _decide(self, estimate: Symbols) -> Labels:
        levels = self._nearest_levels(estimate).astype(jnp.uint32)
        return label_levels(levels, self.bits // self._axes)

    def _nearest(self, estimate: Symbols) -> Symbols:
        lowest, spacing = float(self._levels[0]), 2 * self._half_distance
        return _join_axes(lowest + spacing * self._nearest_levels(estimate))

    def _demap(self, estimate: Symbols, variance: PerSymbol) -> Llrs:
        logs = self._axis_log_likelihoods(estimate, 1 / jnp.maximum(variance, SMALLEST_VARIANCE))
        codes = ~gray(np.arange(len(logs)))
        by_bit = []
        for bit in reversed(range(self.bits // self._axes)):
            is_one = (codes >> bit) & 1 == 1
            by_bit.append(_log_sum(logs[~is_one]) - _log_sum(logs[is_one]))
        return jnp.concatenate(by_bit)

    def _denoise(self, estimate: Symbols, precision: PerSymbol) -> tuple[Symbols, PerSymbol]:
        levels = self._levels.astype(precision.dtype)[:, None, None]
        weights = jax.nn.softmax(self._axis_log_likelihoods(estimate, precision), 0)
        mean = (weights * levels).sum(0)
        return _join_axes(mean), (weights * (levels - mean[None]) ** 2).sum((0, 1))

    def _nearest_levels(self, estimate: Symbols) -> OnAxes:
        """The index of the nearest level on each axis."""
        lowest, spacing = float(self._levels[0]), 2 * self._half_distance
        index = (parts_of(estimate)[: self._axes] - lowest) / spacing
        return jnp.clip(jnp.round(index), 0, len(self._levels) - 1)

    def _axis_log_likelihoods(
        self, estimate: Symbols, precision: PerSymbol
    ) -> Float[Array, "levels axes symbols"]:
        levels = self._levels.astype(precision.dtype)[:, None, None]
        values = parts_of(estimate)[None, : self._axes]
        return (2 * values - levels) * levels * precision[None, None]


def built_in_constellation(modulation: str) -> Constellation:
    return Constellation.qam(modulation) if modulation == PI2_BPSK else Qam(BITS[modulation])


def _join_axes(values: OnAxes) -> Symbols:
    return lax.complex(values[0], values[1] if len(values) == 2 else jnp.zeros_like(values[0]))


def _log_sum(logs: Float[Array, "levels axes symbols"]) -> OnAxes:
    return jax.nn.logsumexp(logs, 0) if len(logs) > 1 else logs[0]


def draw_labels(key: Key[Array, ""], bits: int, shape: tuple[int, ...]) -> Integer[Array, "..."]:
    """Uniform labels. They are drawn as QAM's levels, which a seed has promised to keep."""
    axes = axis_count(bits)
    axis_bits = -(-bits // axes)
    levels = jax.random.bits(key, (*shape, axes), jnp.uint32) >> (32 - axis_bits)
    return label_levels(jnp.moveaxis(levels, -1, 0), axis_bits) >> (axes * axis_bits - bits)
