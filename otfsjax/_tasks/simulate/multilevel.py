"""The mean SE of a large grid, extrapolated from short frames along the scheme's easy axis.

At length L along that axis the mean is close to a + b / L. With E the mean at a short length l,
and D1 and D2 its rises from l to 2 l and from 2 l to 4 l, the estimate for length L is

    E + D1 + D2 (2 - 4 l / L).

Stopping a level sooner gives E + D1 (2 - 2 l / L). The gap between the two stands for the bias
that is left, and is added to the standard error in quadrature.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from otfsjax._channel.model import LEVELS
from otfsjax._channel.taps import shift_origin
from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._engine.loop import Measure, average
from otfsjax._engine.runner import Batch, Runner
from otfsjax._engine.statistics import Moments
from otfsjax._engine.stopping import is_precise
from otfsjax._engine.tally import TERMS, TOTAL, Samples, Tally
from otfsjax._schemes import Scheme
from otfsjax._schemes.guards import Variant
from otfsjax._schemes.maps import EasyAxis
from otfsjax._tasks.simulate.job import SimulateJob
from otfsjax._tasks.simulate.measure import SpectralEfficiency, best_variants, measure_se
from otfsjax._uplink.uplink import Uplink

FEWEST_PAIRS = 16
DRAWS_PER_PAIR = 16  # without a target
GUARD_SEARCH_DRAWS = 64
# Shares of the target: each rise's part in the estimate, and the bias that calls for more work.
RISE_SHARE, BIAS_SHARE = 0.3, 0.7
MOST_TIGHTENINGS = 2

UsersAndSum = Float[np.ndarray, "snrs users_and_sum"]


def _shorten(
    job: SimulateJob, axis: EasyAxis, length: int, draws: int, target: float | None
) -> SimulateJob:
    grid = replace(job.scenario.grid, **{axis.name: length})
    sampling = replace(job.scenario.sampling, draws=draws)
    return replace(
        job.with_scenario(grid=grid, sampling=sampling),
        efficiency=replace(job.efficiency, estimator="control_variates"),
        accuracy=replace(job.accuracy, target_stderr=target),
    )


def _positions(uplink: Uplink, axis: EasyAxis, user: int) -> Float[np.ndarray, " positions"]:
    """The times of the user's slots in seconds, or the frequencies of its subcarriers in Hz."""
    owns = uplink.map_scheme._owner(uplink.grid) == user
    if axis.name == "N":
        return (1 + uplink.prefix) / uplink.grid.delta_f * np.flatnonzero(owns.any(1))
    return uplink.grid.delta_f * np.flatnonzero(owns.any(0))


def _moves(half: Uplink, whole: Uplink, axis: EasyAxis) -> Float[np.ndarray, "halves users"]:
    """The shifts from a user's place in the short frame to each half of its place in the long one.

    Users fade independently, so moving each one separately keeps the channel's distribution.
    """
    moves = []
    for user in range(whole.scheme.Q):
        centres = _positions(whole, axis, user).reshape(2, -1).mean(1)
        moves.append(centres - _positions(half, axis, user).mean())
    return np.array(moves).T


def _plain_measure(job: SimulateJob, sequence: int) -> SpectralEfficiency:
    plain = replace(job, efficiency=replace(job.efficiency, estimator="plain"))
    return SpectralEfficiency(plain, sequence)


class _Rise(Measure):
    """The SE of a frame, less the mean SE of its two halves on the same paths."""

    arms = 1

    def __init__(self, half: SimulateJob, whole: SimulateJob, axis: EasyAxis) -> None:
        length = getattr(whole.scenario.grid, axis.name)
        sequence = LEVELS + length.bit_length()
        self._half = _plain_measure(half, sequence)
        self._whole = _plain_measure(whole, sequence)
        self._axis = axis
        self._moves = _moves(half.scenario.uplink, whole.scenario.uplink, axis)
        self._target = whole.accuracy.target_stderr
        self.title = f"{self._whole.title}, {axis.name}={length}"
        self.demand = self._whole.demand
        self.identity = self._whole.identity

    def prepare(self, runner: Runner) -> None:
        self._half.prepare(runner)
        self._whole.prepare(runner)

    def sample(self, batch: Batch, arms: list[int]) -> dict[int, Samples]:
        paths = jax.tree.map(np.asarray, self._whole.draws(batch))
        is_time = self._axis.name == "N"
        rise = np.asarray(self._whole.rates(batch, paths, 0).se, float)
        for move in self._moves:
            moved = shift_origin(paths, is_time * move[:, None], (not is_time) * move[:, None])
            rise = rise - np.asarray(self._half.rates(batch, moved, 0).se) / 2
        return {0: {TERMS: rise}}

    def still_open(self, tallies: dict[int, Tally]) -> list[int]:
        return [] if self._target and is_precise(tallies, self._target, FEWEST_PAIRS) else [0]

    def not_finite(self, series: str) -> Exception:
        return self._whole.not_finite(series)


