"""The sizes of a transport block and of its code blocks. Imports no JAX."""

import itertools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from jaxtyping import Integer

from otfsjax._coding.graph import LIFTING_SIZES, Graph
from otfsjax._coding.mcs import Mcs
from otfsjax._coding.tables import nr_table

LARGEST_SMALL_BLOCK = 3824
LONG_CRC, SHORT_CRC = 24, 16
LONGEST_CODE_BLOCK = {1: 8448, 2: 3840}  # by base graph
HIGHEST_USUAL_RATE = 0.97


def _round_up(value: int, step: int) -> int:
    return step * math.ceil(value / step)


def _code_block_count(bits_with_crc: int, base: int) -> int:
    longest = LONGEST_CODE_BLOCK[base]
    return 1 if bits_with_crc <= longest else math.ceil(bits_with_crc / (longest - LONG_CRC))


def block_size(symbols: int, mcs: Mcs) -> int:
    """The bits of a message: TS 38.214, 5.1.3.2, with the symbols as the resource elements."""
    nominal = symbols * mcs.bits * mcs.exact_rate
    if nominal <= LARGEST_SMALL_BLOCK:
        step = 2 ** max(3, math.floor(math.log2(max(float(nominal), 1))) - 6)
        sizes = nr_table("small_block_sizes")
        return int(sizes[sizes >= step * math.floor(nominal / step)][0])
    step = 2 ** (math.floor(math.log2(nominal - LONG_CRC)) - 5)
    quantised = max(3840, step * math.floor((nominal - LONG_CRC) / step + Fraction(1, 2)))
    count = _code_block_count(quantised + LONG_CRC, base=2 if mcs.code_rate <= 1 / 4 else 1)
    return _round_up(quantised + LONG_CRC, 8 * count) - LONG_CRC


def _base_graph(size: int, code_rate: float) -> int:
    """TS 38.212, 6.2.2: by the size without its CRC, and by the nominal rate."""
    is_short_and_slow = size <= LARGEST_SMALL_BLOCK and code_rate <= 0.67
    return 2 if size <= 292 or is_short_and_slow or code_rate <= 0.25 else 1


def _message_columns(base: int, bits_with_crc: int) -> int:
    """How many columns the message may fill: K_b in TS 38.212, 5.2.2."""
    if base == 1:
        return 22
    limits = {6: 192, 8: 560, 9: 640}
    return next((columns for columns, most in limits.items() if bits_with_crc <= most), 10)


class Segmentation(NamedTuple):
    """A message and its CRC are cut into code blocks, and if there are several, each gets a CRC."""

    symbols: int
    bits: int  # in a symbol
    size: int  # of the message
    crc_bits: int  # of the message
    code_blocks: int
    payload: int  # the bits of a code block, with its CRCs. Zeros fill up its message columns
    graph: Graph

    @classmethod
    def of(cls, symbols: int, mcs: Mcs) -> "Segmentation":
        """Under a ``payload``, a few more bits may follow it, to divide among the code blocks."""
        if mcs.payload is None:
            return cls.of_size(symbols, mcs, block_size(symbols, mcs))
        own = mcs._replace(code_rate=mcs.payload / (symbols * mcs.bits))
        blocks = (cls.of_size(symbols, own, size) for size in itertools.count(mcs.payload))
        return next(block for block in blocks if not block.left_over)

    @classmethod
    def of_size(cls, symbols: int, mcs: Mcs, size: int) -> "Segmentation":
        """For a message of any size. The nominal rate then only chooses the base graph."""
        crc_bits = LONG_CRC if size > LARGEST_SMALL_BLOCK else SHORT_CRC
        base = _base_graph(size, mcs.code_rate)
        count = _code_block_count(size + crc_bits, base)
        payload = (size + crc_bits) // count + (LONG_CRC if count > 1 else 0)
        columns = _message_columns(base, size + crc_bits)
        Z = next(Z for Z in LIFTING_SIZES if columns * Z >= payload)
        return cls(symbols, mcs.bits, size, crc_bits, count, payload, Graph(base, Z))

    @property
    def room(self) -> int:
        """The cells of its words' message columns, to which a message is padded."""
        return self.code_blocks * self.graph.message_columns * self.graph.width

    @property
    def left_over(self) -> int:
        """The bits that do not divide among the code blocks. The standard's sizes leave none."""
        return (self.size + self.crc_bits) % self.code_blocks

    @property
    def rate(self) -> float:
        """The true one: the CRCs count, and the size has been rounded."""
        return self.code_blocks * self.payload / (self.symbols * self.bits)

    @property
    def is_barely_coded(self) -> bool:
        """Then the unsent bits are found one from another, in long chains that start slowly."""
        return self.rate > HIGHEST_USUAL_RATE

    @property
    def symbols_each(self) -> list[int]:
        """The symbols of each code block. The last blocks get any that are left over."""
        each, left_over = divmod(self.symbols, self.code_blocks)
        return [each] * (self.code_blocks - left_over) + [each + 1] * left_over

    @property
    def filler_cells(self) -> Integer[np.ndarray, " fillers"]:
        """The cells of the zeros that fill up a word's message columns."""
        graph = self.graph
        return graph.cell_of(np.arange(self.payload, graph.message_columns * graph.Z))
