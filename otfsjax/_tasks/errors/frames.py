"""A seed's frames on the link's blocks, for every user at every SNR that is still wanted."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, Integer, Key, PyTree

from otfsjax._base.types import AnyArray
from otfsjax._channel.model import FRAMES, IMPAIRMENTS, PROBES, DrawIndex, Drawn, key_of
from otfsjax._channel.taps import AnyPaths, DelayTaps
from otfsjax._linalg.precision import in_precision
from otfsjax._linalg.products import abs2, row_of
from otfsjax._linalg.strategy import each, each_wanted
from otfsjax._link.bicm import Bicm
from otfsjax._link.rounds import Heard, Rounds
from otfsjax._link.transceiver import Transceiver, add_noise
from otfsjax._receiver.estimators.base import ChannelEstimate, Rho
from otfsjax._receiver.models.base import LinearModel, Probes, Sounding
from otfsjax._receiver.soft import Soft
from otfsjax._tasks.errors.scores import Errors, count_errors
from otfsjax._transmitter.constellation import Constellation
from otfsjax._transmitter.qam import draw_labels
from otfsjax._uplink.operators import ByAntenna
from otfsjax._uplink.waveform import ReceivedSymbols, Symbols, User

Seed = Integer[AnyArray, ""]
Wanted = Bool[Array, " snrs"]  # an SNR that is not wanted is skipped, and gives zeros


class Shared(NamedTuple):
    """What all frames of a job share."""

    seed: Seed
    transceiver: Transceiver
    constellation: Constellation  # as the detector takes it
    rho: Float[AnyArray, " snrs"]
    filters: Any  # the channel estimator's, for each user and SNR
    rounds: Rounds | None = None


class FrameKeys(NamedTuple):
    """A frame's random keys. All SNRs share them."""

    bits: Key[Array, ""]
    noise: Key[Array, ""]
    probes: Key[Array, ""]
    impairment: Key[Array, ""]


class Diagnosis(NamedTuple):
    """What a receiver's work says of itself."""

    faults: dict[str, Bool[Array, "..."] | bool]  # of the user's functions, by their keys
    is_converged: Bool[Array, "..."] | bool  # every iterative solve
    squared_error: Float[Array, "..."] | float = 0.0  # |H_hat - H|^2, of an estimated channel
    power: Float[Array, "..."] | float = 0.0  # its |H|^2
    rounds: Integer[Array, "..."] | int = 0  # of a turbo receiver, after the first detection


class Reception(NamedTuple):
    """A frame after its latest detection, over users and SNRs."""

    outcome: Any  # of its soft symbols
    diagnosis: Diagnosis
    heard: Heard | None  # for turbo rounds


class Counted(NamedTuple):
    """A frame's errors and its diagnosis, over users and SNRs."""

    errors: Errors
    diagnosis: Diagnosis


class _AtSnr(NamedTuple):
    received: ByAntenna
    rho: Rho
    filter: Any


class _Found(NamedTuple):
    soft: Soft
    diagnosis: Diagnosis
    channel: DelayTaps | None  # as it was estimated


class _Stages(NamedTuple):
    """One user's receiver at one SNR, cut after the steps that could take all SNRs at once."""

    first: Callable[[_AtSnr], PyTree]
    rest: Callable[[PyTree], _Found]
    suits_vmap: bool


def _with_known_channel(shared: Shared, user: User, model: LinearModel) -> _Stages:
    def detect(there: _AtSnr) -> _Found:
        observation = shared.transceiver.observe_known(user, there.received, model, there.rho)
        detected = shared.transceiver.detect(user, observation, shared.constellation)
        diagnosis = Diagnosis({"detector": detected.is_faulty}, detected.is_converged)
        return _Found(detected.soft, diagnosis, None)

    return _Stages(detect, lambda found: found, model.suits_vmap)


def _with_estimate(shared: Shared, user: User, truth: Sounding, probes: Probes) -> _Stages:
    transceiver = shared.transceiver

    def estimate(there: _AtSnr) -> tuple[ByAntenna, ChannelEstimate, Rho]:
        return there.received, transceiver.estimate(user, *there), there.rho

    def detect(estimated: tuple[ByAntenna, ChannelEstimate, Rho]) -> _Found:
        observation = transceiver.observe(user, *estimated, probes)
        detected = transceiver.detect(user, observation, shared.constellation)
        faults = {"csi": estimated[1].is_faulty, "detector": detected.is_faulty}
        assert observation.sounding is not None
        error, power = abs2(observation.sounding - truth).sum(), abs2(truth).sum()
        diagnosis = Diagnosis(faults, detected.is_converged, error, power)
        return _Found(detected.soft, diagnosis, estimated[1].delay_taps)

    assert transceiver.estimator
    return _Stages(estimate, detect, transceiver.estimator.suits_vmap)


