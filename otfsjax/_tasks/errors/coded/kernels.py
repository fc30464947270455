"""One coded frame, in four kernels: draw the messages, send, detect, and decode.

A turbo round takes two more, `feed_back` and `detect_again`, and then decodes again.

Random numbers and the detector compile slowly and know nothing of the code, so codes share them.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Integer, PyTree, UInt8

from otfsjax._base.types import AnyArray, Output
from otfsjax._channel.model import DrawIndex, Drawn
from otfsjax._channel.taps import AnyPaths, shift_origin
from otfsjax._coding.codec import SoftBuffer, decide_bits
from otfsjax._coding.decoder import STRONGEST_LLR
from otfsjax._linalg.precision import in_precision
from otfsjax._linalg.products import abs2, outer, row_of, take
from otfsjax._linalg.strategy import compute_once, each, each_wanted
from otfsjax._link.bicm import Bicm
from otfsjax._receiver.soft import Soft
from otfsjax._receiver.turbo.feedback import Feedback
from otfsjax._tasks.errors.frames import (
    Reception,
    Seed,
    Shared,
    Wanted,
    derive_keys,
    draw_uncoded,
    receive_all,
    send_data,
)
from otfsjax._tasks.errors.rounds import Flags, take_round
from otfsjax._tasks.errors.scores import Errors, count_errors, information, sign_llrs
from otfsjax._transmitter.constellation import Llrs
from otfsjax._uplink.waveform import Symbols, User

# Honest soft bits do best at the first. A detector may be too sure of itself, or not sure enough.
TRIED_SCALES = 2.0 ** np.array([0, 2, 1, 0.5, -0.5, -1, -1.5, -2, -3, -4, -6, -8])

LARGEST_ESTIMATE = 1e15  # beyond, a symbol is all noise, and float32 might overflow

Octets = UInt8[Array, "users octets"]


class Sent(NamedTuple):
    message: UInt8[Array, "*users room"]
    labels: Integer[Array, "*users symbols"]
    data: Complex[Array, "*users symbols"]


class Decoded(NamedTuple):
    """A coded frame's errors, over users and SNRs."""

    errors: Errors  # before the decoder
    wrong_bits: Integer[Array, "*frames"]  # of the message


class Attempt(NamedTuple):
    """One of HARQ's transmissions of a draw, as its detector sees it."""

    seconds: Float[AnyArray, "*draws"]  # since the first
    is_open: Bool[AnyArray, "*draws snrs"]  # some user's block is still wrong


class Memory(NamedTuple):
    """What is known of each user's block at each SNR before it is decoded."""

    buffer: Float[AnyArray, "*frames cells"] | None  # of HARQ's earlier transmissions
    is_open: Bool[AnyArray, "*frames"]  # it is still wrong


class Lesson(NamedTuple):
    """What the decoder tells a turbo receiver."""

    crc_holds: Bool[Array, "*frames"]
    extrinsic: Float[Array, "*frames bits symbols"]


class Decoding(NamedTuple):
    decoded: Decoded
    buffer: Float[Array, "*frames cells"] | None  # with this transmission, under HARQ
    lesson: Lesson | None


