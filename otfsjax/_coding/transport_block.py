"""The public transport block."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, UInt8

from otfsjax._base.checks import NO_VALUE, SettingError, refusal, whole_number
from otfsjax._base.grid import MOST_CELLS
from otfsjax._base.settings import Setting
from otfsjax._base.types import Output
from otfsjax._coding.codec import Codec, codec_of
from otfsjax._coding.mcs import Mcs, code_rate
from otfsjax._coding.parity import check_parity
from otfsjax._coding.rate_matching import check_version, check_versions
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


@bounded_jit(static=2)
def _decode(size: int, version_axes: int, codec: Codec, llrs: Array) -> tuple[Array, Array]:
    llrs = llrs.reshape(*llrs.shape[: -1 - version_axes], len(codec.sources))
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


def _of_given_size(symbols: int, bits: int, size: object) -> Segmentation:
    size = whole_number("size", size)
    if size >= symbols * bits:
        raise refusal("size", size, f"{symbols} symbols carry {symbols * bits} bits. Give fewer.")
    block = Segmentation.of_size(symbols, Mcs(bits, size / (symbols * bits)), size)
    if block.left_over:
        below = size - block.left_over
        reason = (
            f"with its CRC it must divide into {block.code_blocks} equal code blocks. Give {below} "
            f"or {below + block.code_blocks}."
        )
        raise refusal("size", size, reason)
    check_parity(block, "size", size)
    return block


@dataclass(frozen=True, init=False, repr=False)
class TransportBlock:
    """A 5G NR transport block that fills ``symbols`` symbols at a nominal ``code_rate``.

    Its ``size`` follows TS 38.214, 5.1.3.2, unless you give that in place of the rate. CRCs,
    segmentation, LDPC, rate matching and bit interleaving follow TS 38.212: one layer, no
    scrambling and no limited buffer. `encode` and `decode` are pure JAX functions, and any leading
    axes are further blocks. Their redundancy versions, ``rv``, are static.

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
    code_rate: Setting[float | str, float | None] = Setting(
        None, code_rate, 'the nominal rate, or "1/3"'
    )
    _block: Segmentation = field(init=False)

    def __init__(
        self,
        symbols: int,
        modulation: str,
        code_rate: float | str | None = None,
        *,
        size: int | None = None,
    ) -> None:
        assign = partial(object.__setattr__, self)
        assign("symbols", symbols)
        assign("modulation", modulation)
        assign("code_rate", code_rate)
        if (code_rate is None) == (size is None):
            raise refusal("code_rate", code_rate, "give either it or size, a message's bits.")
        bits = BITS[self.modulation]
        if self.code_rate is None:
            assign("_block", _of_given_size(self.symbols, bits, size))
        else:
            assign("_block", Segmentation.of(self.symbols, Mcs(bits, self.code_rate)))
            check_parity(self._block, "code_rate", self.code_rate)

    def __repr__(self) -> str:
        given = f"size={self.size}" if self.code_rate is None else f"code_rate={self.code_rate}"
        return f"TransportBlock(symbols={self.symbols}, modulation={self.modulation!r}, {given})"

    @property
    def size(self) -> int:
        """The bits of a message, without its CRC."""
        return self._block.size

    def encode(self, message: ArrayLike, rv: int = 0) -> UInt8[Array, "*blocks coded_bits"]:
        """From (..., size) bits to those of the symbols, in the order of TS 38.211's labels."""
        versions, rows = (check_version(rv),), _rows_of("message", message, self.size)
        check_bits("message", rows)
        return _encode(codec_of(self._block, self.symbols, versions), rows)

    def decode(
        self, llrs: Float[ArrayLike, "*blocks coded_bits"], rv: int | Sequence[int] = 0
    ) -> tuple[UInt8[Array, "*blocks size"], Bool[Array, "*blocks"]]:
        """From log P(0) - log P(1) of each coded bit to the message, and whether its CRCs hold.

        With a list for ``rv``, such as ``[0, 2]``, it takes (..., versions, bits) and combines
        them, as HARQ does. LLRs that are too small to be true of any word that could be decoded
        are scaled up first.
        """
        versions, axis = check_versions(rv)
        rows = _rows_of("llrs", llrs, self.symbols * BITS[self.modulation])
        if axis and rows.shape[-2:-1] != axis:
            remedy = f"Give (..., {len(versions)}, {rows.shape[-1]}): a row for each of rv={rv}."
            raise SettingError(f"llrs: its shape is {rows.shape}. {remedy}")
        if not is_traced(rows) and np.isnan(rows).any():
            raise SettingError("llrs: it holds NaN. Give 0 for a bit of which nothing is known.")
        if rows.dtype.kind in "bu":
            raise SettingError(f"llrs: its type, {rows.dtype}, has no sign. {_SIGNS}")
        if not is_traced(rows) and _look_unsigned(np.asarray(rows)):
            warnings.warn(f"llrs: they look like bits. {_SIGNS}", stacklevel=2)
        return _decode(self.size, len(axis), codec_of(self._block, self.symbols, versions), rows)
