"""Each received symbol on its own, which is all that a one-tap receiver looks at."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Complex


class CellStatistics(NamedTuple):
    taps: Complex[Array, "cells antennas"]  # from each cell to itself
    covariance: Complex[Array, "cells antennas antennas"]  # of all that it receives

    @classmethod
    def of_matrices(
        cls,
        H: Complex[Array, "received cells"],
        covariance: Complex[Array, "received received"],
        antennas: int,
    ) -> "CellStatistics":
        """The statistics of one cell for each column of H, whose antenna runs slowest."""
        cells = H.shape[1]
        symbols = len(H) // antennas
        taps = jnp.diagonal(H.reshape(antennas, symbols, cells), axis1=1, axis2=2).T
        by_cell = jnp.einsum("aibi->iab", covariance.reshape(antennas, symbols, antennas, symbols))
        return cls(taps, by_cell[:cells])
