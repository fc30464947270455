"""The parity bits of one LDPC word, from the checks that they must meet."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, UInt8

from otfsjax._base.padding import padded
from otfsjax._coding.graph import CORE_LAYERS, Graph, Layer
from otfsjax._linalg.products import take

Columns = UInt8[Array, "columns Z"]


def _sums(graph: Graph, layers: list[Layer], known: Columns) -> UInt8[Array, "layers Z"]:
    """Of each check, over the first columns of a word."""
    # Counted from 1, so that padding and the unknown bits can all read a leading zero.
    places = padded([graph.bits_of(layer) + 1 for layer in layers], axis=0)
    places = np.where(places <= known.size, places, 0).astype(np.int32)
    return take(jnp.pad(known.ravel(), (1, 0)), places).sum(1, dtype=known.dtype) % 2


def _unpaired_shift(graph: Graph, core: list[Layer]) -> int:
    """The core takes the first parity column three times, twice with the same shift."""
    shifts = np.concatenate([shifts[columns == graph.message_columns] for columns, shifts in core])
    return int(np.bitwise_xor.reduce(shifts))


def encoded(graph: Graph, layers: int, message: Columns) -> Columns:
    """The word, as far as its first ``layers`` reach."""
    core, further = graph.layers()[:CORE_LAYERS], graph.layers()[CORE_LAYERS:layers]
    # In the sum of the core's layers, all parity columns but the first cancel.
    first = _sums(graph, core, message).sum(0, dtype=message.dtype) % 2
    word = jnp.vstack([message, jnp.roll(first, _unpaired_shift(graph, core))])
    # Each of the next three is shared by two neighbouring layers.
    word = jnp.vstack([word, _sums(graph, core[:-1], word).cumsum(0, dtype=word.dtype) % 2])
    return jnp.vstack([word, _sums(graph, further, word)]) if further else word
