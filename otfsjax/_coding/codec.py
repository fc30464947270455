"""One transport block through the whole of TS 38.212, 6.2, and back."""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Integer, UInt8

from otfsjax._base.padding import pad_rows
from otfsjax._base.types import AnyArray
from otfsjax._coding.decoder import STRONGEST_LLR, decode_word
from otfsjax._coding.encoder import Encoder
from otfsjax._coding.framing import Framing, Message, Payloads, pick_bits
from otfsjax._coding.rate_matching import sent_cells, sent_layers
from otfsjax._coding.schedule import Schedule
from otfsjax._coding.segmentation import Segmentation
from otfsjax._linalg.products import scatter
from otfsjax._linalg.strategy import each

CodedLlrs = Float[Array, " coded_bits"]
SoftBuffer = Float[Array, " all_cells"]  # the LLRs of all its words' bits, summed over what arrived


def decide_bits(llrs: Float[Array, "*shape"]) -> UInt8[Array, "*shape"]:
    """A tie gives a one, since the word of all zeros would pass its CRC."""
    return (~(llrs > 0)).astype(jnp.uint8)


class SoftOutput(NamedTuple):
    message: Float[Array, "*users room"]  # its LLRs
    crc_holds: Bool[Array, "*users"]
    extrinsic: Float[Array, "*users coded_bits"]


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

    @property
    def buffer_size(self) -> int:
        return len(self.framing.sources) * self.is_filler.size

    def encode(self, message: Message) -> UInt8[Array, " coded_bits"]:
        payloads, width = self.framing.payloads(message), self.is_filler.shape[1]
        words = each(self.encoder.word, payloads.reshape(len(payloads), -1, width))
        return pick_bits(words.ravel(), self.sources)

    def fill_buffer(self, llrs: CodedLlrs) -> SoftBuffer:
        """The LLRs of a repeated bit add up, and an unsent bit has 0."""
        llrs = jnp.clip(llrs, -STRONGEST_LLR, STRONGEST_LLR)
        return scatter(llrs, self.sources, 1 + self.buffer_size)[1:]

    def _decode_columns(
        self, columns: int, buffer: SoftBuffer
    ) -> Float[Array, "code_blocks cells"]:
        words = jnp.where(self.is_filler[None], jnp.inf, buffer.reshape(-1, *self.is_filler.shape))
        return each(partial(decode_word, columns, self.schedule), words).reshape(len(words), -1)

    def _decode_words(self, buffer: SoftBuffer) -> Float[Array, "code_blocks cells"]:
        return self._decode_columns(len(self.schedule.last_edges), buffer)

    def _crc_holds(self, payloads: Payloads) -> Bool[Array, ""]:
        return (self.framing.payloads(self.framing.message(payloads)) == payloads).all()

    def decode_softly(self, buffer: SoftBuffer, llrs: CodedLlrs) -> SoftOutput:
        """Decode a buffer that holds these LLRs, and say what the rest of it adds to each."""
        words = self._decode_columns(len(self.is_filler), buffer)
        payloads = words[:, : self.framing.sources.shape[1]]
        clipped_off = buffer - jnp.clip(buffer, -STRONGEST_LLR, STRONGEST_LLR)
        beliefs = pick_bits(words.ravel() + clipped_off, self.sources)
        extrinsic = beliefs - jnp.clip(llrs, -STRONGEST_LLR, STRONGEST_LLR)
        crc_holds = self._crc_holds(decide_bits(payloads))
        return SoftOutput(self.framing.message(payloads), crc_holds, extrinsic)

    def decode_buffer(self, buffer: SoftBuffer) -> Float[Array, " room"]:
        """The LLRs of the message, which zeros follow."""
        return self.framing.message(self._decode_words(buffer))

    def decode(self, llrs: CodedLlrs) -> Float[Array, " room"]:
        return self.decode_buffer(self.fill_buffer(llrs))

    def _strengthen(self, llrs: CodedLlrs) -> CodedLlrs:
        """Scale LLRs up if they are weaker than those of any word that could be decoded."""
        llrs = jnp.clip(llrs.astype(jnp.float32), -STRONGEST_LLR, STRONGEST_LLR)
        size = jnp.sqrt((llrs**2).mean(where=self.sources > 0))
        return llrs * jnp.maximum(self.least_llr / jnp.maximum(size, 1e-18), 1)

    def decode_and_check(self, llrs: CodedLlrs) -> tuple[Message, Bool[Array, ""]]:
        """The message, and whether all its CRCs hold. The LLRs may be scaled too low."""
        payloads = decide_bits(self._decode_words(self.fill_buffer(self._strengthen(llrs))))
        return self.framing.message(payloads), self._crc_holds(payloads)


def _least_llr(block: Segmentation, versions: int) -> float:
    """Below this root mean square, either the word is lost or its LLRs are scaled too low.

    A true LLR L carries at most tanh(L / 2)^2 bits, which is concave in L^2. The decoder would
    take a weak word for lost, since its checks' answers round to nothing.
    """
    if block.is_barely_coded and versions == 1:
        return STRONGEST_LLR
    return 2 * math.atanh((block.rate / versions) ** 0.5)


@lru_cache(maxsize=64)
def codec_of(
    block: Segmentation,
    symbols: int,
    versions: tuple[int, ...] = (0,),
    earlier: tuple[int, ...] = (),
) -> Codec:
    """The block's codec, with room for this many symbols, of which it takes the first.

    Its coded bits are those of the redundancy ``versions``, one after the other. Its decoder also
    expects a buffer to hold the ``earlier`` ones.
    """
    graph, layers = block.graph, sent_layers(block, earlier + versions)
    sources = [pad_rows(1 + sent_cells(block, rv), symbols * block.bits) for rv in versions]
    is_filler = np.zeros((graph.columns, graph.width), bool)
    is_filler.flat[block.filler_cells] = True
    return Codec(
        Framing.of(block),
        Encoder.of(graph),
        np.concatenate(sources).astype(np.int32),
        is_filler,
        Schedule.of(graph, layers, may_stall=not block.is_barely_coded),
        np.array(_least_llr(block, len(versions)), np.float32),
    )
