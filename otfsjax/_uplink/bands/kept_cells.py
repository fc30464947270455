"""Between a user's received symbols and the rows of its band, for a chain of slots."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from otfsjax._linalg.products import product, take
from otfsjax._uplink.bands.reception import Reception
from otfsjax._uplink.kronecker import DenseFactors
from otfsjax._uplink.operators import ByAntenna

BandRows = Complex[Array, "steps block"]  # in the band's order, with the antenna slowest in a block


class KeptCells(NamedTuple):
    factors: DenseFactors  # one user's, onto the map
    reception: Reception

    @property
    def across_steps(self) -> Complex[Array, "steps rows"]:
        return take(self.factors.time, self.reception.tables.steps)

    @property
    def within_step(self) -> Complex[Array, "steps own columns"]:
        cells = self.reception.tables.cells
        N, M = len(self.factors.time), len(self.factors.frequency)
        is_padding = (cells == N * M)[..., None]
        return jnp.where(is_padding, 0, take(self.factors.frequency, cells % M))

    def of_symbols(self, symbols: ByAntenna) -> BandRows:
        arrays = jax.vmap(self.factors.as_array)(symbols)
        by_step = product("sk,akl->sal", self.across_steps, arrays)
        cells = product("sal,sxl->sax", by_step, self.within_step)
        return cells.reshape(len(cells), -1)[self.reception.chain.band_order()]

    def as_symbols(self, rows: BandRows) -> ByAntenna:
        """The adjoint of ``of_symbols``, which undoes it."""
        chain = self.reception.chain
        cells = rows[np.argsort(chain.band_order())].reshape(chain.steps, -1, chain.block)
        by_step = product("sax,sxl->sal", cells.conj(), self.within_step)
        arrays = product("sk,sal->akl", self.across_steps, by_step).conj()
        return take(arrays.reshape(len(arrays), -1), self.factors.places, 1)
