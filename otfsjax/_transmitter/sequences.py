"""The sequences of TS 38.211 that scramble bits and make the DMRS. Imports no JAX."""

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Complex, UInt8

from otfsjax._base.checks import whole_number

REGISTER_BITS, SKIPPED_BITS = 31, 1600
MOST_BITS = 2**28
SHORTEST_ZADOFF_CHU = 36
# Sequence group 0 of tables 5.2.2.2-1 to -4, in eighths of a turn, from a public transcription.
_SHORT_PHASES = {
    6: "-3 -1 3 3 -1 -3",
    12: "-3 1 -3 -3 -3 3 -3 -1 1 1 1 -3",
    18: "-1 3 -1 -3 3 1 -3 -1 3 -3 -1 -1 1 1 1 -1 -1 -1",
    24: "-1 -3 3 -1 3 1 3 -1 1 -3 -1 -3 -1 1 3 -3 -1 -3 3 3 3 -3 -3 -3",
}


def _shift_register(start: int, taps: Sequence[int], length: int) -> UInt8[np.ndarray, " length"]:
    """x[n + 31] is the sum of x[n + tap]. Squaring its polynomial doubles all those distances."""
    bits, stride = (start >> np.arange(REGISTER_BITS) & 1).astype(np.uint8), 1
    while len(bits) < length:
        if len(bits) >= 2 * stride * REGISTER_BITS:
            stride *= 2
        recent, count = bits[-stride * REGISTER_BITS :], stride * (REGISTER_BITS - max(taps))
        more = np.bitwise_xor.reduce([recent[stride * tap :][:count] for tap in taps])
        bits = np.concatenate([bits, more])
    return bits[:length]


def gold_sequence(c_init: int, length: int) -> UInt8[np.ndarray, " length"]:
    """The first ``length`` bits of the pseudo-random sequence of TS 38.211, 5.2.1.

    Under ``pilot_layout="dmrs"``, user q's coded bits are added to those of
    ``c_init = (q + 1) * 2**15``, modulo 2.

    >>> phy.gold_sequence(2**15, 8).tolist()
    [0, 0, 0, 1, 0, 0, 1, 1]
    """
    c_init = whole_number("c_init", c_init, least=0, most=2**REGISTER_BITS - 1)
    length = SKIPPED_BITS + whole_number("length", length, least=0, most=MOST_BITS)
    both = _shift_register(1, (0, 3), length) ^ _shift_register(c_init, (0, 1, 2, 3), length)
    return both[SKIPPED_BITS:]


def scrambling(user: int, length: int) -> UInt8[np.ndarray, " length"]:
    """TS 38.211, 6.3.1.1, in cell 0, for users whose identities count from 1."""
    return gold_sequence((user + 1) * 2**15, length)


def gold_qpsk(symbol: int, length: int) -> Complex[np.ndarray, " length"]:
    """The DMRS of this OFDM symbol without transform precoding: 6.4.1.1.1.1, slot 0 and cell 0."""
    signs = 1.0 - 2 * gold_sequence((symbol + 1) * 2**17, 2 * length)
    return (signs[::2] + 1j * signs[1::2]) / math.sqrt(2)


def low_papr_sequence(length: int) -> Complex[np.ndarray, " length"]:
    """The DMRS with transform precoding: 5.2.2, in sequence group 0."""
    n = np.arange(length)
    if length in _SHORT_PHASES:
        cycles = np.array(_SHORT_PHASES[length].split(), int) / 8
    elif length < SHORTEST_ZADOFF_CHU:
        cycles = -(n + 1) * (n + 2) / 62
    else:
        prime = next(
            p for p in range(length - 1, 1, -1) if all(p % np.arange(2, math.isqrt(p) + 1))
        )
        root, m = math.floor(prime / 31 + 0.5), n % prime
        cycles = -(m * (m + 1) // 2 % prime * root % prime) / prime
    return np.exp(2j * np.pi * cycles)
