"""Between a user's symbols and its *cells*, where its channel is nearly one tap for each.

The symbols are placed in an array, which a transform then spreads over the cells. The arrays here
hold all users, and the methods are for one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.tree_util import register_dataclass
from jaxtyping import Array, Complex, Inexact, Integer

from otfsjax._base.padding import stack_padded
from otfsjax._base.types import AnyArray, DType
from otfsjax._linalg.fourier import unitary_fft, unitary_ifft
from otfsjax._linalg.products import abs2, product, row_of, take
from otfsjax._schemes.factor import DFT, IDENTITY
from otfsjax._transmitter.shaping import repeat_edges
from otfsjax._uplink.shaping import fold_edges

UserSymbols = Complex[Array, " symbols"]
Cells = Complex[Array, "height width"]
PerCell = Inexact[Array, "height width"]


class Placement(NamedTuple):
    places: Integer[AnyArray, "*users symbols"]  # each symbol's index in the flattened array
    phases: Complex[AnyArray, "*users symbols"]  # 0 for padding
    # The symbol in each place, or one past the last. Gathering is far quicker than scattering.
    sources: Integer[AnyArray, "*users rows columns"]

    @classmethod
    def of(
        cls,
        places: Sequence[Integer[np.ndarray, " _"]],
        phases: Sequence[Inexact[np.ndarray, " _"]],
        shape: tuple[int, int],
    ) -> "Placement":
        sources = np.full((len(places), *shape), max(map(len, places)), np.int32)
        for array, own in zip(sources, places, strict=True):
            array.flat[own] = np.arange(len(own))
        return cls(
            stack_padded(places).astype(np.int32), stack_padded(phases).astype(complex), sources
        )

    @classmethod
    def in_a_row(cls, counts: Sequence[int]) -> "Placement":
        places = [np.arange(count) for count in counts]
        return cls.of(places, [np.ones(count) for count in counts], (1, max(counts)))

    def place(self, symbols: UserSymbols) -> Complex[Array, "rows columns"]:
        return take(jnp.pad(symbols * self.phases, (0, 1)), self.sources)

    def pick(self, array: Complex[Array, "rows columns"]) -> UserSymbols:
        return take(array.ravel(), self.places) * self.phases.conj()

    def reorder(self, order: Integer[AnyArray, " symbols"]) -> "Placement":
        """The same placement, with symbol ``order[i]`` as the i-th."""
        count = len(order)
        numbers = jnp.arange(count + 1, dtype=self.sources.dtype)
        renumbered = numbers.at[order].set(numbers[:count], unique_indices=True)
        return Placement(
            take(self.places, order), take(self.phases, order), take(renumbered, self.sources)
        )


def _transform(array: Cells, sign: int, axis: int) -> Cells:
    if sign == IDENTITY:
        return array
    return (unitary_fft if sign == DFT else unitary_ifft)(array, axis=axis)


@register_dataclass
@dataclass(frozen=True)
class FourierSpreading:
    """A DFT, its inverse or nothing along each axis, and then a phase for each cell."""

    signs: tuple[int, int] = field(metadata={"static": True})
    phases: Complex[AnyArray, "*users height width"]

    def forward(self, array: Cells) -> Cells:
        for axis, sign in enumerate(self.signs):
            array = _transform(array, sign, axis)
        return array * self.phases

    def backward(self, cells: Cells) -> Cells:
        cells = cells * self.phases.conj()
        for axis, sign in enumerate(self.signs):
            cells = _transform(cells, -sign, axis)
        return cells

    def pool(self, values: PerCell) -> PerCell:
        mixed = [axis for axis, sign in enumerate(self.signs) if sign != IDENTITY]
        return jnp.broadcast_to(values.mean(mixed, keepdims=True), values.shape)


class SlotSpreading(NamedTuple):
    """Any unitary matrix over the slots, after a spreading within each."""

    over_slots: Complex[AnyArray, "*users height height"]
    within: FourierSpreading

    def forward(self, array: Cells) -> Cells:
        return product("nk,km->nm", self.over_slots, self.within.forward(array))

    def backward(self, cells: Cells) -> Cells:
        return self.within.backward(product("nk,nm->km", self.over_slots.conj(), cells))

    def pool(self, values: PerCell) -> PerCell:
        return self.within.pool(product("nk,nm->km", abs2(jnp.asarray(self.over_slots)), values))


@register_dataclass
@dataclass(frozen=True)
class InnerSpreading:
    """A spreading of all but so many cells at either end of a row, which will hold repeats."""

    edge: int = field(metadata={"static": True})
    inner: FourierSpreading

    def _within(self, function: Callable[[PerCell], PerCell], array: PerCell) -> PerCell:
        low, middle, high = jnp.split(array, [self.edge, array.shape[1] - self.edge], 1)
        return jnp.concatenate([low, function(middle), high], 1)

    def forward(self, array: Cells) -> Cells:
        return self._within(self.inner.forward, array)

    def backward(self, cells: Cells) -> Cells:
        return self._within(self.inner.backward, cells)

    def pool(self, values: PerCell) -> PerCell:
        return self._within(self.inner.pool, values)


class ChirpSpreading(NamedTuple):
    """The array is the spectrum of the whole frame's samples, before they are chirped."""

    base_chirp: Complex[AnyArray, "*users N M"]

    def forward(self, array: Cells) -> Cells:
        samples = unitary_ifft(array.ravel()).reshape(array.shape)
        return unitary_fft(samples * self.base_chirp)

    def backward(self, cells: Cells) -> Cells:
        samples = unitary_ifft(cells) * self.base_chirp.conj()
        return unitary_fft(samples.ravel()).reshape(cells.shape)

    def pool(self, values: PerCell) -> PerCell:
        return jnp.broadcast_to(values.mean(), values.shape)


