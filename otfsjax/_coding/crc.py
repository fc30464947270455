"""The cyclic redundancy checks of TS 38.212, 5.1. Each is held as 24 bits, the highest first."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, UInt8, UInt32

from otfsjax._base.types import AnyArray

BITS = 24
# Polynomials without their highest term: CRC16 and CRC24A by their bits, and CRC24B.
OF_MESSAGE = {16: 0x102100, 24: 0x864CFB}
OF_CODE_BLOCK = 0x800063


def remainders(polynomial: int, length: int) -> UInt32[np.ndarray, " length"]:
    """The CRC of each bit of a message on its own."""
    found, remainder = [], polynomial
    for _ in range(length):
        found.append(remainder)
        overflow, remainder = divmod(2 * remainder, 2**BITS)
        remainder ^= overflow * polynomial
    return np.array(found[::-1], np.uint32)


def crc_of(
    message: UInt8[Array, " length"], remainders: UInt32[AnyArray, " length"]
) -> UInt8[Array, " 24"]:
    remainder = jnp.bitwise_xor.reduce(jnp.where(message > 0, remainders, 0))
    return (remainder >> np.arange(BITS, dtype=np.uint32)[::-1] & 1).astype(message.dtype)
