"""How one path couples subcarriers and slots.

Delays are in slots and Dopplers in subcarrier spacings. A pulse gives the Toeplitz part of the
matrices A (this slot) and B (the slot before) at each offset m' - m. docs/model.md has the rest.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

Taps = tuple[jax.Array, ...]


def turn(cycles: jax.Array) -> jax.Array:
    """exp(j 2 pi cycles)."""
    angle = 2 * jnp.pi * cycles
    return jax.lax.complex(jnp.cos(angle), jnp.sin(angle))


def sinc(x: jax.Array) -> jax.Array:
    """sin(pi x) / (pi x). Unlike ``jnp.sinc``, its derivative stays accurate close to zero."""
    angle = jnp.pi * x
    small = jnp.abs(angle) < 0.05
    safe, square = jnp.where(small, 1, angle), angle * angle
    series = 1 - square / 6 * (1 - square / 20 * (1 - square / 42 * (1 - square / 72)))
    return jnp.where(small, series, jnp.sin(safe) / safe)


def _rect(offset: jax.Array, delay: jax.Array, doppler: jax.Array, prefix: float, M: int) -> Taps:
    xi = offset + doppler
    edge = jnp.where(delay >= prefix, delay - prefix, 0)

    def integral(start: jax.Array | float, width: jax.Array) -> jax.Array:
        return turn(xi * (start + width / 2 - delay)) * (width * sinc(xi * width))

    return integral(edge, 1 - edge), integral(0.0, edge)


def _rect_sampled(
    offset: jax.Array, delay: jax.Array, doppler: jax.Array, prefix: float, M: int
) -> Taps:
    xi = offset + doppler
    # The sum has period M in xi, and the nearest alias keeps its denominator away from zero.
    alias = xi - M * jnp.round(xi / M)
    slack = jnp.maximum(1e-9, 4 * jnp.finfo(delay.dtype).eps * delay * M)
    spilled = jnp.maximum(jnp.ceil((delay - prefix) * M - slack), 0)

    def mean(first: jax.Array | float, count: jax.Array) -> jax.Array:
        size = count / M * sinc(alias * count / M) / sinc(alias / M)
        return turn(alias * (first + (count - 1) / 2) / M - xi * delay) * size

    return mean(spilled, M - spilled), mean(0.0, spilled)


def _ideal(offset: jax.Array, delay: jax.Array, doppler: jax.Array, prefix: float, M: int) -> Taps:
    return (jnp.where(offset == 0, turn(-doppler * delay), 0),)


PULSE_TAPS: dict[str, Callable[[jax.Array, jax.Array, jax.Array, float, int], Taps]] = {
    "rect": _rect,
    "ideal": _ideal,
    "rect_sampled": _rect_sampled,
}


class Response(NamedTuple):
    """The factors of every path's TF response. The last axis runs over paths."""

    ramp: jax.Array  # (Q, N, P): the gain and its turn from slot to slot
    tilt: jax.Array  # (Q, M, P): the delay's turn across received subcarriers
    taps: Taps  # each (Q, 2M-1, P): this slot and, if the pulse spills, the slot before


def response(
    gain: jax.Array,
    delay: jax.Array,
    doppler: jax.Array,
    M: int,
    N: int,
    pulse: str,
    prefix: float,
) -> Response:
    def count(start: int, stop: int) -> jax.Array:
        return jnp.arange(start, stop, dtype=delay.dtype)[None, :, None]

    d, v = delay[:, None], doppler[:, None]
    return Response(
        ramp=gain[:, None] * turn(count(0, N) * (1 + prefix) * v),
        tilt=turn(-count(0, M) * d),
        taps=PULSE_TAPS[pulse](count(1 - M, M), d, v, prefix, M),
    )
