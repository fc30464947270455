"""Between a user's symbols and the TF grid: X = U x, and y = U^H Y.

A modem's arrays hold all users, and its methods are for one.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from otfsjax._base.padding import stack_padded
from otfsjax._base.types import AnyArray
from otfsjax._schemes.factor import IDENTITY, Factor
from otfsjax._schemes.patterns import Chirps, Explicit, Patterns, Separable
from otfsjax._uplink.cell_basis import (
    CellBasis,
    ChirpSpreading,
    ExplicitSpreading,
    FourierSpreading,
    InnerSpreading,
    Placement,
    SlotSpreading,
    UserSymbols,
)
from otfsjax._uplink.tile import Span, Tile

TFGrid = Complex[Array, "N M"]


class Modem(NamedTuple):
    basis: CellBasis  # onto the tile's cells
    tile: Tile

    def modulate(self, symbols: UserSymbols) -> TFGrid:
        return self.tile.paste(self.basis.spread(symbols))

    def demodulate(self, grid: TFGrid) -> UserSymbols:
        return self.basis.despread(self.tile.cut(grid))

    def patterns(self) -> Complex[Array, "N M symbols"]:
        placement, spreading = self.basis
        if isinstance(spreading, ExplicitSpreading):
            return jnp.asarray(spreading.grids)
        one_at_a_time = jnp.eye(len(placement.phases), dtype=placement.phases.dtype)
        return jax.vmap(self.modulate, out_axes=-1)(one_at_a_time)


def _narrow(factors: Sequence[Factor]) -> Sequence[Factor]:
    """Where bins are cells, each user keeps just a run of cells around its own."""
    if factors[0].sign != IDENTITY:
        return factors
    size = max(int(np.ptp(factor.bins)) + 1 for factor in factors)
    narrowed = []
    for factor in factors:
        first = min(int(factor.bins.min()), len(factor.cells) - size)
        run = slice(first, first + size)
        narrowed.append(
            factor._replace(
                cells=factor.cells[run],
                bins=factor.bins - first,
                cell_phases=factor.cell_phases[run],
            )
        )
    return narrowed


def _spreading(
    times: Sequence[Factor], frequency: Factor, phases: Complex[np.ndarray, "users height width"]
) -> FourierSpreading | SlotSpreading | InnerSpreading:
    over_band = frequency.sign
    if edge := len(frequency.unspread) // 2:
        inner = FourierSpreading((times[0].sign, over_band), phases[..., edge:-edge])
        return InnerSpreading(edge, inner)
    if not times[0].unspread:
        return FourierSpreading((times[0].sign, over_band), phases)
    over_slots = np.stack([time.matrix() for time in times])
    return SlotSpreading(over_slots, FourierSpreading((IDENTITY, over_band), phases))


def _of_separable(users: Sequence[Separable]) -> Modem:
    times = _narrow([user.time for user in users])
    frequencies = _narrow([user.frequency for user in users])
    shape = len(times[0].cells), len(frequencies[0].cells)
    places, symbol_phases, cell_phases = [], [], []
    for (_, _, rows, columns), time, frequency in zip(users, times, frequencies, strict=True):
        places.append(np.ravel_multi_index((time.bins[rows], frequency.bins[columns]), shape))
        symbol_phases.append(time.bin_phases[rows] * frequency.bin_phases[columns])
        cell_phases.append(np.outer(time.cell_phases, frequency.cell_phases))
    spreading = _spreading(times, frequencies[0], np.array(cell_phases))
    spans = [
        Span.of(axis[0].length, [factor.cells for factor in axis]) for axis in (times, frequencies)
    ]
    return Modem(CellBasis(Placement.of(places, symbol_phases, shape), spreading), Tile(*spans))


def _of_chirps(users: Sequence[Chirps]) -> Modem:
    base_chirps, tones, phases = zip(*users, strict=True)
    shape = base_chirps[0].shape
    basis = CellBasis(Placement.of(tones, phases, shape), ChirpSpreading(np.stack(base_chirps)))
    return Modem(basis, Tile.whole(shape, len(users)))


def explicit_modem(grids: Complex[AnyArray, "users N M symbols"], counts: Sequence[int]) -> Modem:
    """The modem of these patterns, for users with so many symbols each."""
    basis = CellBasis(Placement.in_a_row(counts), ExplicitSpreading(grids))
    return Modem(basis, Tile.whole(grids.shape[1:3], len(counts)))


def _of_explicit(users: Sequence[Explicit]) -> Modem:
    grids = stack_padded([user.grids for user in users]).astype(complex)
    return explicit_modem(grids, [user.symbols for user in users])


_MODEMS: dict[type[Patterns], Callable[..., Modem]] = {
    Separable: _of_separable,
    Chirps: _of_chirps,
    Explicit: _of_explicit,
}


def modem_of(users: Sequence[Patterns]) -> Modem:
    return _MODEMS[type(users[0])](users)
