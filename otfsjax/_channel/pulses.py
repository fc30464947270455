"""How one path couples subcarriers and slots.

With the delay d in slots and the Doppler shift v in subcarrier spacings, a path gives

    Y[n, m] = h e(n v) e(-m d) sum over m' of (a[m' - m] X[n, m'] + b[m' - m] X[n - 1, m']).

A pulse is a function that returns the taps a and, if it spills, b. The formulas take NumPy or JAX
arrays, so that settings can be checked without importing JAX.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

Taps = tuple[Any, ...]
PULSES: dict[str, Callable[..., Taps]] = {}


def pulse(taps: Callable[..., Taps]) -> Callable[..., Taps]:
    PULSES[taps.__name__] = taps
    return taps


@cache
def spills(name: str) -> bool:
    return len(PULSES[name](*np.zeros((3, 1)), 0.0, 1)) > 1


def _series(square: Any, first_power: int) -> Any:
    """cos(x) for a first power of 0, or sin(x) / x for 1, given x squared and |x| <= pi / 2."""
    terms = 11 if square.dtype.itemsize == 8 else 7
    total = 0.0
    for k in range(terms)[::-1]:
        total = total * square + (-1) ** k / math.factorial(2 * k + first_power)
    return total


def cosine_and_sine(cycles: Any) -> tuple[Any, Any]:
    """By their series, which XLA vectorises. It would call sin one number at a time."""
    half = np.pi * (cycles - cycles.round())
    cosine, sine = _series(half * half, 0), half * _series(half * half, 1)
    return (cosine - sine) * (cosine + sine), 2 * sine * cosine


def turn(cycles: Any) -> Any:
    """e(cycles) = exp(j 2 pi cycles)."""
    cosine, sine = cosine_and_sine(cycles)
    return cosine + 1j * sine


def sinc(x: Any) -> Any:
    """sin(pi x) / (pi x). Unlike ``jnp.sinc``, its derivative stays accurate close to zero."""
    xp, whole = x.__array_namespace__(), x.round()
    rest, sign = x - whole, 1 - 2 * abs(whole - 2 * (whole / 2).round())
    ratio = xp.where(whole == 0, 1, sign * rest / xp.where(whole == 0, 1, x))
    return ratio * _series((np.pi * rest) ** 2, 1)


@pulse
def rect(offset: Any, delay: Any, doppler: Any, prefix: float, M: int) -> Taps:
    xp, xi = delay.__array_namespace__(), offset + doppler
    edge = xp.where(delay >= prefix, delay - prefix, 0)

    def integral(start: Any, width: Any) -> Any:
        return turn(xi * (start + width / 2 - delay)) * (width * sinc(xi * width))

    return integral(edge, 1 - edge), integral(0.0, edge)


@pulse
def rect_sampled(offset: Any, delay: Any, doppler: Any, prefix: float, M: int) -> Taps:
    xp, xi = delay.__array_namespace__(), offset + doppler
    # The sum has period M in xi, and the nearest alias keeps its denominator away from zero.
    alias = xi - M * xp.round(xi / M)
    slack = xp.maximum(1e-9, 4 * xp.finfo(delay.dtype).eps * delay * M)
    spilled = xp.maximum(xp.ceil((delay - prefix) * M - slack), 0)

    def mean(first: Any, count: Any) -> Any:
        size = count / M * sinc(alias * count / M) / sinc(alias / M)
        return turn(alias * (first + (count - 1) / 2) / M - xi * delay) * size

    return mean(spilled, M - spilled), mean(0.0, spilled)


@pulse
def ideal(offset: Any, delay: Any, doppler: Any, prefix: float, M: int) -> Taps:
    return ((offset == 0) * turn(-doppler * delay),)
