"""Between a sequence that repeats and one period of it."""

import math
from functools import reduce

import jax.numpy as jnp
from jaxtyping import Array, Inexact


def repeated(
    period: Inexact[Array, "*stack period"], length: int
) -> Inexact[Array, "*stack length"]:
    copies = math.ceil(length / period.shape[-1])
    return jnp.concatenate([period] * copies, -1)[..., :length]


def folded(values: Inexact[Array, "..."], period: int, axis: int = -1) -> Inexact[Array, "..."]:
    """The sums of entries that lie whole periods apart: the adjoint of ``repeated``."""
    widths = [(0, 0)] * values.ndim
    widths[axis] = (0, -values.shape[axis] % period)
    whole = jnp.pad(values, widths)
    # XLA fuses additions with what surrounds them, but not a sum over an axis.
    return reduce(jnp.add, jnp.split(whole, whole.shape[axis] // period, axis))
