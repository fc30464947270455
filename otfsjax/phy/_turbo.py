"""The turbo rounds of `Link.receive`: a frame's loop around the blocks of ``_steps.py``."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from otfsjax._linalg.products import choose, row_of
from otfsjax._linalg.strategy import each, each_wanted
from otfsjax._link.bicm import Bicm
from otfsjax._link.rounds import Heard
from otfsjax._receiver.estimators.base import ChannelEstimate
from otfsjax._receiver.soft import Soft
from otfsjax._receiver.turbo.feedback import Feedback
from otfsjax._uplink.waveform import ReceivedSymbols, User
from otfsjax.phy._steps import Blocks, PerBit, SnrDb, resize, spoil


class _Decoded(NamedTuple):
    llrs: Float[Array, "*users room"]
    is_open: Bool[Array, "*users"]  # its CRC fails, or it has none
    feedback: Feedback


class _State(NamedTuple):
    heard: Heard
    decoded: _Decoded
    is_fresh: Bool[Array, " users"]


def _decode(bicm: Bicm, is_linear: bool, softs: Soft, user: User) -> _Decoded:
    soft = row_of(softs, user)
    llrs = bicm.deinterleave(user, bicm.demap(user, soft))
    is_open, extrinsic = jnp.array(True), None
    if codecs := bicm.codecs:
        llrs, crc_holds, added = codecs.decode_softly(user, codecs.fill_buffer(user, llrs), llrs)
        is_open, extrinsic = ~crc_holds, bicm.interleave(user, added)
    return _Decoded(llrs, is_open, bicm.feed_back(user, soft, extrinsic, is_linear))


def take_rounds(
    count: int,
    bits: int,
    blocks: Blocks,
    received: ReceivedSymbols,
    estimate: ChannelEstimate,
    snr_db: SnrDb,
    soft: Soft,
) -> PerBit:
    """From the first estimate and detection to the messages' LLRs."""
    (bicm, transceiver, rounds), users = blocks, blocks.users
    assert rounds
    take = partial(rounds.take, transceiver, bicm.constellation, blocks.rho(snr_db))
    decode = partial(_decode, bicm, rounds.is_linear)

    def one_round(state: _State) -> _State:
        heard, before, is_fresh = state
        heard, detected, _, is_faulty = take(heard, before.feedback, before.is_open, is_fresh)
        decoded = each_wanted(partial(decode, detected.soft), users, before.is_open)
        decoded = choose(before.is_open, decoded, before)
        has_failed = jnp.any(is_faulty | detected.is_faulty) | jnp.isnan(before.llrs).any()
        return _State(heard, decoded._replace(llrs=spoil(has_failed, decoded.llrs)), before.is_open)

    def unless_done(state: _State, _: None) -> tuple[_State, None]:
        return lax.cond(state.decoded.is_open.any(), one_round, lambda same: same, state), None

    by_user = users, blocks.arrange(received), estimate.delay_taps
    heard = each(lambda own: rounds.start(*own), by_user)
    padded = Soft(*(resize(field, bicm.is_data.shape[1]) for field in soft))
    first = each(partial(decode, padded.where(jnp.asarray(bicm.is_data))), users)
    start = _State(heard, first, jnp.ones_like(first.is_open))
    return resize(lax.scan(unless_done, start, length=count)[0].decoded.llrs, bits)
