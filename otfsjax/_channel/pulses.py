"""How one path couples subcarriers, within a slot and from the slot before.

With the delay d in slots and the Doppler shift v in subcarrier spacings, subcarrier m' reaches
subcarrier m by a tap that depends on the offset m' - m. A pulse is a function that returns those
taps: for the current slot and, if it spills, for the previous one. The formulas take NumPy or JAX
arrays, so that settings can be checked without importing JAX.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from jaxtyping import Complex, Float

from otfsjax._base.checks import choice
from otfsjax._base.settings import Setting
from otfsjax._base.types import AnyArray
from otfsjax._linalg.trig import sinc, turn

Real = Float[AnyArray, "*#shape"]
Tap = Complex[AnyArray, "*shape"]
Pulse = Callable[[Real, Real, Real, float, int], tuple[Tap, ...]]


def rect(offset: Real, delay: Real, doppler: Real, prefix: float, M: int) -> tuple[Tap, ...]:
    xp = delay.__array_namespace__()
    shift = offset + doppler
    edge = xp.where(delay >= prefix, delay - prefix, 0)

    def integral(start: Real | float, width: Real) -> Tap:
        return turn(shift * (start + width / 2 - delay)) * (width * sinc(shift * width))

    return integral(edge, 1 - edge), integral(0.0, edge)


def rect_sampled(
    offset: Real, delay: Real, doppler: Real, prefix: float, M: int
) -> tuple[Tap, ...]:
    xp = delay.__array_namespace__()
    shift = offset + doppler
    # The sum has period M in the shift, and the nearest alias keeps its denominator away from zero.
    alias = shift - M * xp.round(shift / M)
    slack = xp.maximum(1e-9, 4 * xp.finfo(delay.dtype).eps * delay * M)
    spilled = xp.maximum(xp.ceil((delay - prefix) * M - slack), 0)

    def mean(first: Real | float, count: Real) -> Tap:
        size = count / M * sinc(alias * count / M) / sinc(alias / M)
        return turn(alias * (first + (count - 1) / 2) / M - shift * delay) * size

    return mean(spilled, M - spilled), mean(0.0, spilled)


def ideal(offset: Real, delay: Real, doppler: Real, prefix: float, M: int) -> tuple[Tap, ...]:
    return ((offset == 0) * turn(-doppler * delay),)


PULSES: dict[str, Pulse] = {"rect": rect, "rect_sampled": rect_sampled, "ideal": ideal}
PULSE: Setting[str, str] = Setting(
    "rect",
    choice(PULSES),
    "rect, a rectangle and its matched filter; rect_sampled, the same at M samples a slot; or "
    "ideal, which leaks nothing and cannot be built",
    key="pulse",
)


@cache
def leaks(name: str) -> bool:
    """Whether, under this pulse, any cell reaches another."""
    offset, delay, doppler = np.ones(1), np.full(1, 0.3), np.full(1, 0.3)
    return spills(name) or bool(PULSES[name](offset, delay, doppler, 0.0, 4)[0].any())


@cache
def spills(name: str) -> bool:
    """Whether, under this pulse, a slot reaches into the next."""
    zero = np.zeros(1)
    return len(PULSES[name](zero, zero, zero, 0.0, 1)) > 1
