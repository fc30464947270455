"""Mean powers that have no cheap formula, measured once on trial frames from the receiver's prior.

The trials are the same for every seed, and share nothing with the frames that are counted.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Integer, Key

from otfsjax._base.types import AnyArray, Output
from otfsjax._channel.model import TRIALS, key_of
from otfsjax._channel.taps import DelayTaps
from otfsjax._engine.kernels import numerics
from otfsjax._engine.set_up import SetUp
from otfsjax._linalg.products import abs2, row_of
from otfsjax._linalg.strategy import each
from otfsjax._receiver.estimators.base import Estimator, Rho, tune_all
from otfsjax._receiver.interference import InterferenceTable, ReceivedPowers, Uneven
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.cell_basis import CellBasis
from otfsjax._uplink.waveform import User, random_phases

FEWEST_TRIALS, MOST_TRIALS = 64, 512
SYMBOLS_IN_ALL_TRIALS = 2**20


class _Trial(NamedTuple):
    """One frame of all users at 0 dB, and at one antenna."""

    truth: DelayTaps
    data: Complex[Array, "*users symbols"]
    signal: Complex[Array, "*users 1 symbols"]
    noise: Complex[Array, "*users 1 symbols"]


def _trial_paths(key: Key[Array, ""], prior: DelayTaps) -> DelayTaps:
    """One path at each delay has all that delay's power, which keeps the prior's covariances."""
    for_shifts, for_gains = jax.random.split(key)
    powers = abs2(jnp.asarray(prior.gain[..., 0]))
    chosen = jax.random.categorical(for_shifts, jnp.log(powers))
    doppler = jnp.take_along_axis(prior.doppler, chosen[..., None], -1)
    gain = powers.sum(-1) ** 0.5 * random_phases(for_gains, chosen.shape, prior.gain.dtype)
    return DelayTaps(gain[..., None, None], prior.delay, doppler, 1, prior.common_nodes)


def _draw_trial(index: Integer[Array, ""], air: AirInterface, prior: DelayTaps) -> _Trial:
    key = key_of(np.array(0), TRIALS, index)
    for_paths, for_data, for_noise = jax.random.split(key, 3)
    paths = _trial_paths(for_paths, prior)
    data = random_phases(for_data, air.frame.present.shape, paths.gain.dtype) * air.frame.amplitude
    for_own, for_others = jax.random.split(jax.random.fold_in(for_data, 1))
    if air.distortion:  # a user's own passes its channel, as further data would
        own = random_phases(for_own, data.shape, data.dtype) * air.frame.present
        data += own * air.distortion.sent[:, None] ** 0.5
    signal = air.waveform.propagate(paths, data + air.frame.pilots)
    if air.distortion:
        signal += air.waveform.noise(for_others, 1) * air.distortion.of_others[:, None, None] ** 0.5
    noise = air.waveform.noise(for_noise, antennas=1)
    return _Trial(paths, data, signal, noise)


def _average(kernel: Callable[..., Output], set_up: SetUp, air: AirInterface, *rest: Any) -> Output:
    """The mean of ``kernel(index, (air, *rest))`` over the trials."""
    count = min(max(SYMBOLS_IN_ALL_TRIALS // air.frame.present.size, FEWEST_TRIALS), MOST_TRIALS)
    indices = np.arange(count, dtype=np.uint32)
    found = set_up.map(kernel, indices, (air, *rest), "trial frames", "frame")
    return jax.tree.map(lambda total: total / count, reduce(partial(jax.tree.map, np.add), found))


def _received_powers(
    index: Integer[Array, ""], shared: tuple[AirInterface, DelayTaps]
) -> ReceivedPowers:
    air, prior = shared
    trials = _draw_trial(index, air, prior)

    def one_user(user: User) -> ReceivedPowers:
        trial = row_of(trials, user)
        channel = air.waveform.symbol_operator(user, trial.truth)
        (pilots,) = channel.apply(jnp.asarray(air.frame.pilots)[user])
        (signal,) = air.waveform.whiten(user, trial.signal)
        return ReceivedPowers(abs2(pilots), abs2(signal - pilots))

    return each(one_user, jnp.arange(len(trials.data)))


def measure_received_powers(air: AirInterface, prior: DelayTaps, set_up: SetUp) -> ReceivedPowers:
    return _average(_received_powers, set_up, air, prior)


def _powers(basis: CellBasis, parts: Complex[Array, "parts symbols"]) -> Uneven:
    """The powers of the sum of independent parts."""
    return Uneven(abs2(jax.vmap(basis.spread)(parts)).sum(0), abs2(parts).sum(0))


def _left_powers(
    index: Integer[Array, ""],
    shared: tuple[AirInterface, DelayTaps, Estimator | None, Any, InterferenceTable],
) -> tuple[Uneven, Uneven]:
    """The powers of the interference plus noise, levelled by a guess, and of its noise alone.

    The trials' randomness cancels in the ratio of the two.
    """
    air, prior, estimator, filters, guesses = shared
    trials = _draw_trial(index, air, prior)

    def one_user(user: User) -> tuple[Uneven, Uneven]:
        truth, data, signal, noise = row_of(trials, user)
        whitened_signal, white = (air.waveform.whiten(user, part) for part in (signal, noise))
        basis, sent = air.waveform.cell_basis(user), data + row_of(air.frame.pilots, user)

        def at_snr(there: tuple[Rho, Any, Uneven]) -> Uneven:
            (rho, filter, guess), known = there, truth
            if estimator is not None:
                received = rho**0.5 * signal + noise
                known = estimator.estimate(air, user, received, rho, filter).delay_taps
            unexplained = whitened_signal - air.waveform.symbol_operator(user, known).apply(sent)
            parts = jnp.concatenate([rho**0.5 * unexplained, white])
            return _powers(basis, jax.vmap(partial(guess.level, basis))(parts))

        by_snr = guesses.rho, *row_of((filters, guesses.powers), user)
        return each(at_snr, by_snr), _powers(basis, white)

    return each(one_user, jnp.arange(len(trials.data)))


def _ratio(
    power: Float[AnyArray, "users snrs *shape"], white: Float[AnyArray, " users *shape"]
) -> Float[np.ndarray, "users snrs *shape"]:
    """A power over that of white noise, or 1 where the user receives nothing."""
    is_reached = white[:, None] > 1e-12
    return np.where(is_reached, power / np.where(is_reached, white[:, None], 1), 1)


def measure_interference(
    air: AirInterface,
    prior: DelayTaps,
    estimator: Estimator | None,
    rho: Float[np.ndarray, " snrs"],
    set_up: SetUp,
) -> InterferenceTable:
    """First each cell's power, and then what that leaves uneven over the symbols."""
    (Q, d), rho = air.frame.present.shape, np.unique(rho)
    filters = estimator and set_up.keep(tune_all, estimator, air, rho)
    with numerics():
        cells = jax.eval_shape(lambda: air.waveform.cell_basis(0).spread(jnp.zeros(d, complex)))

    def measure(guess: Uneven) -> Uneven:
        shared = prior, estimator, filters, InterferenceTable(rho, guess)
        return Uneven(*map(_ratio, *_average(_left_powers, set_up, air, *shared)))

    guess = Uneven(np.ones((Q, len(rho), *cells.shape)), np.ones((Q, len(rho), d)))
    guess = guess._replace(by_cell=measure(guess).by_cell)
    return InterferenceTable(rho, guess._replace(by_symbol=measure(guess).by_symbol))
