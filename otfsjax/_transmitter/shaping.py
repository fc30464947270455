"""Spectral shaping and extension, along the last axis: a user's subcarriers. Imports no JAX."""

from typing import Any

from jaxtyping import Float, Inexact

from otfsjax._base.types import AnyArray


def repeat_edges(cells: Inexact[AnyArray, "*stack width"], edge: int) -> Any:
    """Fill so many cells on either side with the other edge of those between."""
    inner, others = cells[..., edge : cells.shape[-1] - edge], [(0, 0)] * (cells.ndim - 1)
    return cells.__array_namespace__().pad(inner, [*others, (edge, edge)], "wrap")


def normalise_window(window: Float[AnyArray, " width"], edge: int) -> Any:
    """Scale it so that a symbol, which is spread over the cells between, keeps its energy."""
    return window * ((len(window) - 2 * edge) / (window**2).sum()) ** 0.5
