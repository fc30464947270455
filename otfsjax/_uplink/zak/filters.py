"""Zak-OTFS's filters: even functions w of unit energy, each with its Fourier transform W.

A path reaches a matched filter only through the filter's ambiguity function, which is real:

    chi(a, b) = integral of  W(f + b / 2) W(f - b / 2) e(a f) df.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import jax.scipy.special
import numpy as np
import scipy.special
from jaxtyping import Array, Float

from otfsjax._base.types import AnyArray
from otfsjax._linalg.strategy import sum_over
from otfsjax._linalg.trig import cosine_and_sine, sinc
from otfsjax._schemes.zak import Zak

Argument = Float[Array, "*#shape"]
Values = Float[Array, "*shape"]
Table = Float[np.ndarray, "*shape"]


class Filter(ABC):
    """Immutable and hashable, so it can be static under ``jit``."""

    is_orthonormal: ClassVar[bool]  # its pulsones are
    reach: ClassVar[int | None]  # chi is below 1e-15 beyond this delay, if it ever is

    @property
    @abstractmethod
    def excess(self) -> float:
        """W is negligible outside an interval of 1 plus this."""

    @abstractmethod
    def response(self, x: Values) -> Values:
        """w."""

    @abstractmethod
    def spectrum(self, f: Table) -> Table:
        """The spectrum W at these frequencies."""

    @abstractmethod
    def ambiguity(self, delay: Argument, shift: Argument) -> Values:
        """The ambiguity function chi at these delays and shifts."""

    def aliased_power(self, f: Table) -> Table:
        """The sum of W^2 over f and all its aliases, which is 1 for an orthonormal filter."""
        farthest = math.ceil(self.excess) + 1
        return (self.spectrum(f[..., None] + np.arange(-farthest, farthest + 1)) ** 2).sum(-1)


def _size(shift: Values) -> Values:
    """Unlike ``abs``, its derivative at zero is the mean of those on either side."""
    return shift * jnp.sign(shift)


def _cosine(cycles: Values) -> Values:
    cosine, _ = cosine_and_sine(cycles)
    return jnp.asarray(cosine)


@dataclass(frozen=True)
class Sinc(Filter):
    is_orthonormal, reach, excess = True, None, 0.0

    def response(self, x: Values) -> Values:
        return jnp.asarray(sinc(x))

    def spectrum(self, f: Table) -> Table:
        """A rectangle without its upper end, with which two pulsones would overlap."""
        return ((f >= -0.5) & (f < 0.5)).astype(float)

    def ambiguity(self, delay: Argument, shift: Argument) -> Values:
        overlap = jnp.maximum(1 - _size(shift), 0)
        return overlap * sinc(delay * overlap)


class _Wave(NamedTuple):
    """From ``start`` to ``stop``, W has the term  amplitude e(rate (f - peak))."""

    start: Argument | float
    stop: Argument | float
    amplitude: Argument | float
    rate: Argument | float
    peak: Argument | float

    def shift(self, by: Argument) -> "_Wave":
        return _Wave(self.start + by, self.stop + by, self.amplitude, self.rate, self.peak + by)


def _even_integral(delay: Argument, *waves: _Wave) -> Values:
    """Twice the real part of the integral, over f > 0, of the waves' product with e(delay f)."""
    start = jnp.maximum(jnp.stack([wave.start for wave in waves]).max(0), 0)
    width = jnp.maximum(jnp.stack([wave.stop for wave in waves]).min(0) - start, 0)
    middle = start + width / 2
    rate = delay + sum(wave.rate for wave in waves)
    cycles = delay * middle + sum(wave.rate * (middle - wave.peak) for wave in waves)
    amplitude = math.prod(wave.amplitude for wave in waves)
    return 2 * amplitude * width * sinc(rate * width) * _cosine(cycles)


def _stack(waves: Sequence[_Wave], like: Argument) -> _Wave:
    return _Wave(*np.array(waves, like.dtype).T)


