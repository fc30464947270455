"""Turbo rounds on a seed's frames, for every user at every SNR that is still open."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Integer

from otfsjax._base.types import Tree
from otfsjax._channel.model import Drawn
from otfsjax._channel.taps import AnyPaths, DelayTaps
from otfsjax._linalg.precision import in_precision
from otfsjax._linalg.products import abs2, choose, row_of
from otfsjax._linalg.strategy import each, each_wanted
from otfsjax._link.bicm import Bicm
from otfsjax._receiver.estimators.base import Rho
from otfsjax._receiver.soft import Soft
from otfsjax._receiver.turbo.feedback import Feedback
from otfsjax._tasks.errors.frames import (
    Counted,
    Reception,
    Shared,
    Wanted,
    derive_keys,
    draw_uncoded,
    receive_all,
    send_data,
)
from otfsjax._tasks.errors.scores import Errors, count_errors
from otfsjax._uplink.waveform import User

Flags = Bool[Array, "users snrs"]


def _swap(tree: Tree) -> Tree:
    """Between users by SNRs, and SNRs by users."""
    return jax.tree.map(lambda field: field.swapaxes(0, 1), tree)


def _squared_error(
    shared: Shared, truth: AnyPaths, estimate: DelayTaps, user: User
) -> Float[Array, ""]:
    """A sample of |H_hat - H|^2. It is the only use of the truth, and no receiver sees it."""
    assert shared.rounds
    waveform, probe = shared.transceiver.air.waveform, row_of(shared.rounds.probes[0], user)
    true, estimated = (
        waveform.symbol_operator(user, row_of(channel, user)).apply_unwhitened(probe)
        for channel in (DelayTaps.of_paths(truth), estimate)
    )
    return abs2(estimated - true).sum()


def take_round(
    shared: Shared,
    truth: AnyPaths,
    before: Reception,
    feedback: Feedback,
    is_open: Flags,
    is_fresh: Flags,
) -> Reception:
    """Its outcome is the soft symbols. The flags are those of `Rounds.take`."""
    rounds, transceiver = shared.rounds, shared.transceiver
    truth, feedback = in_precision((truth, feedback), shared.rho.dtype)
    assert rounds

    def at_snr(there: tuple[Rho, Reception, Feedback, Array, Array]) -> Reception:
        rho, (soft, diagnosis, heard), feedback, is_open, is_fresh = there
        assert heard
        heard, detected, is_refined, is_faulty = rounds.take(
            transceiver, shared.constellation, rho, heard, feedback, is_open, is_fresh
        )
        faults = {"csi": is_faulty, "detector": detected.is_faulty}
        diagnosis = diagnosis._replace(
            faults={key: old | faults.get(key, False) for key, old in diagnosis.faults.items()},
            is_converged=diagnosis.is_converged & (detected.is_converged | ~is_open),
            rounds=diagnosis.rounds + is_open,
        )
        if transceiver.estimator:
            score = partial(_squared_error, shared, truth, heard.channel)
            error = each_wanted(score, jnp.arange(len(is_refined)), is_refined)
            diagnosis = diagnosis._replace(
                squared_error=jnp.where(is_refined, error, diagnosis.squared_error)
            )
        new = in_precision(detected.soft, soft.variance.dtype)
        return Reception(choose(is_open, new, soft), diagnosis, heard)

    by_snr = shared.rho, *_swap((before, feedback, is_open, is_fresh))
    after = _swap(each_wanted(at_snr, by_snr, is_open.any(0)))
    return choose(jnp.broadcast_to(is_open.any(0), is_open.shape), after, before)


def errors_after_rounds(
    drawn: Drawn, constants: tuple[Shared, Bicm, Wanted, Integer[Array, ""]]
) -> Counted:
    """`frame_errors` with so many turbo rounds. Without a code, nothing tells a frame to stop."""
    shared, bicm, wanted, count = constants
    assert shared.rounds
    keys, is_linear = derive_keys(shared.seed, drawn.number), shared.rounds.is_linear
    labels = draw_uncoded(bicm, keys)
    users, is_open = jnp.arange(len(labels)), jnp.broadcast_to(wanted, (len(labels), len(wanted)))

    def feed_back(own: tuple[User, Soft]) -> Feedback:
        user, by_snr = own
        of_user = partial(bicm.feed_back, user, extrinsic=None, is_linear=is_linear)
        return each_wanted(of_user, by_snr, wanted)

    def one_round(_: Integer[Array, ""], before: Reception) -> Reception:
        feedback = each(feed_back, (users, before.outcome))
        return take_round(shared, drawn.paths, before, feedback, is_open, is_open)

    def count_all(own: tuple[User, Soft]) -> Errors:
        user, by_snr = own

        def count_one(soft: Soft) -> Errors:
            return count_errors(bicm, user, labels[user], soft, bicm.demap(user, soft))

        return each_wanted(count_one, by_snr, wanted)

    signal = send_data(shared, drawn.paths, keys, bicm.map(labels))
    first = receive_all(shared, drawn.paths, keys, signal[None], wanted, lambda _, soft: soft)
    last = lax.fori_loop(0, count, one_round, first)
    return Counted(each(count_all, (users, last.outcome)), last.diagnosis)
