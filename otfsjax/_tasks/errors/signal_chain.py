"""One frame of the whole uplink: from random bits, through the channel, to counted errors."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Integer

from otfsjax._base.types import AnyArray
from otfsjax._channel.law import FRAMES, PROBES, Drawn, key_of
from otfsjax._linalg.precision import in_precision
from otfsjax._linalg.products import row_of
from otfsjax._linalg.strategy import each, each_wanted
from otfsjax._receiver.base import AirInterface, AtSnr, Diagnosis, Received, Receiver, SnrIndex
from otfsjax._receiver.demapper import Judgement, judged
from otfsjax._transmitter import qam
from otfsjax._transmitter.qam import Sent
from otfsjax._uplink.waveform import User


class SignalChain(NamedTuple):
    seed: Integer[AnyArray, ""]
    air: AirInterface
    receiver: Receiver


class Counted(NamedTuple):
    """Each array runs over users and SNRs."""

    judgement: Judgement
    diagnosis: Diagnosis


def transmit(signal_chain: SignalChain, drawn: Drawn) -> tuple[Sent, Received]:
    """The levels that all users send, and what all receivers get."""
    air, frame = signal_chain.air, signal_chain.air.frame
    for_bits, for_noise = jax.random.split(key_of(signal_chain.seed, FRAMES, drawn.number))
    sent = qam.random_levels(for_bits, air.bits, frame.order.shape)
    symbols = qam.mapped(air.bits, sent).astype(frame.pilots.dtype) * frame.amplitude + frame.pilots
    signal = air.waveform.propagate(drawn.paths, symbols)
    noise = air.waveform.noise(for_noise, antennas=signal.shape[1])
    return sent, Received(signal, noise)


def frame_errors(drawn: Drawn, shared: tuple[SignalChain, Bool[Array, " snrs"]]) -> Counted:
    """An SNR that is not wanted is skipped, and gives zeros."""
    signal_chain, wanted = shared
    air = signal_chain.air
    drawn = in_precision(drawn, air.rho.dtype)
    sent, received = transmit(signal_chain, drawn)
    for_user = signal_chain.receiver.for_draw(
        air, drawn.paths, key_of(signal_chain.seed, PROBES, drawn.number)
    )

    def at_snr(user: User, detect: AtSnr, snr: SnrIndex) -> Counted:
        soft, diagnosis = detect(snr)
        is_data = row_of(air.frame.is_data, user)
        return Counted(judged(air.bits, sent[user], is_data, soft), diagnosis)

    def one_user(user: User) -> Counted:
        detect = for_user(user, row_of(received, user))
        return each_wanted(partial(at_snr, user, detect), jnp.arange(len(wanted)), wanted)

    return each(one_user, jnp.arange(len(sent)))
