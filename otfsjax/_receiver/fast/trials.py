"""Mean powers that have no cheap formula, measured once on trial frames from the receiver's prior.

The trials are the same for every seed, and share nothing with the frames that are counted.
"""

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Integer, Key

from otfsjax._base.types import AnyArray, Output
from otfsjax._channel.model import TRIALS, key_of
from otfsjax._channel.paths import Paths
from otfsjax._channel.taps import DelayTaps
from otfsjax._engine.kernels import numerics
from otfsjax._engine.progress import progress_bar
from otfsjax._engine.runner import Batch, Runner
from otfsjax._linalg.products import abs2, row_of
from otfsjax._linalg.strategy import each
from otfsjax._receiver.base import AirInterface, SnrIndex
from otfsjax._receiver.fast.disturbance import Coloured
from otfsjax._receiver.path_estimator import PathEstimator
from otfsjax._uplink.cell_basis import CellBasis
from otfsjax._uplink.waveform import User, random_phases

FEWEST_TRIALS, MOST_TRIALS = 64, 512
SYMBOLS_IN_ALL_TRIALS = 2**20


class _Trial(NamedTuple):
    """At 0 dB, and at one antenna."""

    truth: DelayTaps
    data: Complex[Array, "*users symbols"]
    signal: Complex[Array, "*users 1 symbols"]
    noise: Complex[Array, "*users 1 symbols"]


def _trial_paths(key: Key[Array, ""], prior: DelayTaps) -> Paths:
    """One path at each delay has all that delay's power, which keeps the prior's covariances."""
    for_shifts, for_gains = jax.random.split(key)
    powers = abs2(jnp.asarray(prior.gain[..., 0]))
    chosen = jax.random.categorical(for_shifts, jnp.log(powers))
    doppler = jnp.take_along_axis(prior.doppler, chosen[..., None], -1)[..., 0]
    gain = powers.sum(-1) ** 0.5 * random_phases(for_gains, doppler.shape, prior.gain.dtype)
    return Paths(gain, prior.delay, doppler)


def _trial(index: Integer[Array, ""], air: AirInterface, prior: DelayTaps) -> _Trial:
    key = key_of(np.array(0), TRIALS, index)
    for_paths, for_data, for_noise = jax.random.split(key, 3)
    paths = _trial_paths(for_paths, prior)
    data = random_phases(for_data, air.frame.present.shape, paths.gain.dtype) * air.frame.amplitude
    signal = air.waveform.propagate(paths, data + air.frame.pilots)
    noise = air.waveform.noise(for_noise, antennas=1)
    return _Trial(DelayTaps.of_paths(paths), data, signal, noise)


def _mean(
    kernel: Callable[..., Output],
    runner: Runner,
    progress: bool | None,
    air: AirInterface,
    *rest: Any,
) -> Output:
    """Of ``kernel(index, (air, *rest))`` over the trials."""
    count = min(max(SYMBOLS_IN_ALL_TRIALS // air.frame.present.size, FEWEST_TRIALS), MOST_TRIALS)
    shared = runner.share((air, *rest))

    def sample(batch: Batch) -> Output:
        return batch.map(kernel, (), batch.indices, shared)

    total = None
    with progress_bar(count, "Set-up: trial frames", "frame", progress) as bar:
        for size, found in runner.stream(sample, 0, count):
            for index in range(size):  # in turn, so that no sum depends on the batches
                one = jax.tree.map(itemgetter(index), found)
                total = one if total is None else jax.tree.map(np.add, total, one)
            bar.update(size)
    return jax.tree.map(lambda values: values / count, total)


class ReceivedPowers(NamedTuple):
    """In each received symbol, at 0 dB."""

    pilots: Float[AnyArray, "*users symbols"]  # the user's own
    rest: Float[AnyArray, "*users symbols"]  # its data, and the other users


def _received_powers(
    index: Integer[Array, ""], shared: tuple[AirInterface, DelayTaps]
) -> ReceivedPowers:
    air, prior = shared
    trials = _trial(index, air, prior)

    def one_user(user: User) -> ReceivedPowers:
        trial = row_of(trials, user)
        link = air.waveform.symbol_operator(user, trial.truth)
        (pilots,) = link.apply(jnp.asarray(air.frame.pilots)[user])
        (signal,) = air.waveform.whiten(user, trial.signal)
        return ReceivedPowers(abs2(pilots), abs2(signal - pilots))

    return each(one_user, jnp.arange(len(trials.data)))


def received_powers(
    air: AirInterface, prior: DelayTaps, runner: Runner, progress: bool | None
) -> ReceivedPowers:
    return _mean(_received_powers, runner, progress, air, prior)


def _powers(basis: CellBasis, parts: Complex[Array, "parts symbols"]) -> Coloured:
    """Of the sum of independent parts."""
    return Coloured(abs2(jax.vmap(basis.spread)(parts)).sum(0), abs2(parts).sum(0))


def _left_powers(
    index: Integer[Array, ""],
    shared: tuple[AirInterface, DelayTaps, PathEstimator | None, Coloured],
) -> tuple[Coloured, Coloured]:
    """Of the disturbance once it is levelled by a guess, and of its noise alone.

    The trials' randomness cancels in the ratio of the two.
    """
    air, prior, estimator, guesses = shared
    trials = _trial(index, air, prior)

    def one_user(user: User) -> tuple[Coloured, Coloured]:
        truth, data, signal, noise = row_of(trials, user)
        whitened_signal, white = (air.waveform.whiten(user, part) for part in (signal, noise))
        basis, sent = air.waveform.cell_basis(user), data + row_of(air.frame.pilots, user)

        def at_snr(snr: SnrIndex) -> Coloured:
            rho, known = jnp.asarray(air.rho)[snr], truth
            if estimator is not None:
                known = estimator.estimate(air, user, rho**0.5 * signal + noise, snr).delay_taps
            unexplained = whitened_signal - air.waveform.symbol_operator(user, known).apply(sent)
            parts = jnp.concatenate([rho**0.5 * unexplained, white])
            guess = row_of(row_of(guesses, user), snr)
            return _powers(basis, jax.vmap(partial(guess.levelled, basis))(parts))

        return each(at_snr, jnp.arange(len(air.rho))), _powers(basis, white)

    return each(one_user, jnp.arange(len(trials.data)))


def _ratio(
    power: Float[AnyArray, "users snrs *shape"], white: Float[AnyArray, " users *shape"]
) -> Float[np.ndarray, "users snrs *shape"]:
    """1 where the user receives nothing."""
    is_reached = white[:, None] > 1e-12
    return np.where(is_reached, power / np.where(is_reached, white[:, None], 1), 1)


def mean_disturbance(
    air: AirInterface,
    prior: DelayTaps,
    estimator: PathEstimator | None,
    runner: Runner,
    progress: bool | None,
) -> Coloured:
    """First each cell's power, and then what that leaves uneven over the symbols."""
    Q, d = air.frame.present.shape
    with numerics():
        cells = jax.eval_shape(lambda: air.waveform.cell_basis(0).spread(jnp.zeros(d, complex)))
    leading = Q, len(air.rho)
    guess = Coloured(np.ones((*leading, *cells.shape)), np.ones((*leading, d)))
    left, white = _mean(_left_powers, runner, progress, air, prior, estimator, guess)
    guess = guess._replace(by_cell=_ratio(left.by_cell, white.by_cell))
    left, white = _mean(_left_powers, runner, progress, air, prior, estimator, guess)
    return guess._replace(by_symbol=_ratio(left.by_symbol, white.by_symbol))
