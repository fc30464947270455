"""The parity bits of one LDPC word, from the checks that they must meet."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Integer, UInt8

from otfsjax._base.padding import pad_rows, stack_padded
from otfsjax._base.types import AnyArray
from otfsjax._coding.framing import pick_bits
from otfsjax._coding.graph import CORE_LAYERS, Graph, Layer

Columns = UInt8[Array, "columns width"]
Checks = Integer[AnyArray, "layers edges width"]  # each one's bits, as sources for `pick_bits`


def _checks(graph: Graph, layers: list[Layer], known_columns: int) -> Checks:
    """These layers' checks, with only their bits in the first columns."""
    sources = []
    for columns, shifts in layers:
        known = Layer(columns[columns < known_columns], shifts[columns < known_columns])
        sources.append(pad_rows(1 + graph.cell_of(graph.bits_of(known)), graph.width))
    return stack_padded(sources, axis=0).astype(np.int32)


def _sums(known: Columns, checks: Checks) -> UInt8[Array, "layers width"]:
    return pick_bits(known.ravel(), checks).sum(1, dtype=known.dtype) % 2


class Encoder(NamedTuple):
    """Three steps, each of which gives columns that are sums of the bits before them."""

    first: Checks
    next_three: Checks
    further: Checks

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
        )

    def word(self, message: UInt8[Array, "message_columns width"]) -> Columns:
        known = message
        for checks in self:
            known = jnp.vstack([known, _sums(known, checks)])
        return known