def draw_messages(users: int, room: int, number: DrawIndex, seed: Seed) -> Octets:
    """A shorter message is the start of a longer one, so the room changes no result."""
    for_bits = derive_keys(seed, number).bits

    def one_user(user: User) -> UInt8[Array, " octets"]:
        return jax.random.bits(jax.random.fold_in(for_bits, user), (room // 8,), jnp.uint8)

    return jax.vmap(one_user)(jnp.arange(users))


def send_blocks(messages: Octets, bicm: Bicm) -> Sent:
    def one_user(user: User) -> Sent:
        message = jnp.unpackbits(row_of(messages, user)[: bicm.room // 8])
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


def _paths_then(drawn: Drawn, attempt: Attempt | None) -> AnyPaths:
    if attempt is None:
        return drawn.paths
    return shift_origin(drawn.paths, attempt.seconds[None, None], np.zeros((1, 1)))


def detect(
    frame: tuple[Drawn, tuple[Symbols, ...], Attempt | None],
    constants: tuple[Shared, Integer[Array, " snrs"], Wanted],
) -> Reception:
    """The frame has several sets of data, and each SNR the index of its own."""
    (drawn, data, attempt), (shared, data_of_snr, wanted) = frame, constants
    paths, keys = _paths_then(drawn, attempt), derive_keys(shared.seed, drawn.number)
    if attempt:
        wanted &= attempt.is_open
    is_sent = ((data_of_snr == jnp.arange(len(data))[:, None]) & wanted).any(1)
    signals = each_wanted(partial(send_data, shared, paths, keys), jnp.stack(data), is_sent)
    return receive_all(shared, paths, keys, take(signals, data_of_snr), wanted, _in_float32)


def feed_back(
    is_linear: bool,
    frame: tuple[Soft, Lesson, Flags],
    constants: tuple[Bicm, Float[Array, " snrs"]],
) -> Feedback:
    """For all users at each SNR where one is open, from soft bits at the decoder's scale."""
    (soft, lesson, is_open), (bicm, llr_scales) = frame, constants

    def one_user(own: tuple[User, Soft, Lesson]) -> Feedback:
        user, (estimate, variance), lesson = own

        def at_snr(there: tuple[Soft, Llrs]) -> Feedback:
            return bicm.feed_back(user, *there, is_linear)

        by_snr = Soft(estimate, variance / llr_scales[:, None]), lesson.extrinsic
        return each_wanted(at_snr, by_snr, is_open.any(0))

    return each(one_user, (jnp.arange(len(is_open)), soft, lesson))


def detect_again(
    frame: tuple[Drawn, Attempt | None, Reception, Feedback, Flags, Flags], shared: Shared
) -> Reception:
    drawn, attempt, before, feedback, is_open, is_fresh = frame
    after = take_round(shared, _paths_then(drawn, attempt), before, feedback, is_open, is_fresh)
    return after._replace(outcome=_in_float32(0, after.outcome))


def _each_user_and_snr(
    function: Callable[[User, Sent, PyTree], Output],
    sent: Sent,
    entries: PyTree,
    wanted: Bool[Array, "#users snrs"],
) -> Output:
    """Map over ``entries``, whose arrays run over the users and then the SNRs."""

    def one_user(own: tuple[User, Sent, PyTree]) -> Output:
        user, sent, by_snr = own
        is_wanted = row_of(wanted, user if len(wanted) > 1 else 0)
        return each_wanted(partial(function, user, sent), by_snr, is_wanted)

    return each(one_user, (jnp.arange(len(sent.labels)), sent, entries))


def weigh(
    frame: tuple[Sent, Soft], constants: tuple[Bicm, Wanted]
) -> Float[Array, "users snrs scales"]:
    """The information in the soft bits as the decoder would take them, at each of the scales."""
    bicm, wanted = constants

    def weigh_one(user: User, sent: Sent, soft: Soft) -> Float[Array, " scales"]:
        signed = sign_llrs(sent.labels, compute_once(bicm.demap(user, soft)))
        scaled = outer(TRIED_SCALES.astype(signed.dtype), signed)
        return information(jnp.clip(scaled, -STRONGEST_LLR, STRONGEST_LLR))

    return _each_user_and_snr(weigh_one, *frame, wanted[None])


def decode(
    teaches: bool,
    frame: tuple[Sent, Soft, Memory | None],
    constants: tuple[Bicm, Float[Array, " snrs"], Wanted],
) -> Decoding:
    """It adds to any buffer and decodes the sum. If it ``teaches``, it gives a lesson too."""
    (sent, soft, memory), (bicm, llr_scales, wanted) = frame, constants
    codecs = bicm.codecs
    assert codecs

    def decode_one(
        user: User, sent: Sent, there: tuple[Soft, Float[Array, ""], SoftBuffer | None]
    ) -> Decoding:
        soft, scale, earlier = there
        llrs, lesson = bicm.demap(user, soft), None
        coded = scale * bicm.deinterleave(user, llrs)
        buffer = codecs.fill_buffer(user, coded)
        buffer = buffer if earlier is None else buffer + earlier
        if teaches:
            beliefs, crc_holds, extrinsic = codecs.decode_softly(user, buffer, coded)
            lesson = Lesson(crc_holds, bicm.interleave(user, extrinsic))
        else:
            beliefs = codecs.decode_buffer(user, buffer)
        is_wrong = (decide_bits(beliefs) != sent.message) & codecs.is_message(user)
        decoded = Decoded(count_errors(bicm, user, sent.labels, soft, llrs), is_wrong.sum())
        return Decoding(decoded, None if earlier is None else buffer, lesson)

    scales = jnp.broadcast_to(llr_scales, soft.variance.shape[:2])
    if memory is None:
        return _each_user_and_snr(decode_one, sent, (soft, scales, None), wanted[None])
    entries = soft, scales, memory.buffer
    return _each_user_and_snr(decode_one, sent, entries, wanted[None] & memory.is_open)
