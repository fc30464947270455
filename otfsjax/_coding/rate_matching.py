"""Between the words of a transport block and the bits that it sends: TS 38.212, 5.4.2 and 5.5.

A word is sent from its third column on, without the zeros that fill up its message, and starts
over if there is room left. The bits are then dealt out to the symbols, one to each in turn.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, UInt8

from otfsjax._coding.graph import UNSENT_COLUMNS
from otfsjax._coding.segmentation import Segmentation


def _ends(block: Segmentation) -> tuple[int, int, int]:
    """In a word: of the unsent columns, of the message's columns, and of the parity in use."""
    graph = block.graph
    columns = UNSENT_COLUMNS, graph.message_columns, graph.message_columns + block.sent_layers
    unsent, message, parity = (graph.Z * count for count in columns)
    return unsent, message, parity


def sent_bits(
    block: Segmentation, words: UInt8[Array, "code_blocks word"]
) -> UInt8[Array, " coded_bits"]:
    unsent, message, _ = _ends(block)
    buffers = jnp.hstack([words[:, unsent : block.payload], words[:, message:]])
    starts = np.cumsum([run.code_blocks for run in block.runs])[:-1]
    sent = []
    for run, own in zip(block.runs, jnp.split(buffers, starts), strict=True):
        length = run.symbols * block.bits
        selected = jnp.tile(own, length // own.shape[1] + 1)[:, :length]
        sent.append(selected.reshape(run.code_blocks, block.bits, run.symbols).mT.ravel())
    return jnp.concatenate(sent)


def word_llrs(
    block: Segmentation, llrs: Float[Array, " coded_bits"]
) -> Float[Array, "code_blocks word"]:
    """The LLRs of a repeated bit add up. An unsent bit has 0, and a filling zero infinity."""
    unsent, message, parity = _ends(block)
    systematic = block.payload - unsent
    sendable = systematic + parity - message
    starts = np.cumsum([run.code_blocks * run.symbols * block.bits for run in block.runs])[:-1]
    by_run = []
    for run, own in zip(block.runs, jnp.split(llrs, starts), strict=True):
        selected = own.reshape(run.code_blocks, -1, block.bits).mT.reshape(run.code_blocks, -1)
        filled = jnp.pad(selected, ((0, 0), (0, -selected.shape[1] % sendable)))
        by_run.append(filled.reshape(run.code_blocks, -1, sendable).sum(1))
    buffers = jnp.vstack(by_run)
    unknown = jnp.zeros((block.code_blocks, unsent), llrs.dtype)
    zeros = jnp.full((block.code_blocks, message - block.payload), jnp.inf, llrs.dtype)
    return jnp.hstack([unknown, buffers[:, :systematic], zeros, buffers[:, systematic:]])
