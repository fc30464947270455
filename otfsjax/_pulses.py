"""How one path couples subcarriers and slots.

With the delay d in slots and the Doppler shift v in subcarrier spacings, a path gives

    Y[n, m] = h e(n v) e(-m d) sum over m' of (a[m' - m] X[n, m'] + b[m' - m] X[n - 1, m']).

A pulse is a function that returns the taps a and, if it spills, b. The formulas take NumPy or JAX
arrays, so that settings can be checked without importing JAX.
"""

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


def turn(cycles: Any) -> Any:
    """e(cycles) = exp(j 2 pi cycles)."""
    xp, angle = cycles.__array_namespace__(), 2 * np.pi * cycles
    return xp.cos(angle) + 1j * xp.sin(angle)


def sinc(x: Any) -> Any:
    """sin(pi x) / (pi x). Unlike ``jnp.sinc``, its derivative stays accurate close to zero."""
    xp, angle = x.__array_namespace__(), np.pi * x
    small = xp.abs(angle) < 0.05
    safe, square = xp.where(small, 1, angle), angle * angle
    series = 1 - square / 6 * (1 - square / 20 * (1 - square / 42 * (1 - square / 72)))
    return xp.where(small, series, xp.sin(safe) / safe)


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
