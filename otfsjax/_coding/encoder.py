"""The parity bits of one LDPC word, from the checks that they must meet."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Integer, UInt8

from otfsjax._base.padding import stack_padded
from otfsjax._base.types import AnyArray
from otfsjax._coding.graph import CORE_LAYERS, Graph, Layer
from otfsjax._linalg.strategy import compute_once

Columns = UInt8[Array, "columns width"]
# Where each edge's rotation starts, if a row of zeros comes first and every row is held twice over.
Checks = Integer[AnyArray, "layers edges"]


def _checks(graph: Graph, layers: list[Layer], known_columns: int) -> Checks:
    """These layers' checks, with only their bits in the first columns."""
    starts = [
        ((1 + columns) * 2 * graph.width + shifts % graph.Z)[columns < known_columns]
        for columns, shifts in layers
    ]
    return stack_padded(starts).astype(np.uint32)


def _sums(known: Columns, checks: Checks, Z: Integer[AnyArray, ""]) -> UInt8[Array, "layers width"]:
    width = known.shape[1]
    once = jnp.pad(known, ((1, 0), (0, width)))
    twice = lax.dynamic_update_slice(once, known, (np.uint32(1), Z))
    from_start = partial(lax.dynamic_slice_in_dim, compute_once(twice).ravel(), slice_size=width)
    by_edge = compute_once(jax.vmap(jax.vmap(from_start))(checks.T))
    sums = by_edge.sum(0, dtype=known.dtype) & 1
    return compute_once(jnp.where(np.arange(width, dtype=Z.dtype)[None] < Z, sums, 0))


class Encoder(NamedTuple):
    """Three steps, each of which gives columns that are sums of the bits before them."""

    first: Checks
    next_three: Checks
    further: Checks
    Z: Integer[AnyArray, ""]

    @classmethod
    def of(cls, graph: Graph) -> "Encoder":
        message, layers = graph.message_columns, graph.layers()
        core = Layer(*np.hstack(layers[:CORE_LAYERS]))
        # In the sum of the core's layers all parity cancels, but for one shift of the first column.
        unpaired = np.bitwise_xor.reduce(core.shifts[core.columns == message])
        first = core._replace(shifts=core.shifts - unpaired)
        # Each of the next three columns is shared by two neighbouring layers.
        running_sums = [Layer(*np.hstack(layers[:count])) for count in range(1, CORE_LAYERS)]
        return cls(
            _checks(graph, [first], message),
            _checks(graph, running_sums, message + 1),
            _checks(graph, layers[CORE_LAYERS:], message + CORE_LAYERS),
            np.array(graph.Z, np.uint32),
        )

    def word(self, message: UInt8[Array, "message_columns width"]) -> Columns:
        known = message
        for checks in (self.first, self.next_three, self.further):
            known = jnp.vstack([known, _sums(known, checks, self.Z)])
        return known