class _Estimate(NamedTuple):
    mean: UsersAndSum
    variance: UsersAndSum

    @classmethod
    def of(cls, moments: dict[str, Moments]) -> "_Estimate":
        users, total = moments[TERMS], moments[TOTAL]
        return cls(np.c_[users.mean, total.mean], np.c_[users.stderr, total.stderr] ** 2)


class Extrapolation(NamedTuple):
    mean: UsersAndSum
    stderr: UsersAndSum
    bias: UsersAndSum
    draws: int
    length: int  # of the shortest frame
    interrupted: bool
    device: str


def _rise(
    job: SimulateJob, axis: EasyAxis, length: int, aim: float | None, checkpoints: Checkpoints
) -> _Estimate:
    """The rise of the mean SE from a frame of this length to one twice as long."""
    pairs = job.scenario.sampling.draws
    if not aim:
        pairs = min(pairs, max(FEWEST_PAIRS, pairs // DRAWS_PER_PAIR))
    half = _shorten(job, axis, length, pairs, aim)
    whole = _shorten(job, axis, 2 * length, pairs, aim)
    outcome = average(_Rise(half, whole, axis), pairs, job.scenario.machine, checkpoints)
    if outcome.interrupted:
        raise KeyboardInterrupt
    return _Estimate.of(outcome.summaries[0].moments)


class _Correction(NamedTuple):
    """The SE of the full grid, less that of a short frame of this length."""

    length: int
    mean: UsersAndSum
    variance: UsersAndSum
    bias: UsersAndSum


def _correction(job: SimulateJob, axis: EasyAxis, checkpoints: Checkpoints) -> _Correction:
    """Estimate the correction. A large bias calls for longer frames if real, else more draws."""
    full = getattr(job.scenario.grid, axis.name)
    target = job.accuracy.target_stderr
    length, tightenings = axis.shortest, 0
    while True:
        weight = 2 - 4 * length / full
        aim = target and RISE_SHARE * target / 2**tightenings
        first = _rise(job, axis, length, aim, checkpoints)
        second = _rise(job, axis, 2 * length, aim and aim / weight, checkpoints)
        bias = abs(weight * second.mean - (1 - 2 * length / full) * first.mean)
        variance = first.variance + weight**2 * second.variance
        is_large = bias[:, -1] > BIAS_SHARE * (target or np.inf)
        is_real = bias[:, -1] ** 2 > 4 * variance[:, -1]
        if (is_large & is_real).any() and 8 * length <= full:
            length *= 2
        elif is_large.any() and tightenings < MOST_TIGHTENINGS:
            tightenings += 1
        else:
            return _Correction(length, first.mean + weight * second.mean, variance, bias)


def _extrapolate(job: SimulateJob, axis: EasyAxis, checkpoints: Checkpoints) -> Extrapolation:
    length, rise, variance, bias = _correction(job, axis, checkpoints)
    target = job.accuracy.target_stderr
    spent = (variance + bias**2)[:, -1].max()
    aim = target and float(np.sqrt(max(target**2 - spent, (RISE_SHARE * target) ** 2)))
    outcome = measure_se(_shorten(job, axis, length, job.scenario.sampling.draws, aim), checkpoints)
    base = _Estimate.of(outcome.summaries[0].moments)
    return Extrapolation(
        mean=base.mean + rise,
        stderr=np.sqrt(base.variance + variance + bias**2),
        bias=bias,
        draws=outcome.summaries[0].draws,
        length=length,
        interrupted=outcome.interrupted,
        device=outcome.device,
    )


class Multilevel(NamedTuple):
    best: list[Variant]  # at each SNR
    found: dict[Scheme, Extrapolation]  # for each of those


def multilevel(job: SimulateJob, axis: EasyAxis, checkpoints: Checkpoints) -> Multilevel:
    search = _shorten(job, axis, axis.shortest, GUARD_SEARCH_DRAWS, None)
    best = best_variants(search, checkpoints, GUARD_SEARCH_DRAWS)
    found: dict[Scheme, Extrapolation] = {}
    for scheme in dict.fromkeys(variant.scheme for variant in best):
        if any(earlier.interrupted for earlier in found.values()):
            raise KeyboardInterrupt
        found[scheme] = _extrapolate(job.with_scenario(scheme=scheme), axis, checkpoints)
    return Multilevel(best, found)
