"""A user's channel to its own receiver, H_qq, as an operator on its cells."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex

from otfsjax._channel.taps import DelayTaps
from otfsjax._linalg.products import adjoint_of, product, row_of
from otfsjax._linalg.toeplitz import ToeplitzSum
from otfsjax._uplink.cell_basis import CellBasis, Cells, UserSymbols
from otfsjax._uplink.response import Response
from otfsjax._uplink.shaping import Shaping
from otfsjax._uplink.slot_edges import SlotEdges
from otfsjax._uplink.tile import Tile
from otfsjax._uplink.uplink import Uplink

AtAntennas = Complex[Array, "antennas height width"]


class CellOperator(NamedTuple):
    """``apply``, ``adjoint`` and ``taps`` include the waveform's whitening."""

    apply: Callable[[Cells], AtAntennas]
    adjoint: Callable[[AtAntennas], Cells]
    taps: AtAntennas  # from each cell to itself or to its repeats, or nearly so
    apply_unwhitened: Callable[[Cells], AtAntennas] | None = None  # if the noise is coloured


ByAntenna = Complex[Array, "antennas symbols"]


class SymbolOperator(NamedTuple):
    """H_qq, from a user's symbols to what it receives."""

    basis: CellBasis
    cells: CellOperator

    def apply(self, symbols: UserSymbols) -> ByAntenna:
        return jax.vmap(self.basis.despread)(self.cells.apply(self.basis.spread(symbols)))

    def apply_unwhitened(self, symbols: UserSymbols) -> ByAntenna:
        channel = self.cells.apply_unwhitened or self.cells.apply
        return jax.vmap(self.basis.despread)(channel(self.basis.spread(symbols)))

    def adjoint(self, received: ByAntenna) -> UserSymbols:
        return self.basis.despread(self.cells.adjoint(jax.vmap(self.basis.spread)(received)))

    def apply_taps(self, symbols: UserSymbols) -> ByAntenna:
        """`apply`, as if no cell leaked into another."""
        cells = self.basis.repeat(self.basis.spread(symbols))
        return jax.vmap(self.basis.despread)(self.cells.taps * cells[None])


def after_shaping(shaping: Shaping, channel: CellOperator) -> CellOperator:
    return CellOperator(
        lambda cells: channel.apply(shaping.apply(cells)),
        lambda received: shaping.adjoint(channel.adjoint(received)),
        shaping.weigh(channel.taps),
    )


def on_tile(uplink: Uplink, tile: Tile, delay_taps: DelayTaps) -> CellOperator:
    """The channel of ``response.py`` from a tile to itself, in the way that takes fewer FFTs."""
    delays, _, antennas = delay_taps.gain.shape
    common, for_each_delay = delay_taps.common_nodes, min(antennas, delay_taps.nodes)
    if common and (antennas + 1) * (common + 1) <= 2 + delays * for_each_delay:
        return _by_slot_edges(uplink, tile, delay_taps)
    return _by_delays(uplink, tile, delay_taps)


def _by_slot_edges(uplink: Uplink, tile: Tile, delay_taps: DelayTaps) -> CellOperator:
    edges = SlotEdges.of(uplink, tile, delay_taps)

    def apply(cells: Cells) -> AtAntennas:
        return edges.apply(cells, tile.slots.shift(cells, 1))

    return CellOperator(apply, adjoint_of(apply, edges.taps[0]), edges.taps)


def _by_delays(uplink: Uplink, tile: Tile, delay_taps: DelayTaps) -> CellOperator:
    slots, subcarriers = tile
    response = row_of(Response.of(uplink, jax.tree.map(lambda own: own[None], delay_taps)), 0)
    by_node = jnp.moveaxis(slots.cut(response.weights, 1), -1, 0)
    weights = by_node.reshape(len(delay_taps.delay), -1, *by_node.shape[1:])
    matrices = response.subcarriers
    if not subcarriers.is_whole:
        matrices = matrices.between(subcarriers.cells, subcarriers.gap)
    if slots.gap > 1:  # what spills over lands in the slots of others
        matrices = matrices.first_block()
    lags = range(len(matrices.taps))
    within_slots = ToeplitzSum.of(matrices, weights)

    def apply(cells: Cells) -> AtAntennas:
        return within_slots.times(jnp.stack([slots.shift(cells, lag) for lag in lags]))

    def adjoint(received: AtAntennas) -> Cells:
        by_lag = within_slots.adjoint_times(received)
        return reduce(jnp.add, [slots.shift(by_lag[lag], -lag) for lag in lags])

    return CellOperator(apply, adjoint, product("pan,pm->anm", by_node, matrices.diagonals()[0]))