class ExplicitSpreading(NamedTuple):
    grids: Complex[AnyArray, "*users N M symbols"]

    def forward(self, array: Complex[Array, "1 symbols"]) -> Cells:
        return product("nmd,d->nm", self.grids, array[0])

    def backward(self, cells: Cells) -> Complex[Array, "1 symbols"]:
        return product("nmd,nm->d", self.grids.conj(), cells)[None]

    def pool(self, values: PerCell) -> Inexact[Array, "1 symbols"]:
        return product("nmd,nm->d", abs2(jnp.asarray(self.grids)), values)[None]


class CellBasis(NamedTuple):
    placement: Placement
    spreading: (
        FourierSpreading | SlotSpreading | InnerSpreading | ChirpSpreading | ExplicitSpreading
    )

    @classmethod
    def of_symbols(cls, symbols: int, dtype: DType) -> "CellBasis":
        """The basis of one user whose cells are its symbols, in a row."""
        placement = row_of(Placement.in_a_row([symbols]), 0)
        placement = placement._replace(phases=jnp.ones(symbols, dtype))
        return cls(placement, FourierSpreading((IDENTITY, IDENTITY), jnp.ones((1, symbols), dtype)))

    def spread(self, symbols: UserSymbols) -> Cells:
        return self.spreading.forward(self.placement.place(symbols))

    def despread(self, cells: Cells) -> UserSymbols:
        """The adjoint of ``spread``."""
        return self.placement.pick(self.spreading.backward(cells))

    def pool(self, values: PerCell) -> Inexact[Array, " symbols"]:
        """Each symbol's mean of the values, weighted by its energy in each cell."""
        return take(self.spreading.pool(values).ravel(), self.placement.places)

    @property
    def edge(self) -> int:
        """The cells at either end of a row that arrive as repeats of others."""
        return self.spreading.edge if isinstance(self.spreading, InnerSpreading) else 0

    def repeat(self, cells: Inexact[Array, "*stack width"]) -> Inexact[Array, "*stack width"]:
        """Give each repeat the value of its source."""
        return repeat_edges(cells, self.edge) if self.edge else cells

    def fold(self, values: PerCell) -> PerCell:
        """Move each repeat's value onto its source."""
        return fold_edges(values, self.edge) if self.edge else values
