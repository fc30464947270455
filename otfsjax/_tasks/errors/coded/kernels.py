"""One coded frame, in three kernels: send, detect, and decode.

The detector compiles slowly and knows nothing of the code, so all codes share it.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Integer, Key, UInt8

from otfsjax._base.types import AnyArray, Output
from otfsjax._channel.law import DrawIndex, Drawn
from otfsjax._coding import codec
from otfsjax._coding.decoder import STRONGEST_LLR
from otfsjax._coding.segmentation import Segmentation
from otfsjax._linalg.products import row_of
from otfsjax._linalg.strategy import each, each_wanted
from otfsjax._receiver.base import Diagnosis, SnrIndex, Soft
from otfsjax._receiver.demapper import Judgement, information, judged, nr_llrs, signed_llrs
from otfsjax._tasks.errors.signal_chain import Seed, SignalChain, Wanted, detections, frame_keys
from otfsjax._transmitter import qam
from otfsjax._uplink.waveform import Symbols, User

# Honest soft bits do best at the first. A detector may be too sure of itself, or not sure enough.
TRIED_SCALES = 2.0 ** np.array([0, 2, 1, 0.5, -0.5, -1, -1.5, -2, -3, -4, -6, -8])

Blocks = tuple[Segmentation, ...]  # one for each user
IsData = Bool[AnyArray, "users symbols"]


class Sending(NamedTuple):
    messages: UInt8[Array, "users longest"]  # each user's own comes first
    levels: Integer[Array, "users symbols axes"]
    data: Symbols


class Decoded(NamedTuple):
    """Each array runs over users and SNRs."""

    judgement: Judgement  # before the decoder
    wrong_bits: Integer[Array, "*frames"]  # of the message


def _for_own_block(
    blocks: Blocks, user: User, function: Callable[[Segmentation], Output]
) -> Output:
    distinct = list(dict.fromkeys(blocks))
    branch = jnp.array([distinct.index(block) for block in blocks])[user]
    return lax.switch(branch, [partial(function, block) for block in distinct])


def _random_messages(key: Key[Array, ""], blocks: Blocks) -> UInt8[Array, "users longest"]:
    """Every size is a whole number of bytes."""
    shape = len(blocks), max(block.size for block in blocks) // 8
    return jnp.unpackbits(jax.random.bits(key, shape, jnp.uint8), -1)


def send_blocks(blocks: Blocks, symbols: int, number: DrawIndex, seed: Seed) -> Sending:
    for_bits, _ = frame_keys(seed, number)
    messages, bits = _random_messages(for_bits, blocks), blocks[0].bits

    def levels_of(user: User, block: Segmentation) -> qam.Sent:
        coded = codec.encode(block, messages[user, : block.size])
        levels = qam.nr_levels(bits, coded.reshape(-1, bits))
        return jnp.pad(levels, ((0, symbols - block.symbols), (0, 0)))  # the data come first

    levels = each(
        lambda user: _for_own_block(blocks, user, partial(levels_of, user)), jnp.arange(len(blocks))
    )
    return Sending(messages, levels, qam.mapped(bits, levels))


def send_random(bits: int, shape: tuple[int, int], number: DrawIndex, seed: Seed) -> Sending:
    """Symbols that carry no message."""
    for_bits, _ = frame_keys(seed, number)
    levels = qam.random_levels(for_bits, bits, shape)
    return Sending(jnp.zeros((len(levels), 0), jnp.uint8), levels, qam.mapped(bits, levels))


def detect(
    frame: tuple[Drawn, tuple[Symbols, ...]], shared: tuple[SignalChain, Wanted]
) -> tuple[Soft, Diagnosis]:
    """The frame has the data of each SNR, or the same for all."""
    (drawn, data), (signal_chain, wanted) = frame, shared
    return detections(signal_chain, drawn, jnp.stack(data), wanted, lambda _, soft: soft)


def _each_user_and_snr(
    function: Callable[[User, SnrIndex, Soft], Output], softs: Soft, wanted: Wanted
) -> Output:
    def at_snr(user: User, snr: SnrIndex) -> Output:
        return function(user, snr, row_of(row_of(softs, user), snr))

    def one_user(user: User) -> Output:
        return each_wanted(partial(at_snr, user), jnp.arange(len(wanted)), wanted)

    return each(one_user, jnp.arange(len(softs.estimate)))


def weigh(
    bits: int, frame: tuple[Sending, Soft], shared: tuple[IsData, Wanted]
) -> Float[Array, "users snrs scales"]:
    """The information in the soft bits as the decoder would take them, at each of the scales."""
    (sending, softs), (is_data, wanted) = frame, shared

    def weighed(user: User, _: SnrIndex, soft: Soft) -> Float[Array, " scales"]:
        signed = signed_llrs(bits, sending.levels[user], row_of(is_data, user), soft)
        scaled = TRIED_SCALES.astype(signed.dtype)[:, None] * signed[None]
        return information(jnp.clip(scaled, -STRONGEST_LLR, STRONGEST_LLR))

    return _each_user_and_snr(weighed, softs, wanted)


def decode(
    blocks: Blocks,
    frame: tuple[Sending, Soft],
    shared: tuple[IsData, Float[Array, " snrs"], Wanted],
) -> Decoded:
    (sending, softs), (is_data, llr_scales, wanted) = frame, shared
    bits = blocks[0].bits

    def decoded(user: User, snr: SnrIndex, soft: Soft) -> Decoded:
        llrs = llr_scales[snr] * nr_llrs(bits, soft)

        def wrong_bits(block: Segmentation) -> Integer[Array, ""]:
            message, _ = codec.decode(block, llrs[: block.symbols].ravel())
            return (message != sending.messages[user, : block.size]).sum()

        judgement = judged(bits, sending.levels[user], row_of(is_data, user), soft)
        return Decoded(judgement, _for_own_block(blocks, user, wrong_bits))

    return _each_user_and_snr(decoded, softs, wanted)
