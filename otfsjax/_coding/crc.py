"""The cyclic redundancy checks of TS 38.212, 5.1."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, UInt8, UInt32


class Crc(NamedTuple):
    bits: int
    polynomial: int  # without its highest term

    def _remainders(self, length: int) -> UInt32[np.ndarray, " length"]:
        """Of each bit of a message on its own."""
        remainders, remainder = [], self.polynomial
        for _ in range(length):
            remainders.append(remainder)
            overflow, remainder = divmod(2 * remainder, 2**self.bits)
            remainder ^= overflow * self.polynomial
        return np.array(remainders[::-1], np.uint32)

    def _remainder(self, message: UInt8[Array, "*blocks length"]) -> UInt32[Array, "*blocks"]:
        remainders = jnp.broadcast_to(self._remainders(message.shape[-1]), message.shape)
        return jnp.bitwise_xor.reduce(jnp.where(message > 0, remainders, 0), axis=-1)

    def attached(self, message: UInt8[Array, "*blocks length"]) -> UInt8[Array, "*blocks longer"]:
        remainder = self._remainder(message)
        parity = [(remainder >> place) & 1 for place in reversed(range(self.bits))]
        return jnp.concatenate([message, jnp.stack(parity, -1).astype(message.dtype)], -1)

    def holds(self, with_crc: UInt8[Array, "*blocks length"]) -> Bool[Array, "*blocks"]:
        return self._remainder(with_crc) == 0


OF_MESSAGE = {16: Crc(16, 0x1021), 24: Crc(24, 0x864CFB)}  # CRC16 and CRC24A, by their bits
OF_CODE_BLOCK = Crc(24, 0x800063)  # CRC24B
