"""What a sender does to its cells before the channel: it repeats their edges, and windows them.

The patterns stay orthonormal and the receivers keep every cell, so this counts as part of the
channel: X = S U x, and y = U^H Y.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax.tree_util import register_dataclass
from jaxtyping import Array, Float, Inexact

from otfsjax._base.types import AnyArray
from otfsjax._linalg.products import adjoint_of
from otfsjax._transmitter.shaping import normalise_window, repeat_edges
from otfsjax._uplink.uplink import Uplink


def fold_edges(cells: Inexact[Array, "*stack width"], edge: int) -> Inexact[Array, "*stack width"]:
    """The adjoint of `repeat_edges`: add each repeat to its source, and leave a zero."""
    return adjoint_of(partial(repeat_edges, edge=edge), cells)(cells)


@register_dataclass
@dataclass(frozen=True)
class Shaping:
    """S, which all users share."""

    edge: int = field(metadata={"static": True})
    window: Float[AnyArray, " width"]

    @classmethod
    def of(
        cls, uplink: Uplink, window: Float[AnyArray, " width"] | None = None
    ) -> "Shaping | None":
        """The scheme's own, if it has any, or that with another window."""
        scheme, grid, _ = uplink
        window, edge = scheme._window(grid) if window is None else window, scheme._edge(grid)
        return None if window is None else cls(edge, normalise_window(window, edge))

    def weigh(self, cells: Inexact[AnyArray, "*stack subcarriers"]) -> Any:
        """Multiply by the window alone."""
        window = self.window.astype(cells.real.dtype)
        return (cells.reshape(-1, len(window)) * window[None]).reshape(cells.shape)

    def apply(self, cells: Inexact[AnyArray, "..."], axis: int = -1) -> Any:
        """Along an axis of one user's subcarriers, or of all. NumPy's arrays stay NumPy's."""
        rows = cells.swapaxes(axis, -1)
        repeated = repeat_edges(rows.reshape(-1, len(self.window)), self.edge)
        return self.weigh(repeated).reshape(rows.shape).swapaxes(axis, -1)

    def adjoint(self, cells: Inexact[Array, "..."], axis: int = -1) -> Inexact[Array, "..."]:
        """Along an axis of one user's subcarriers."""
        rows = jnp.swapaxes(cells, axis, -1)
        return fold_edges(self.weigh(rows), self.edge).swapaxes(axis, -1)


def apply_shaping(shaping: Shaping | None, cells: Inexact[AnyArray, "..."], axis: int = -1) -> Any:
    return cells if shaping is None else shaping.apply(cells, axis)
