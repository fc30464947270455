"""One coded frame, in three kernels: send, detect, and decode.

The detector compiles slowly and knows nothing of the code, so all codes share it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import register_dataclass
from jaxtyping import Array, Bool, Complex, Float, Integer, UInt8

from otfsjax._base.types import AnyArray, Output
from otfsjax._channel.model import DrawIndex, Drawn
from otfsjax._coding.codec import Codec, codec_of
from otfsjax._coding.decoder import STRONGEST_LLR
from otfsjax._coding.segmentation import Segmentation
from otfsjax._linalg.precision import in_precision
from otfsjax._linalg.products import abs2, outer, row_of, take
from otfsjax._linalg.strategy import each, each_wanted
from otfsjax._receiver.base import Diagnosis, SnrIndex, Soft
from otfsjax._receiver.demapper import Judgement, information, judged, nr_llrs, signed_llrs
from otfsjax._tasks.errors.signal_chain import (
    Seed,
    SignalChain,
    Wanted,
    arriving,
    detections,
    frame_keys,
)
from otfsjax._transmitter import qam
from otfsjax._uplink.waveform import Symbols, User

# Honest soft bits do best at the first. A detector may be too sure of itself, or not sure enough.
TRIED_SCALES = 2.0 ** np.array([0, 2, 1, 0.5, -0.5, -1, -1.5, -2, -3, -4, -6, -8])

LARGEST_ESTIMATE = 1e15  # beyond, a symbol is all noise, and float32 might overflow

IsData = Bool[AnyArray, "users symbols"]
Order = Integer[AnyArray, "users symbols"]


class Sending(NamedTuple):
    message: UInt8[Array, "*users room"]
    levels: Integer[Array, "*users symbols axes"]
    data: Complex[Array, "*users symbols"]


class Decoded(NamedTuple):
    """Each array runs over users and SNRs."""

    judgement: Judgement  # before the decoder
    wrong_bits: Integer[Array, "*frames"]  # of the message


@register_dataclass
@dataclass(frozen=True)
class Codecs:
    """Of one MCS. Users with equally many data symbols share one."""

    bits: int = field(metadata={"static": True})  # in a symbol
    of_user: tuple[int, ...] = field(metadata={"static": True})
    distinct: tuple[Codec, ...]
    places: Order  # in the frame, of each coded symbol
    turns: Order  # the coded symbol in each place

    @classmethod
    def of(cls, blocks: Sequence[Segmentation], places: Order) -> "Codecs":
        distinct = list(dict.fromkeys(blocks))
        codecs = tuple(codec_of(block, places.shape[1]) for block in distinct)
        return cls(
            blocks[0].bits,
            tuple(map(distinct.index, blocks)),
            codecs,
            places,
            np.argsort(places, 1),
        )

    def for_user(self, user: User, function: Callable[[Codec], Output]) -> Output:
        branches = [partial(function, codec) for codec in self.distinct]
        return lax.switch(jnp.array(self.of_user)[user], branches)


def send_blocks(number: DrawIndex, shared: tuple[Codecs, Seed]) -> Sending:
    codecs, seed = shared
    for_bits, _ = frame_keys(seed, number)
    room = max(codec.room for codec in codecs.distinct)

    def one_user(user: User) -> Sending:
        # A shorter message is the start of a longer one, so the room changes no result.
        message = jnp.unpackbits(
            jax.random.bits(jax.random.fold_in(for_bits, user), (room // 8,), jnp.uint8)
        )
        coded = codecs.for_user(user, lambda codec: codec.encode(message[: codec.room]))
        labels = take(coded.reshape(-1, codecs.bits), row_of(codecs.turns, user))
        levels = qam.nr_levels(codecs.bits, labels)
        return Sending(message, levels, qam.mapped(codecs.bits, levels))

    return each(one_user, jnp.arange(len(codecs.of_user)))


def send_random(bits: int, shape: tuple[int, int], number: DrawIndex, seed: Seed) -> Sending:
    """Symbols that carry no message."""
    for_bits, _ = frame_keys(seed, number)
    levels = qam.random_levels(for_bits, bits, shape)
    return Sending(jnp.zeros((len(levels), 0), jnp.uint8), levels, qam.mapped(bits, levels))


def _in_float32(_: User, soft: Soft) -> Soft:
    """It is the decoder's precision, in which the demapper is several times as quick."""
    estimate = jnp.where(abs2(soft.estimate) > LARGEST_ESTIMATE**2, 0, soft.estimate)
    return in_precision(Soft(estimate, soft.variance), np.float32)


def detect(
    frame: tuple[Drawn, tuple[Symbols, ...]],
    shared: tuple[SignalChain, Integer[Array, " snrs"], Wanted],
) -> tuple[Soft, Diagnosis]:
    """The frame has several sets of data, and each SNR the index of its own."""
    (drawn, data), (signal_chain, data_of_snr, wanted) = frame, shared
    is_sent = ((data_of_snr == jnp.arange(len(data))[:, None]) & wanted).any(1)
    signals = each_wanted(
        partial(arriving, signal_chain.air, drawn.paths), jnp.stack(data), is_sent
    )
    return detections(signal_chain, drawn, take(signals, data_of_snr), wanted, _in_float32)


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
        scaled = outer(TRIED_SCALES.astype(signed.dtype), signed)
        return information(jnp.clip(scaled, -STRONGEST_LLR, STRONGEST_LLR))

    return _each_user_and_snr(weighed, softs, wanted)


def decode(
    frame: tuple[Sending, Soft], shared: tuple[Codecs, IsData, Float[Array, " snrs"], Wanted]
) -> Decoded:
    (sending, softs), (codecs, is_data, llr_scales, wanted) = frame, shared

    def decoded(user: User, snr: SnrIndex, soft: Soft) -> Decoded:
        message, levels, _ = row_of(sending, user)
        in_turn = take(nr_llrs(codecs.bits, soft), row_of(codecs.places, user))
        llrs = llr_scales[snr] * in_turn.ravel()
        return Decoded(
            judged(codecs.bits, levels, row_of(is_data, user), soft),
            codecs.for_user(user, lambda codec: codec.wrong_bits(message[: codec.room], llrs)),
        )

    return _each_user_and_snr(decoded, softs, wanted)