def _stage_receivers(shared: Shared, paths: AnyPaths, keys: FrameKeys) -> Callable[[User], _Stages]:
    transceiver = shared.transceiver
    probes = transceiver.draw_probes(keys.probes)
    if transceiver.estimator is None:
        models = transceiver.model_channel(paths, probes)
        return lambda user: _with_known_channel(shared, user, models(user))
    truths = transceiver.solver.true_soundings(transceiver.air, paths, probes)
    return lambda user: _with_estimate(shared, user, truths(user), probes)


@jax.jit  # traced once, for all kernels
def derive_keys(seed: Seed, number: DrawIndex) -> FrameKeys:
    """The random keys of the seed's frame with this number."""
    # One vectorised call, since each call of key_of adds two loops for XLA to compile.
    sequences = jnp.array([FRAMES, PROBES, IMPAIRMENTS])
    frame, probes, impairment = jax.vmap(key_of, (None, 0, None))(seed, sequences, number)
    bits, noise = jax.random.split(frame)
    return FrameKeys(bits, noise, probes, impairment)


def send_data(shared: Shared, paths: AnyPaths, keys: FrameKeys, data: Symbols) -> ReceivedSymbols:
    """What the receivers get of these data: at 0 dB, and without noise."""
    transceiver, paths = shared.transceiver, in_precision(paths, shared.rho.dtype)
    return transceiver.propagate(transceiver.transmit(data), paths, keys.impairment)


def receive_all(
    shared: Shared,
    paths: AnyPaths,
    keys: FrameKeys,
    signal: Complex[Array, "#snrs users antennas symbols"],
    wanted: Wanted,
    outcome: Callable[[User, Soft], PyTree],
) -> Reception:
    """The ``outcome`` of each user's soft symbols at each SNR, from the signal at 0 dB."""
    transceiver, rho = shared.transceiver, jnp.asarray(shared.rho)
    noise = transceiver.draw_noise(keys.noise, antennas=signal.shape[2])
    paths = in_precision(paths, rho.dtype)
    stages_of = _stage_receivers(shared, paths, keys)

    def finish(user: User, stages: _Stages, entry: tuple[ByAntenna, PyTree]) -> Reception:
        received, there = entry
        soft, diagnosis, channel = stages.rest(there if stages.suits_vmap else stages.first(there))
        for function in transceiver.list_impairments():
            diagnosis.faults[function.key] = ~jnp.isfinite(signal[:, user]).all()
        if shared.rounds is None:
            return Reception(outcome(user, soft), diagnosis, None)
        channel = channel or row_of(DelayTaps.of_paths(paths), user)
        heard = shared.rounds.start(user, received, channel)
        return Reception(outcome(user, soft), diagnosis, heard)

    def one_user(user: User) -> Reception:
        received = add_noise(signal[:, user], noise[user][None], rho[:, None, None])
        by_snr, stages = _AtSnr(received, rho, row_of(shared.filters, user)), stages_of(user)
        if stages.suits_vmap:
            by_snr = jax.vmap(stages.first)(by_snr)
        return each_wanted(partial(finish, user, stages), (received, by_snr), wanted)

    return each(one_user, jnp.arange(len(noise)))


def draw_uncoded(bicm: Bicm, keys: FrameKeys) -> Integer[Array, "users symbols"]:
    """The labels of a frame that carries no code."""
    return draw_labels(keys.bits, bicm.constellation.bits, bicm.is_data.shape)


def frame_errors(drawn: Drawn, constants: tuple[Shared, Bicm, Wanted]) -> Counted:
    """The kernel of error rates without a code."""
    shared, bicm, wanted = constants
    keys = derive_keys(shared.seed, drawn.number)
    labels = draw_uncoded(bicm, keys)

    def count(user: User, soft: Soft) -> Errors:
        return count_errors(bicm, user, labels[user], soft, bicm.demap(user, soft))

    signal = send_data(shared, drawn.paths, keys, bicm.map(labels))
    errors, diagnosis, _ = receive_all(shared, drawn.paths, keys, signal[None], wanted, count)
    return Counted(errors, diagnosis)
