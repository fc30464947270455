"""A user's channel to its own receiver, H_qq, as an operator on its cells."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex

from otfsjax._channel.echoes import Echoes
from otfsjax._linalg.products import product, row_of
from otfsjax._linalg.toeplitz import ToeplitzSum
from otfsjax._uplink.cell_basis import CellBasis, Cells, OwnSymbols
from otfsjax._uplink.response import Response
from otfsjax._uplink.tile import Tile
from otfsjax._uplink.uplink import Uplink

AtAntennas = Complex[Array, "antennas height width"]


class OwnChannel(NamedTuple):
    """``applied``, ``adjoint`` and ``taps`` include the waveform's whitening."""

    applied: Callable[[Cells], AtAntennas]
    adjoint: Callable[[AtAntennas], Cells]
    taps: AtAntennas  # from each cell to itself, or nearly so
    unwhitened: Callable[[Cells], AtAntennas] | None = None  # None if the noise is white anyway


ByAntenna = Complex[Array, "antennas symbols"]


class OwnLink(NamedTuple):
    """H_qq, from a user's symbols to what it receives."""

    basis: CellBasis
    channel: OwnChannel

    def applied(self, symbols: OwnSymbols) -> ByAntenna:
        return jax.vmap(self.basis.gathered)(self.channel.applied(self.basis.spread(symbols)))

    def unwhitened(self, symbols: OwnSymbols) -> ByAntenna:
        channel = self.channel.unwhitened or self.channel.applied
        return jax.vmap(self.basis.gathered)(channel(self.basis.spread(symbols)))

    def adjoint(self, received: ByAntenna) -> OwnSymbols:
        return self.basis.gathered(self.channel.adjoint(jax.vmap(self.basis.spread)(received)))

    def by_taps(self, symbols: OwnSymbols) -> ByAntenna:
        """As if no cell leaked into another."""
        return jax.vmap(self.basis.gathered)(self.channel.taps * self.basis.spread(symbols)[None])


def on_tile(uplink: Uplink, tile: Tile, echoes: Echoes) -> OwnChannel:
    """The channel of ``response.py``, from a tile to itself, at one FFT for each delay."""
    slots, subcarriers = tile
    pivots, shares = echoes.interpolation(1 / uplink.grid.delta_f)
    ramp = slots.cut(Response.of(uplink, echoes.paths()).ramp[0], 0)
    ramp = ramp.reshape(len(ramp), *echoes.doppler.shape)
    weights = product("lka,lkj,nlk->ljan", echoes.gain, shares, ramp)
    matrices = row_of(Response.of(uplink, pivots.paths()).subcarriers, 0)
    matrices = matrices.between(subcarriers.cells, subcarriers.gap)
    if slots.gap > 1:  # what spills over lands in the slots of others
        matrices = matrices.first_block()
    lags = range(len(matrices.taps))
    within_slots = ToeplitzSum.of(matrices, weights)

    def applied(cells: Cells) -> AtAntennas:
        return within_slots.times(jnp.stack([slots.moved(cells, lag) for lag in lags]))

    def adjoint(received: AtAntennas) -> Cells:
        by_lag = within_slots.adjoint_times(received)
        return reduce(jnp.add, [slots.moved(by_lag[lag], -lag) for lag in lags])

    by_pivot = weights.reshape(-1, *weights.shape[2:])
    return OwnChannel(applied, adjoint, product("pan,pm->anm", by_pivot, matrices.diagonals()[0]))
