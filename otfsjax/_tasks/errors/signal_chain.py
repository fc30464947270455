"""One frame of the whole uplink: from random bits, through the channel, to counted errors."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Integer, Key

from otfsjax._base.types import AnyArray, Output
from otfsjax._channel.model import FRAMES, PROBES, DrawIndex, Drawn, key_of
from otfsjax._channel.paths import Paths
from otfsjax._linalg.precision import in_precision
from otfsjax._linalg.products import row_of
from otfsjax._linalg.strategy import each, each_wanted
from otfsjax._receiver.base import AirInterface, AtSnr, Diagnosis, Receiver, SnrIndex, Soft
from otfsjax._receiver.demapper import Judgement, judged
from otfsjax._transmitter import qam
from otfsjax._uplink.waveform import ReceivedSymbols, Symbols, User

Seed = Integer[AnyArray, ""]
Wanted = Bool[Array, " snrs"]  # an SNR that is not wanted is skipped, and gives zeros


class SignalChain(NamedTuple):
    seed: Seed
    air: AirInterface
    receiver: Receiver


class Counted(NamedTuple):
    """Each array runs over users and SNRs."""

    judgement: Judgement
    diagnosis: Diagnosis


def frame_keys(seed: Seed, number: DrawIndex) -> Key[Array, " 2"]:
    """For a frame's bits, and for its noise. All SNRs share both."""
    return jax.random.split(key_of(seed, FRAMES, number))


def arriving(air: AirInterface, paths: Paths, data: Symbols) -> ReceivedSymbols:
    """Of data of unit energy: at 0 dB, and without noise."""
    frame = air.frame
    symbols = data.astype(frame.pilots.dtype) * frame.amplitude + frame.pilots
    return air.waveform.propagate(in_precision(paths, air.rho.dtype), symbols)


def detections(
    signal_chain: SignalChain,
    drawn: Drawn,
    signal: Complex[Array, "#snrs users antennas symbols"],
    wanted: Wanted,
    outcome: Callable[[User, Soft], Output],
) -> tuple[Output, Diagnosis]:
    """The ``outcome`` of each user's soft symbols at each SNR. The signal is that at 0 dB."""
    seed, air, receiver = signal_chain
    drawn = in_precision(drawn, air.rho.dtype)
    _, for_noise = frame_keys(seed, drawn.number)
    noise = air.waveform.noise(for_noise, antennas=signal.shape[2])
    for_user = receiver.for_draw(air, drawn.paths, key_of(seed, PROBES, drawn.number))

    def at_snr(user: User, detect: AtSnr, snr: SnrIndex) -> tuple[Output, Diagnosis]:
        soft, diagnosis = detect(snr)
        return outcome(user, soft), diagnosis

    def one_user(user: User) -> tuple[Output, Diagnosis]:
        received = jnp.sqrt(air.rho)[:, None, None] * signal[:, user] + noise[user][None]
        detect = for_user(user, received)
        return each_wanted(partial(at_snr, user, detect), jnp.arange(len(wanted)), wanted)

    return each(one_user, jnp.arange(len(noise)))


def random_levels(signal_chain: SignalChain, number: DrawIndex) -> qam.Sent:
    for_bits, _ = frame_keys(signal_chain.seed, number)
    return qam.random_levels(for_bits, signal_chain.air.bits, signal_chain.air.frame.order.shape)


def frame_errors(drawn: Drawn, shared: tuple[SignalChain, Wanted]) -> Counted:
    """Without a code."""
    signal_chain, wanted = shared
    air, sent = signal_chain.air, random_levels(signal_chain, drawn.number)

    def judge(user: User, soft: Soft) -> Judgement:
        return judged(air.bits, sent[user], row_of(air.frame.is_data, user), soft)

    signal = arriving(air, drawn.paths, qam.mapped(air.bits, sent))
    return Counted(*detections(signal_chain, drawn, signal[None], wanted, judge))
