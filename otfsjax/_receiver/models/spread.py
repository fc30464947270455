"""One tap for DFT-s-OFDM and CP-OTFS: the MMSE estimate of each cell, and the inverse spreading.

With g the gain of a cell's estimate, a symbol's gain is the mean of g over its cells. What the
uneven gains leak from symbol to symbol counts as noise.
"""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from otfsjax._receiver.models.base import Centred, PerCell, Variance, WrappedModel
from otfsjax._receiver.soft import Soft
from otfsjax._uplink.cell_basis import CellBasis, Cells, UserSymbols
from otfsjax._uplink.operators import ByAntenna


@dataclass(frozen=True)
class SpreadModel(WrappedModel):
    basis: CellBasis
    data_shares: Float[Array, " N"]  # of each slot: 0 for pilots, and below 1 around a DD pilot

    def about(self, y: ByAntenna, mean: UserSymbols, variance: Variance) -> Centred:
        centred = self.model.about(y, mean, variance)
        return centred._replace(model=replace(self, model=centred.model))

    def _combine_repeats(self, estimate: Cells, variance: PerCell) -> Soft:
        """Weigh a cell and its repeats by their precisions, as if their errors were independent."""
        precision = self.basis.repeat(self.basis.fold(1 / variance))
        return Soft(self.basis.fold(estimate / variance) / precision, 1 / precision)

    def one_tap(self, y: ByAntenna) -> Soft:
        cells = jax.vmap(self.basis.spread)(y)
        shares = jnp.broadcast_to(self.data_shares[:, None], cells.shape[1:])
        estimate, variance = self.model.equalise_cells(cells, self.basis, shares)
        if self.basis.edge:
            estimate, variance = self._combine_repeats(estimate, variance)
        gain = 1 / (1 + variance)
        lmmse = self.basis.despread(shares**0.5 * gain * estimate)
        soft = Soft.from_lmmse(lmmse, self.basis.pool(gain))
        return soft._replace(variance=soft.variance * self.basis.pool(jnp.where(shares, shares, 1)))
