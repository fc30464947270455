"""The part of the TF grid that a user sends in: evenly spaced slots, by evenly spaced subcarriers.

Its size is the same for all users. The arrays hold all of them, and the methods are for one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.tree_util import register_dataclass
from jaxtyping import Array, Complex, Integer, Shaped

from otfsjax._base.types import AnyArray
from otfsjax._linalg.products import take


@register_dataclass
@dataclass(frozen=True)
class Span:
    """Evenly spaced cells of one axis."""

    length: int = field(metadata={"static": True})  # of the axis
    gap: int = field(metadata={"static": True})
    cells: Integer[AnyArray, "*users size"]

    @classmethod
    def of(cls, length: int, users: Sequence[range]) -> "Span":
        return cls(length, users[0].step, np.array(users, np.int32))

    @property
    def is_whole(self) -> bool:
        return self.cells.shape[-1] == self.length

    def cut(self, values: Shaped[Array, "..."], axis: int) -> Shaped[Array, "..."]:
        return values if self.is_whole else take(values, self.cells, axis)

    def paste(self, rows: Complex[Array, "size width"]) -> Complex[Array, "length width"]:
        if self.is_whole:
            return rows
        index, between = jnp.divmod(jnp.arange(self.length) - self.cells[0], self.gap)
        is_own = (between == 0) & (index >= 0) & (index < len(rows))
        return jnp.where(is_own[:, None], take(rows, index), 0)

    def shift(self, rows: Complex[Array, "size width"], by: int) -> Complex[Array, "size width"]:
        """Move the span's rows so many cells on, around the axis's end, and keep what it sees."""
        moved = jnp.roll(rows, by, 0)
        if self.is_whole or by == 0:
            return moved
        is_reached = (jnp.roll(self.cells, by) + by) % self.length == self.cells
        return jnp.where(is_reached[:, None], moved, 0)


class Tile(NamedTuple):
    slots: Span
    subcarriers: Span

    @classmethod
    def whole(cls, shape: tuple[int, ...], Q: int = 1) -> "Tile":
        """The whole grid, for each of Q users."""
        return cls(*(Span.of(length, [range(length)] * Q) for length in shape))

    def cut(self, grid: Complex[Array, "N M"]) -> Complex[Array, "height width"]:
        return self.subcarriers.cut(self.slots.cut(grid, 0), 1)

    def paste(self, cells: Complex[Array, "height width"]) -> Complex[Array, "N M"]:
        return self.slots.paste(self.subcarriers.paste(cells.T).T)