@dataclass(frozen=True)
class RootRaisedCosine(Filter):
    """W is a few waves, so every integral is a sum of sincs, with no singular point."""

    rolloff: float

    is_orthonormal, reach = True, None

    @property
    def excess(self) -> float:
        return self.rolloff

    def _pieces(self) -> tuple[list[_Wave], list[_Wave], list[_Wave]]:
        """Where W rises, is flat, and falls."""
        inner, outer = (1 - self.rolloff) / 2, (1 + self.rolloff) / 2
        rate = 0.25 / max(self.rolloff, 1e-20)  # a narrower slope has no width, and would overflow
        return (
            [_Wave(-outer, -inner, 0.5, sign * rate, -inner) for sign in (1, -1)],
            [_Wave(-inner, inner, 1.0, 0.0, 0.0)],
            [_Wave(inner, outer, 0.5, sign * rate, inner) for sign in (1, -1)],
        )

    def response(self, x: Values) -> Values:
        _, flat, falling = self._pieces()
        return sum_over(lambda wave: _even_integral(x, wave), _stack(flat + falling, x))

    def spectrum(self, f: Table) -> Table:
        half = self.rolloff / 2
        down_the_slope = np.clip(abs(f) - 0.5, -half, half) / self.rolloff + 0.5
        return np.sin(np.pi / 2 * (1 - down_the_slope))

    def ambiguity(self, delay: Argument, shift: Argument) -> Values:
        rising, flat, falling = self._pieces()
        # For f > 0, the copy of W that is moved down is the first to fall.
        on_slope = [(down, up) for down in falling for up in rising + flat + falling]
        downs, ups = zip(*on_slope, (*flat, *flat), strict=True)
        half = _size(shift) / 2

        def of_pair(pair: tuple[_Wave, _Wave]) -> Values:
            down, up = pair
            return _even_integral(delay, down.shift(-half), up.shift(half))

        return sum_over(of_pair, (_stack(downs, delay), _stack(ups, delay)))


@dataclass(frozen=True)
class Gaussian(Filter):
    """w is exp(-1.584 x^2), scaled. W falls to 1e-11 at 2."""

    decay = 1.584
    is_orthonormal, reach, excess = False, 7, 3.0

    def response(self, x: Values) -> Values:
        return (2 * self.decay / math.pi) ** 0.25 * jnp.exp(-self.decay * x**2)

    def spectrum(self, f: Table) -> Table:
        return (2 * math.pi / self.decay) ** 0.25 * np.exp(-((math.pi * f) ** 2) / self.decay)

    def ambiguity(self, delay: Argument, shift: Argument) -> Values:
        return jnp.exp(-(self.decay * delay**2 + (math.pi * shift) ** 2 / self.decay) / 2)


@dataclass(frozen=True)
class GaussianSinc(Filter):
    """w is sinc(x) exp(-0.044 x^2), scaled (arXiv 2502.03904).

    Since w dies out, the trapezoid rule gives integrals over f to rounding error.
    """

    decay = 0.044
    is_orthonormal, reach, excess = False, 37, 0.8

    def _shape(self, f: Float[AnyArray, "*shape"]) -> Float[AnyArray, "*shape"]:
        erf = scipy.special.erf if isinstance(f, np.ndarray) else jax.scipy.special.erf
        steepness = math.pi / math.sqrt(self.decay)
        return (erf(steepness * (f + 0.5)) - erf(steepness * (f - 0.5))) / 2

    @property
    def _step(self) -> float:
        return 1 / (2 * self.reach)

    @property
    def _nodes(self) -> Float[np.ndarray, " nodes"]:
        """The quadrature's nodes above zero. Each stands for its mirror image too."""
        return np.arange(self._step / 2, (1 + self.excess) / 2, self._step)

    @cached_property
    def _scale(self) -> float:
        return float(2 * self._step * (self._shape(self._nodes) ** 2).sum()) ** -0.5

    def response(self, x: Values) -> Values:
        return self._scale * jnp.exp(-self.decay * x**2) * sinc(x)

    def spectrum(self, f: Table) -> Table:
        return self._scale * np.asarray(self._shape(f))

    def ambiguity(self, delay: Argument, shift: Argument) -> Values:
        def overlap(f: Float[Array, ""]) -> Argument:
            return jnp.multiply(self._shape(f + shift / 2), self._shape(f - shift / 2))

        def term(node: tuple[Float[Array, ""], Argument]) -> Values:
            f, size = node
            return size * _cosine(delay * f)

        nodes = jnp.asarray(self._nodes, delay.dtype)
        total = sum_over(term, (nodes, jax.vmap(overlap)(nodes)))
        # The rule's sum repeats in the delay, which the integral does not.
        return jnp.where(abs(delay) <= self.reach, 2 * self._step * self._scale**2 * total, 0)


_WITHOUT_ROLLOFF = {"sinc": Sinc(), "gaussian": Gaussian(), "gaussian_sinc": GaussianSinc()}


def filter_of(scheme: Zak) -> Filter:
    return RootRaisedCosine(scheme.rolloff) if scheme.rolloff else _WITHOUT_ROLLOFF[scheme.filter]
