"""One coded frame, in three kernels: send, detect, and decode.

The detector compiles slowly and knows nothing of the code, so all codes share it.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Integer, PyTree, UInt8

from otfsjax._base.types import Output
from otfsjax._channel.model import DrawIndex, Drawn
from otfsjax._coding.codec import decide_bits
from otfsjax._coding.decoder import STRONGEST_LLR
from otfsjax._linalg.precision import in_precision
from otfsjax._linalg.products import abs2, outer, take
from otfsjax._linalg.strategy import each, each_wanted
from otfsjax._link.bicm import Bicm
from otfsjax._receiver.soft import Soft
from otfsjax._tasks.errors.frames import (
    Diagnosis,
    Seed,
    Shared,
    Wanted,
    derive_keys,
    draw_uncoded,
    receive_all,
    send_data,
)
from otfsjax._tasks.errors.scores import Errors, count_errors, information, sign_llrs
from otfsjax._uplink.waveform import Symbols, User

# Honest soft bits do best at the first. A detector may be too sure of itself, or not sure enough.
TRIED_SCALES = 2.0 ** np.array([0, 2, 1, 0.5, -0.5, -1, -1.5, -2, -3, -4, -6, -8])

LARGEST_ESTIMATE = 1e15  # beyond, a symbol is all noise, and float32 might overflow


class Sent(NamedTuple):
    message: UInt8[Array, "*users room"]
    labels: Integer[Array, "*users symbols"]
    data: Complex[Array, "*users symbols"]


class Decoded(NamedTuple):
    """A coded frame's errors, over users and SNRs."""

    errors: Errors  # before the decoder
    wrong_bits: Integer[Array, "*frames"]  # of the message


def send_blocks(number: DrawIndex, constants: tuple[Bicm, Seed]) -> Sent:
    bicm, seed = constants
    for_bits = derive_keys(seed, number).bits

    def one_user(user: User) -> Sent:
        # A shorter message is the start of a longer one, so the room changes no result.
        octets = jax.random.bits(jax.random.fold_in(for_bits, user), (bicm.room // 8,), jnp.uint8)
        message = jnp.unpackbits(octets)
        labels = bicm.encode(user, message)
        return Sent(message, labels, bicm.map(labels))

    return each(one_user, jnp.arange(len(bicm.is_data)))


def send_random(number: DrawIndex, constants: tuple[Bicm, Seed]) -> Sent:
    """Send symbols that carry no message."""
    bicm, seed = constants
    labels = draw_uncoded(bicm, derive_keys(seed, number))
    return Sent(jnp.zeros((len(labels), 0), jnp.uint8), labels, bicm.map(labels))


def _in_float32(_: User, soft: Soft) -> Soft:
    """Round to the decoder's precision, in which the demapper is several times as quick."""
    estimate = jnp.where(abs2(soft.estimate) > LARGEST_ESTIMATE**2, 0, soft.estimate)
    return in_precision(Soft(estimate, soft.variance), np.float32)


def detect(
    frame: tuple[Drawn, tuple[Symbols, ...]],
    constants: tuple[Shared, Integer[Array, " snrs"], Wanted],
) -> tuple[Soft, Diagnosis]:
    """The frame has several sets of data, and each SNR the index of its own."""
    (drawn, data), (shared, data_of_snr, wanted) = frame, constants
    is_sent = ((data_of_snr == jnp.arange(len(data))[:, None]) & wanted).any(1)
    paths, keys = drawn.paths, derive_keys(shared.seed, drawn.number)
    signals = each_wanted(partial(send_data, shared, paths, keys), jnp.stack(data), is_sent)
    return receive_all(shared, paths, keys, take(signals, data_of_snr), wanted, _in_float32)


def _each_user_and_snr(
    function: Callable[[User, Sent, Soft, PyTree], Output],
    frame: tuple[Sent, Soft],
    by_snr: PyTree,
    wanted: Wanted,
) -> Output:
    def one_user(entries: tuple[User, Sent, Soft]) -> Output:
        user, sent, softs = entries

        def at_snr(there: tuple[Soft, PyTree]) -> Output:
            return function(user, sent, *there)

        return each_wanted(at_snr, (softs, by_snr), wanted)

    return each(one_user, (jnp.arange(len(frame[0].labels)), *frame))


def weigh(
    frame: tuple[Sent, Soft], constants: tuple[Bicm, Wanted]
) -> Float[Array, "users snrs scales"]:
    """The information in the soft bits as the decoder would take them, at each of the scales."""
    bicm, wanted = constants

    def weigh_one(user: User, sent: Sent, soft: Soft, _: None) -> Float[Array, " scales"]:
        signed = sign_llrs(sent.labels, bicm.demap(user, soft))
        scaled = outer(TRIED_SCALES.astype(signed.dtype), signed)
        return information(jnp.clip(scaled, -STRONGEST_LLR, STRONGEST_LLR))

    return _each_user_and_snr(weigh_one, frame, None, wanted)


def decode(
    frame: tuple[Sent, Soft], constants: tuple[Bicm, Float[Array, " snrs"], Wanted]
) -> Decoded:
    bicm, llr_scales, wanted = constants

    def decode_one(user: User, sent: Sent, soft: Soft, scale: Float[Array, ""]) -> Decoded:
        assert bicm.codecs
        llrs = bicm.demap(user, soft)
        message = decide_bits(bicm.decode(user, scale * bicm.deinterleave(user, llrs)))
        is_wrong = (message != sent.message) & bicm.codecs.is_message(user)
        return Decoded(count_errors(bicm, user, sent.labels, soft, llrs), is_wrong.sum())

    return _each_user_and_snr(decode_one, frame, llr_scales, wanted)
