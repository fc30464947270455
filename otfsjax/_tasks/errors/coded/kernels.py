"""One coded frame, in four kernels: draw the messages, send, detect, and decode.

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
from otfsjax._channel.taps import shift_origin
from otfsjax._coding.codec import SoftBuffer, decide_bits
from otfsjax._coding.decoder import STRONGEST_LLR
from otfsjax._linalg.precision import in_precision
from otfsjax._linalg.products import abs2, outer, row_of, take
from otfsjax._linalg.strategy import compute_once, each, each_wanted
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
    """What HARQ keeps of each user's block at each SNR."""

    buffer: Float[AnyArray, "*frames cells"]
    is_open: Bool[AnyArray, "*frames"]  # it is still wrong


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


def detect(
    frame: tuple[Drawn, tuple[Symbols, ...], Attempt | None],
    constants: tuple[Shared, Integer[Array, " snrs"], Wanted],
) -> tuple[Soft, Diagnosis]:
    """The frame has several sets of data, and each SNR the index of its own."""
    (drawn, data, attempt), (shared, data_of_snr, wanted) = frame, constants
    paths, keys = drawn.paths, derive_keys(shared.seed, drawn.number)
    if attempt:
        paths = shift_origin(paths, attempt.seconds[None, None], np.zeros((1, 1)))
        wanted &= attempt.is_open
    is_sent = ((data_of_snr == jnp.arange(len(data))[:, None]) & wanted).any(1)
    signals = each_wanted(partial(send_data, shared, paths, keys), jnp.stack(data), is_sent)
    return receive_all(shared, paths, keys, take(signals, data_of_snr), wanted, _in_float32)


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
    frame: tuple[Sent, Soft, Memory | None], constants: tuple[Bicm, Float[Array, " snrs"], Wanted]
) -> tuple[Decoded, Float[Array, "users snrs cells"] | None]:
    """With a memory, it adds to that buffer, decodes the sum, and returns it too."""
    (sent, soft, memory), (bicm, llr_scales, wanted) = frame, constants
    codecs = bicm.codecs
    assert codecs

    def decode_one(
        user: User, sent: Sent, there: tuple[Soft, Float[Array, ""], SoftBuffer | None]
    ) -> tuple[Decoded, SoftBuffer | None]:
        soft, scale, earlier = there
        llrs = bicm.demap(user, soft)
        buffer = codecs.fill_buffer(user, scale * bicm.deinterleave(user, llrs))
        buffer = buffer if earlier is None else buffer + earlier
        message = decide_bits(codecs.decode_buffer(user, buffer))
        is_wrong = (message != sent.message) & codecs.is_message(user)
        decoded = Decoded(count_errors(bicm, user, sent.labels, soft, llrs), is_wrong.sum())
        return decoded, None if earlier is None else buffer

    scales = jnp.broadcast_to(llr_scales, soft.variance.shape[:2])
    if memory is None:
        return _each_user_and_snr(decode_one, sent, (soft, scales, None), wanted[None])
    entries = soft, scales, memory.buffer
    return _each_user_and_snr(decode_one, sent, entries, wanted[None] & memory.is_open)
