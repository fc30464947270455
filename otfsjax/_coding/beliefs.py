"""The decoder's beliefs in memory: rows of Z cells, which are read rotated.

For a CPU a row holds its cells twice over, so that any rotation is a slice. A GPU waits for
its memory and gathers well, so there a row holds them once.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Integer

from otfsjax._base.types import AnyArray
from otfsjax._linalg.products import take
from otfsjax._linalg.strategy import current_strategy

Index = Integer[AnyArray, ""]
Rows = Float[Array, "rows width"]
Beliefs = Float[Array, "all_rows stored"]


def blank_beliefs(count: int, like: Rows, value: float) -> Beliefs:
    copies = 1 if current_strategy().batched else 2
    return jnp.full((count, copies * like.shape[1]), value, like.dtype)


def write_rows(beliefs: Beliefs, rows: Rows, first: Index | np.uint32, Z: Index) -> Beliefs:
    once = lax.dynamic_update_slice(beliefs, rows, (first, np.uint32(0)))
    is_doubled = beliefs.shape[1] > rows.shape[1]
    return lax.dynamic_update_slice(once, rows, (first, Z)) if is_doubled else once


def read_rotated(
    beliefs: Beliefs, starts: Integer[AnyArray, " rows"], Z: Index, width: int
) -> Rows:
    """The starts are those of a `Schedule`, which counts two widths for each row."""
    is_doubled = beliefs.shape[1] > width
    if is_doubled:
        from_start = partial(lax.dynamic_slice_in_dim, beliefs.ravel(), slice_size=width)
        return jax.vmap(from_start)(starts)
    rows, shifts = jnp.divmod(starts[:, None], np.uint32(2 * width))
    cells = shifts + jnp.arange(width, dtype=shifts.dtype)[None]
    return take(beliefs.ravel(), rows * width + jnp.where(cells < Z, cells, cells - Z))
