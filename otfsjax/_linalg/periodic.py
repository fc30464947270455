"""Between a sequence that repeats and one period of it."""

import math
from functools import reduce

import jax.numpy as jnp
from jaxtyping import Array, Inexact

MOST_ADDED = 8  # XLA fuses a few additions with what surrounds them, but not a sum over an axis


def repeat(period: Inexact[Array, "*stack period"], length: int) -> Inexact[Array, "*stack length"]:
    copies = math.ceil(length / period.shape[-1])
    return jnp.concatenate([period] * copies, -1)[..., :length]


def fold(values: Inexact[Array, "..."], period: int, axis: int = -1) -> Inexact[Array, "..."]:
    """The sums of entries that lie whole periods apart: the adjoint of ``repeat``."""
    axis %= values.ndim
    count = math.ceil(values.shape[axis] / period)
    widths = [(0, 0)] * values.ndim
    widths[axis] = (0, count * period - values.shape[axis])
    whole = jnp.pad(values, widths)
    if count <= MOST_ADDED:
        return reduce(jnp.add, jnp.split(whole, count, axis))
    return whole.reshape(*values.shape[:axis], count, period, *values.shape[axis + 1 :]).sum(axis)
