"""Sines by their series, which XLA vectorises. With jaxlib 0.10 it calls sin a number at a time.

These take NumPy or JAX arrays, and import JAX only for the latter.
"""

import math
from collections.abc import Callable
from functools import cache, wraps

import numpy as np
from jaxtyping import Complex, Float

from otfsjax._base.types import AnyArray, Output

Real = Float[AnyArray, "*shape"]


@cache
def _jitted(function: Callable[[Real], Output]) -> Callable[[Real], Output]:
    import jax

    return jax.jit(function)


def _traced_once(function: Callable[[Real], Output]) -> Callable[[Real], Output]:
    """Trace it once for each shape: the series are a third of a kernel's operations."""

    @wraps(function)
    def call(x: Real) -> Output:
        return function(x) if isinstance(x, np.ndarray | np.generic) else _jitted(function)(x)

    return call


def _series(square: Real, first_power: int) -> Real:
    """cos(x) for a first power of 0, or sin(x) / x for 1, given x squared and |x| <= pi / 2."""
    terms = 11 if square.dtype.itemsize == 8 else 7
    coefficients = [(-1) ** k / math.factorial(2 * k + first_power) for k in range(terms)]
    total = square * coefficients.pop() + coefficients.pop()
    for coefficient in reversed(coefficients):
        total = total * square + coefficient
    return total


@_traced_once
def cosine_and_sine(cycles: Real) -> tuple[Real, Real]:
    half_angle = np.pi * (cycles - cycles.round())
    cosine = _series(half_angle * half_angle, 0)
    sine = half_angle * _series(half_angle * half_angle, 1)
    return (cosine - sine) * (cosine + sine), 2 * sine * cosine


def turn(cycles: Real) -> Complex[AnyArray, "*shape"]:
    """e(cycles) = exp(j 2 pi cycles)."""
    cosine, sine = cosine_and_sine(cycles)
    return cosine + 1j * sine


@_traced_once
def sinc(x: Real) -> Real:
    """sin(pi x) / (pi x). Unlike ``jnp.sinc``, its derivative stays accurate close to zero."""
    xp = x.__array_namespace__()
    whole = x.round()
    rest = x - whole
    sign = 1 - 2 * xp.abs(whole - 2 * (whole / 2).round())  # -1 where the whole part is odd
    ratio = xp.where(whole == 0, 1, sign * rest / xp.where(whole == 0, 1, x))
    return ratio * _series((np.pi * rest) ** 2, 1)


def fourier_matrix(size: int) -> Complex[np.ndarray, "size size"]:
    """The unitary DFT, e(-k n / size) / sqrt(size)."""
    index = np.arange(size)
    return np.exp(-2j * np.pi * (np.outer(index, index) % size) / size) / np.sqrt(size)
