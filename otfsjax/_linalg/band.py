"""Hermitian matrices whose blocks lie in a band.

``band[s, j]`` is the block j steps below the diagonal in block column s. The *window* is the number
of blocks in such a column: 1 for a matrix that falls apart into its diagonal blocks.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

Band = Complex[Array, "steps window block block"]
Bands = Complex[Array, "matrices steps window block block"]


class BandShape(NamedTuple):
    steps: int
    window: int
    block: int


def lower_triangle(band: Band) -> Complex[Array, "size size"]:
    """A full matrix whose blocks on and below the diagonal are the band's."""
    steps, window, block, _ = band.shape
    if steps == 1:
        return band[0, 0]
    below = np.arange(steps)[:, None] - np.arange(steps)
    is_inside = (below >= 0) & (below < window)
    blocks = band[np.arange(steps)[None, :], np.clip(below, 0, window - 1)]
    blocks = jnp.where(is_inside[..., None, None], blocks, 0)
    return blocks.swapaxes(1, 2).reshape(steps * block, steps * block)
