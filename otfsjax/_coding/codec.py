"""One transport block through the whole of TS 38.212, 6.2, and back."""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Integer, UInt8

from otfsjax._base.padding import pad_rows
from otfsjax._base.types import AnyArray
from otfsjax._coding.decoder import STRONGEST_LLR, decode_word
from otfsjax._coding.encoder import Encoder
from otfsjax._coding.framing import Framing, Message, pick_bits
from otfsjax._coding.rate_matching import sent_cells
from otfsjax._coding.schedule import Schedule
from otfsjax._coding.segmentation import Segmentation
from otfsjax._linalg.products import scatter
from otfsjax._linalg.strategy import each

CodedLlrs = Float[Array, " coded_bits"]


def decide_bits(llrs: Float[Array, "*shape"]) -> UInt8[Array, "*shape"]:
    """A tie gives a one, since the word of all zeros would pass its CRC."""
    return (~(llrs > 0)).astype(jnp.uint8)


class Codec(NamedTuple):
    """One transport block's encoder and decoder, as arrays.

    They are padded, a message to the codec's *room*, so that similar codes share their kernels.
    """

    framing: Framing
    encoder: Encoder
    sources: Integer[AnyArray, " coded_bits"]  # in the words, as for `pick_bits`
    is_filler: Bool[AnyArray, "columns width"]  # the zeros that fill up a word's message
    schedule: Schedule
    least_llr: Float[AnyArray, ""]  # as a root mean square

    @property
    def room(self) -> int:
        """The length of a `Message`."""
        return len(self.framing.remainders)

    def encode(self, message: Message) -> UInt8[Array, " coded_bits"]:
        payloads, width = self.framing.payloads(message), self.is_filler.shape[1]
        words = jax.vmap(self.encoder.word)(payloads.reshape(len(payloads), -1, width))
        return pick_bits(words.ravel(), self.sources)

    def _decode_words(self, llrs: CodedLlrs) -> Float[Array, "code_blocks cells"]:
        """The LLRs of a repeated bit add up, and an unsent bit has 0."""
        count = len(self.framing.sources)
        llrs = jnp.clip(llrs, -STRONGEST_LLR, STRONGEST_LLR)
        words = scatter(llrs, self.sources, 1 + count * self.is_filler.size)[1:]
        words = jnp.where(
            self.is_filler[None], jnp.inf, words.reshape(count, *self.is_filler.shape)
        )
        return each(partial(decode_word, self.schedule), words).reshape(count, -1)

    def decode(self, llrs: CodedLlrs) -> Float[Array, " room"]:
        """From the coded bits' LLRs to those of the message, which zeros follow."""
        return self.framing.message(self._decode_words(llrs))

    def _strengthen(self, llrs: CodedLlrs) -> CodedLlrs:
        """Scale LLRs up if they are weaker than those of any word that could be decoded."""
        llrs = jnp.clip(llrs.astype(jnp.float32), -STRONGEST_LLR, STRONGEST_LLR)
        size = jnp.sqrt((llrs**2).mean(where=self.sources > 0))
        return llrs * jnp.maximum(self.least_llr / jnp.maximum(size, 1e-18), 1)

    def decode_and_check(self, llrs: CodedLlrs) -> tuple[Message, Bool[Array, ""]]:
        """The message, and whether all its CRCs hold. The LLRs may be scaled too low."""
        payloads = decide_bits(self._decode_words(self._strengthen(llrs)))
        message = self.framing.message(payloads)
        return message, (self.framing.payloads(message) == payloads).all()


def _least_llr(block: Segmentation) -> float:
    """Below this root mean square, either the word is lost or its LLRs are scaled too low.

    A true LLR L carries at most tanh(L / 2)^2 bits, which is concave in L^2. The decoder would
    take a weak word for lost, since its checks' answers round to nothing.
    """
    return STRONGEST_LLR if block.is_barely_coded else 2 * math.atanh(block.rate**0.5)


@lru_cache(maxsize=64)
def codec_of(block: Segmentation, symbols: int) -> Codec:
    """The block's codec, with room for this many symbols, of which it takes the first."""
    graph = block.graph
    is_filler = np.zeros((graph.columns, graph.width), bool)
    is_filler.flat[block.filler_cells] = True
    return Codec(
        Framing.of(block),
        Encoder.of(graph),
        pad_rows(1 + sent_cells(block), symbols * block.bits).astype(np.int32),
        is_filler,
        Schedule.of(graph, block.sent_layers, may_stall=not block.is_barely_coded),
        np.array(_least_llr(block), np.float32),
    )
