"""What one receiver keeps, and its covariance C = H H^H as a band.

With A and B the blocks of the current and previous slot, C[s, s] = A_s A_s^H + B_s B_s^H and
C[s, s-1] = B_s A_(s-1)^H.
"""

from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Integer

from otfsjax._linalg.band import Band
from otfsjax._linalg.parts import packed_gram, unpack
from otfsjax._linalg.products import adjoint, product, take
from otfsjax._transmitter.shaping import repeat_edges
from otfsjax._uplink.bands.blocks import Blocks
from otfsjax._uplink.bands.chain import Chain
from otfsjax._uplink.bands.layout import ReceiverTables
from otfsjax._uplink.cells import CellStatistics

Chosen = Bool[Array, "steps sent lags"] | None  # a selection among H's columns
PerStep = Complex[Array, "steps block block"]


def _separate_band(blocks: Blocks, chosen: Chosen) -> Band:
    """The band of a chain in which no two steps share a sent cell, so the lags do not mix."""
    _, _, _, lags, block = blocks.parts.shape
    by_lag = []
    for lag in range(lags):
        mask = None if chosen is None else chosen[:, None, :, lag].repeat(block, 1)
        by_lag.append(jnp.roll(packed_gram(blocks.parts[:, :, :, lag], mask), lag, 0))
    return unpack(reduce(jnp.add, by_lag))[:, None]


def _cyclic_band(diagonal: PerStep, edge: PerStep, order: Integer[np.ndarray, " steps"]) -> Band:
    steps = len(order)
    window = [diagonal[order]]
    for below in (1, 2):
        other = np.roll(order, -below)
        is_inside = np.arange(steps) + below < steps
        is_next = is_inside & (other == (order + 1) % steps)
        is_previous = is_inside & (order == (other + 1) % steps)
        forward = jnp.where(is_next[:, None, None], edge[other], 0)
        backward = jnp.where(is_previous[:, None, None], adjoint(edge[order]), 0)
        window.append(forward + backward)
    return jnp.stack(window, 1)


class Reception(NamedTuple):
    chain: Chain
    tables: ReceiverTables
    blocks: Blocks

    @property
    def antennas(self) -> int:
        return self.blocks.parts.shape[-1] // self.chain.block

    def band(self, chosen: Chosen = None) -> Band:
        """The band of H H^H over H's ``chosen`` columns, in the chain's ``band_order``."""
        if self.chain.linkage == "separate":
            return _separate_band(self.blocks, chosen)
        steps, _, sent, lags, block = self.blocks.parts.shape
        mask = None if chosen is None else jnp.repeat(chosen.mT, block, 1)
        # What was sent in step s reaches steps s and s + 1, so both make one Gram matrix.
        pair = unpack(packed_gram(self.blocks.parts.reshape(steps, 2, sent, lags * block), mask))
        diagonal = pair[:, :block, :block] + jnp.roll(pair[:, block:, block:], 1, 0)
        edge = jnp.roll(pair[:, block:, :block], 1, 0)  # edge[s] is the block (s, s - 1)
        edge = jnp.where(self.tables.linked[:, None, None], edge, 0)
        if self.chain.linkage == "open":
            return jnp.stack([diagonal, jnp.roll(edge, -1, 0)], 1)
        return _cyclic_band(diagonal, edge, self.chain.band_order())

    def desired(self) -> "Reception":
        """The reception of the desired user's cells alone, in the order of the kept ones."""
        own, user = self.tables.own, self.tables.user
        owners = jax.vmap(take)(self.blocks.owners, own)
        count = (self.blocks.owners[..., 0] == user).sum(1)
        is_real = jnp.arange(own.shape[1])[None] < count[:, None]
        is_own = (owners == user) & is_real[..., None]
        parts = jax.vmap(partial(take, axis=1))(self.blocks.parts, own)
        return self._replace(
            blocks=Blocks(jnp.where(is_own[:, None, :, :, None], parts, 0), owners)
        )

    def signatures(
        self, patterns: Complex[Array, "steps own symbols"]
    ) -> Complex[Array, "steps block symbols"]:
        """How symbols with these patterns over the user's cells arrive, in the band's order."""
        by_lag = [
            product("sxi,sxd->sid", blocks, jnp.roll(patterns, lag, 0))
            for lag, blocks in enumerate(self.desired().blocks.by_lag())
        ]
        return reduce(jnp.add, by_lag)[self.chain.band_order()]

    def cell_statistics(self, edge: int = 0) -> CellStatistics:
        """The tap of a cell in the ``edge`` is that from the cell which it repeats."""
        steps, R = self.chain.steps, self.antennas
        own = self.desired().blocks.by_lag()[0].reshape(steps, self.chain.block, R, -1)
        if edge:  # with the sent cells last, which leaves the diagonal where it is
            own = repeat_edges(own.swapaxes(1, 3), edge)
        taps = jnp.diagonal(own, axis1=1, axis2=3).mT
        by_lag = []
        for blocks in self.blocks.by_lag():
            arriving = blocks.reshape(steps, -1, R, self.chain.block)
            by_lag.append((arriving[:, :, :, None] * arriving[:, :, None].conj()).sum(1))
        covariance = jnp.moveaxis(reduce(jnp.add, by_lag), 3, 1)
        return CellStatistics(taps.reshape(-1, R), covariance.reshape(-1, R, R))

    def energy_by_sender(self, Q: int) -> Float[Array, " users"]:
        """The energy that each user puts into the kept cells."""
        parts, owners = self.blocks
        by_cell = (parts[:, 0] ** 2 + parts[:, 1] ** 2).sum(-1).ravel()
        belongs = owners.reshape(-1, 1) == np.arange(Q)[None]
        return product("x,xq->q", by_cell, belongs.astype(by_cell.dtype))
