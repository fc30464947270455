"""One transport block through the whole of TS 38.212, 6.2, and back."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, UInt8

from otfsjax._coding import crc
from otfsjax._coding.decoder import STRONGEST_LLR, decoded
from otfsjax._coding.encoder import encoded
from otfsjax._coding.rate_matching import sent_bits, word_llrs
from otfsjax._coding.segmentation import Segmentation
from otfsjax._linalg.strategy import each


def encode(block: Segmentation, message: UInt8[Array, " size"]) -> UInt8[Array, " coded_bits"]:
    graph, count = block.graph, block.code_blocks
    payloads = crc.OF_MESSAGE[block.crc_bits].attached(message).reshape(count, -1)
    if count > 1:
        payloads = crc.OF_CODE_BLOCK.attached(payloads)
    filled = jnp.pad(payloads, ((0, 0), (0, graph.message_columns * graph.Z - block.payload)))
    words = jax.vmap(partial(encoded, graph, block.sent_layers))(filled.reshape(count, -1, graph.Z))
    return sent_bits(block, words.reshape(count, -1))


def decode(
    block: Segmentation, llrs: Float[Array, " coded_bits"]
) -> tuple[UInt8[Array, " size"], Bool[Array, ""]]:
    """The message, and whether all CRCs hold."""
    graph, count = block.graph, block.code_blocks
    llrs = jnp.clip(llrs.astype(jnp.float32), -STRONGEST_LLR, STRONGEST_LLR)
    words = word_llrs(block, llrs).reshape(count, -1, graph.Z)
    messages = each(partial(decoded, graph, block.sent_layers), words)
    payloads = messages.reshape(count, -1)[:, : block.payload]
    with_crc = payloads[:, : (block.size + block.crc_bits) // count].ravel()
    holds = crc.OF_MESSAGE[block.crc_bits].holds(with_crc)
    if count > 1:
        holds &= crc.OF_CODE_BLOCK.holds(payloads).all()
    return with_crc[: block.size], holds
