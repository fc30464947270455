"""Between a message and the message columns of its words: TS 38.212, 6.2.1 and 6.2.3."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Integer, Num, UInt8, UInt32

from otfsjax._base.padding import pad_rows
from otfsjax._base.types import AnyArray
from otfsjax._coding import crc
from otfsjax._coding.segmentation import Segmentation
from otfsjax._linalg.products import take

Message = UInt8[Array, " room"]  # its bits, and then any others, which count for nothing
Payloads = UInt8[Array, "code_blocks cells"]  # each one's message columns, at their full width


def pick_bits(
    bits: Num[Array, " bits"], sources: Integer[AnyArray, "*shape"]
) -> Num[Array, "*shape"]:
    """Gather bits, or their LLRs. The sources count from 1, and a source of 0 gives a zero."""
    return take(jnp.pad(bits, (1, 0)), sources)


class Framing(NamedTuple):
    """The CRCs and the segmentation, as tables of the sources that `pick_bits` takes."""

    remainders: UInt32[AnyArray, " room"]
    sources: Integer[AnyArray, "code_blocks cells"]  # in the message followed by its CRC
    block_remainders: UInt32[AnyArray, " cells"]
    block_crc_sources: Integer[AnyArray, " cells"]
    message_sources: Integer[AnyArray, " room"]  # in the payloads

    @classmethod
    def of(cls, block: Segmentation) -> "Framing":
        graph, count = block.graph, block.code_blocks
        cells, room = graph.message_columns * graph.width, block.room
        share = (block.size + block.crc_bits) // count
        of_share, of_block_crc = np.split(graph.cell_of(np.arange(block.payload)), [share])

        sources = np.zeros((count, cells), np.int32)
        with_crc = np.r_[: block.size, room : room + block.crc_bits]
        sources[:, of_share] = 1 + with_crc.reshape(count, share)
        block_remainders, block_crc_sources = np.zeros(cells, np.uint32), np.zeros(cells, np.int32)
        block_remainders[of_share] = crc.remainders(crc.OF_CODE_BLOCK, share)
        block_crc_sources[of_block_crc] = 1 + np.arange(len(of_block_crc))
        in_payloads = 1 + cells * np.arange(count, dtype=np.int32)[:, None] + of_share
        return cls(
            pad_rows(crc.remainders(crc.OF_MESSAGE[block.crc_bits], block.size), room),
            sources,
            block_remainders,
            block_crc_sources,
            pad_rows(in_payloads.ravel()[: block.size].astype(np.int32), room),
        )

    def _with_block_crc(self, payload: UInt8[Array, " cells"]) -> UInt8[Array, " cells"]:
        return payload | pick_bits(
            crc.crc_of(payload, self.block_remainders), self.block_crc_sources
        )

    def payloads(self, message: Message) -> Payloads:
        with_crc = jnp.concatenate([message, crc.crc_of(message, self.remainders)])
        payloads = pick_bits(with_crc, self.sources)
        return jax.vmap(self._with_block_crc)(payloads) if len(payloads) > 1 else payloads

    def message(self, payloads: Num[Array, "code_blocks cells"]) -> Num[Array, " room"]:
        return pick_bits(payloads.ravel(), self.message_sources)
