"""The public transport block."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, UInt8

from otfsjax._base.checks import NO_VALUE, SettingError, whole_number
from otfsjax._base.grid import MOST_CELLS
from otfsjax._base.settings import Setting
from otfsjax._base.types import Output
from otfsjax._coding.codec import Codec, codec_of
from otfsjax._coding.mcs import Mcs, code_rate
from otfsjax._coding.parity import check_parity
from otfsjax._coding.segmentation import Segmentation
from otfsjax._engine.arguments import check_bits
from otfsjax._engine.pure import as_array, bounded_jit, is_traced
from otfsjax._linalg.strategy import each
from otfsjax._transmitter.modulation import BITS, modulation_name

_SIGNS = (
    "Give log P(0) - log P(1), which is negative for a one. Bits of uint8 wrap around in "
    "1 - 2 * bits, so write 1 - 2.0 * bits."
)


def _each_block(function: Callable[[Codec, Array], Output], codec: Codec, rows: Array) -> Output:
    found = each(partial(function, codec), rows.reshape(-1, rows.shape[-1]))
    return jax.tree.map(lambda field: field.reshape(rows.shape[:-1] + field.shape[1:]), found)


@bounded_jit()
def _encode(codec: Codec, messages: Array) -> Array:
    spare = [(0, 0)] * (messages.ndim - 1) + [(0, codec.room - messages.shape[-1])]
    return _each_block(Codec.encode, codec, jnp.pad(messages.astype(jnp.uint8), spare))


@bounded_jit(static=1)
def _decode(size: int, codec: Codec, llrs: Array) -> tuple[Array, Array]:
    messages, crc_holds = _each_block(Codec.decode_and_check, codec, llrs)
    return messages[..., :size], crc_holds


def _rows_of(name: str, values: ArrayLike, length: int) -> Array:
    try:
        rows = as_array(values)
    except NO_VALUE:
        reason = f"Give numbers, with a last axis of {length}."
        raise SettingError(f"{name}: it is no array of numbers. {reason}") from None
    if rows.shape[-1:] != (length,):
        raise SettingError(f"{name}: its shape is {rows.shape}. Give a last axis of {length}.")
    if jnp.iscomplexobj(rows):
        raise SettingError(f"{name}: it is complex. Give one real number for each bit.")
    return rows


def _look_unsigned(llrs: Float[np.ndarray, "*blocks coded_bits"]) -> bool:
    """Whether a block has many large positive LLRs, and all its others are next to nothing.

    So it is with the bits themselves, and with 1 - 2 * bits once that has wrapped to 1 and 255.
    """
    largest = llrs.max(-1, keepdims=True)
    is_large, is_small = llrs > largest / 2, abs(llrs) < largest / 20
    return bool(((is_large | is_small).all(-1) & (abs(is_large.mean(-1) - 0.5) < 0.3)).any())


@dataclass(frozen=True)
class TransportBlock:
    """A 5G NR transport block that fills ``symbols`` symbols at a nominal ``code_rate``.

    Its ``size`` follows TS 38.214, 5.1.3.2. CRCs, segmentation, LDPC, rate matching and bit
    interleaving follow TS 38.212: one layer, redundancy version 0, no scrambling and no limited
    buffer. `encode` and `decode` are pure JAX functions, and any leading axes are further blocks.

    >>> block = oj.TransportBlock(symbols=108, modulation="qpsk", code_rate=0.66)
    >>> message = np.arange(block.size) % 2
    >>> coded = block.encode(message)
    >>> decoded, crc_holds = block.decode(np.where(coded, -4.0, 4.0))
    >>> block.size, coded.shape, bool(crc_holds), bool((decoded == message).all())
    (136, (216,), True, True)
    """

    symbols: Setting[int, int] = Setting(
        ..., partial(whole_number, most=MOST_CELLS), "data symbols, or resource elements"
    )
    modulation: Setting[str, str] = Setting(..., modulation_name, " or ".join(BITS))
    code_rate: Setting[float | str, float] = Setting(..., code_rate, 'the nominal rate, or "1/3"')

    def __post_init__(self) -> None:
        check_parity(self._block, "code_rate", self.code_rate)

    @property
    def _block(self) -> Segmentation:
        return Segmentation.of(self.symbols, Mcs(BITS[self.modulation], self.code_rate))

    @property
    def size(self) -> int:
        """The bits of a message, without its CRC."""
        return self._block.size

    def encode(self, message: ArrayLike) -> UInt8[Array, "*blocks coded_bits"]:
        """From (..., size) bits to those of the symbols, in the order of TS 38.211's labels."""
        rows = _rows_of("message", message, self.size)
        check_bits("message", rows)
        return _encode(codec_of(self._block, self.symbols), rows)

    def decode(
        self, llrs: Float[ArrayLike, "*blocks coded_bits"]
    ) -> tuple[UInt8[Array, "*blocks size"], Bool[Array, "*blocks"]]:
        """From log P(0) - log P(1) of each coded bit to the message, and whether its CRCs hold.

        LLRs that are too small to be true of any word that could be decoded are scaled up first.
        """
        rows = _rows_of("llrs", llrs, self.symbols * BITS[self.modulation])
        if not is_traced(rows) and np.isnan(rows).any():
            raise SettingError("llrs: it holds NaN. Give 0 for a bit of which nothing is known.")
        if rows.dtype.kind in "bu":
            raise SettingError(f"llrs: its type, {rows.dtype}, has no sign. {_SIGNS}")
        if not is_traced(rows) and _look_unsigned(np.asarray(rows)):
            warnings.warn(f"llrs: they look like bits. {_SIGNS}", stacklevel=2)
        return _decode(self.size, codec_of(self._block, self.symbols), rows)
