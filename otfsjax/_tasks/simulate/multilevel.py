"""The mean SE of a large grid, extrapolated from short frames along the scheme's easy axis.

At length L along that axis the mean is close to a + b / L. With E the mean at a short length l,
and D1 and D2 its rises from l to 2 l and from 2 l to 4 l, the estimate for length L is

    E + D1 + D2 (2 - 4 l / L).

Stopping a level sooner gives E + D1 (2 - 2 l / L). The gap between the two stands for the bias
that is left, and is added to the standard error in quadrature.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from otfsjax._channel.law import LEVELS
from otfsjax._channel.paths import Paths, turned
from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._engine.loop import Measure, average
from otfsjax._engine.runner import Batch, Runner
from otfsjax._engine.statistics import Moments
from otfsjax._engine.stopping import precise
from otfsjax._engine.tally import PARTS, TOTAL, Samples, Tally
from otfsjax._results.dataset import described
from otfsjax._schemes import Scheme
from otfsjax._schemes.base import EasyAxis
from otfsjax._tasks.simulate.job import SimulateJob
from otfsjax._tasks.simulate.measure import SpectralEfficiency, best_variants, measured

FEWEST_PAIRS = 16
DRAWS_PER_PAIR = 16  # without a target
GUARD_SEARCH_DRAWS = 64
# Shares of the target: each rise's part in the estimate, and the bias that calls for more work.
RISE_SHARE, BIAS_SHARE = 0.3, 0.7
MOST_TIGHTENINGS = 2


def _short(
    job: SimulateJob, axis: EasyAxis, length: int, draws: int, target: float | None
) -> SimulateJob:
    scenario = job.scenario
    grid, sampling = (
        replace(scenario.grid, **{axis.name: length}),
        replace(scenario.sampling, draws=draws),
    )
    return replace(
        job.varied(grid=grid, sampling=sampling),
        efficiency=replace(job.efficiency, estimator="control_variates"),
        accuracy=replace(job.accuracy, target_stderr=target),
    )


def _places(job: SimulateJob, axis: EasyAxis) -> list[np.ndarray]:
    """Each user's slots or subcarriers, in seconds or Hz."""
    scheme, grid = job.scenario.scheme, job.scenario.grid
    owner = scheme._owner(grid)
    unit = (1 + scheme._prefix(grid)) / grid.delta_f if axis.name == "N" else grid.delta_f
    return [unit * np.flatnonzero((owner == q).any(int(axis.name == "N"))) for q in range(scheme.Q)]


class _Rise(Measure):
    """The SE of a frame, less the mean SE of its two halves on the same paths."""

    arms = 1

    def __init__(self, half: SimulateJob, whole: SimulateJob, axis: EasyAxis) -> None:
        length, self._axis = getattr(whole.scenario.grid, axis.name), axis
        self._half, self._whole = (
            SpectralEfficiency(
                replace(s, efficiency=replace(s.efficiency, estimator="plain")),
                LEVELS + length.bit_length(),
            )
            for s in (half, whole)
        )
        self.title, self.demand = f"{self._whole.title}, {axis.name}={length}", self._whole.demand
        self.identity, self._target = self._whole.identity, whole.accuracy.target_stderr
        # Users fade independently, so each can be moved to its own half with no change of law.
        pairs = zip(_places(whole, axis), _places(half, axis), strict=True)
        self._moves = np.array(
            [long.reshape(2, -1).mean(1) - short.mean() for long, short in pairs]
        ).T

    def prepare(self, runner: Runner) -> None:
        self._half.prepare(runner)
        self._whole.prepare(runner)

    def sample(self, batch: Batch, arms: list[int]) -> dict[int, Samples]:
        _, delay, doppler = paths = Paths(*map(np.asarray, self._whole.source(batch)))
        rise = np.asarray(self._whole.rates(batch, paths, 0).se, float)
        for move in self._moves:
            turns = move[:, None] * (doppler if self._axis.name == "N" else -delay)
            moved = turned(paths, np.exp(2j * np.pi * turns))
            rise = rise - np.asarray(self._half.rates(batch, moved, 0).se) / 2
        return {0: {PARTS: rise}}

    def still_open(self, tallies: dict[int, Tally]) -> list[int]:
        return [] if self._target and precise(tallies, self._target, FEWEST_PAIRS) else [0]

    def not_finite(self, series: str) -> Exception:
        return self._whole.not_finite(series)


class _Estimate(NamedTuple):
    """Each field is (SNRs, Q + 1): the users, then their sum."""

    mean: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(cls, moments: dict[str, Moments]) -> "_Estimate":
        users, total = moments[PARTS], moments[TOTAL]
        return cls(np.c_[users.mean, total.mean], np.c_[users.stderr, total.stderr] ** 2)


class _Extrapolation(NamedTuple):
    mean: np.ndarray
    stderr: np.ndarray
    bias: np.ndarray
    draws: int
    length: int
    interrupted: bool
    device: str


def _extrapolated(job: SimulateJob, axis: EasyAxis, checkpoints: Checkpoints) -> _Extrapolation:
    full, draws = getattr(job.scenario.grid, axis.name), job.scenario.sampling.draws
    target, length, tightenings = job.accuracy.target_stderr, axis.shortest, 0
    pairs = draws if target else min(draws, max(FEWEST_PAIRS, draws // DRAWS_PER_PAIR))

    def rise(start: int, weight: float) -> _Estimate:
        aim = target and RISE_SHARE * target / weight / 2**tightenings
        half, whole = (_short(job, axis, size, pairs, aim) for size in (start, 2 * start))
        outcome = average(_Rise(half, whole, axis), pairs, job.scenario.machine, False, checkpoints)
        if outcome.interrupted:
            raise KeyboardInterrupt
        return _Estimate.of(outcome.summaries[0].moments)

    while True:
        weight, early = 2 - 4 * length / full, 1 - 2 * length / full
        first, second = rise(length, 1), rise(2 * length, weight)
        bias = abs(weight * second.mean - early * first.mean)
        variance = first.variance + weight**2 * second.variance
        large = bias[:, -1] > BIAS_SHARE * (target or np.inf)
        if (large & (bias**2 > 4 * variance)[:, -1]).any() and 8 * length <= full:
            length *= 2
        elif large.any() and tightenings < MOST_TIGHTENINGS:
            tightenings += 1
        else:
            break
    spent = (variance + bias**2)[:, -1].max()
    aim = target and float(np.sqrt(max(target**2 - spent, (RISE_SHARE * target) ** 2)))
    outcome = measured(_short(job, axis, length, draws, aim), checkpoints)
    base = _Estimate.of(outcome.summaries[0].moments)
    return _Extrapolation(
        base.mean + first.mean + weight * second.mean,
        np.sqrt(base.variance + variance + bias**2),
        bias,
        outcome.summaries[0].draws,
        length,
        outcome.interrupted,
        outcome.device,
    )


def multilevel(job: SimulateJob, axis: EasyAxis, checkpoints: Checkpoints) -> xr.Dataset:
    scenario = job.scenario
    search = _short(job, axis, axis.shortest, GUARD_SEARCH_DRAWS, None)
    best = best_variants(search, checkpoints, GUARD_SEARCH_DRAWS)
    found: dict[Scheme, _Extrapolation] = {}
    for scheme in dict.fromkeys(variant.scheme for variant in best):
        if any(earlier.interrupted for earlier in found.values()):
            raise KeyboardInterrupt
        found[scheme] = _extrapolated(job.varied(scheme=scheme), axis, checkpoints)
    variables: dict[str, tuple] = {
        key: ("snr_db", [v.choice[key] for v in best]) for key in best[0].choice
    }
    for suffix, name in (("", "mean"), ("_stderr", "stderr"), ("_bias", "bias")):
        values = np.array([getattr(found[v.scheme], name)[snr] for snr, v in enumerate(best)])
        variables["sum_se" + suffix] = ("snr_db", values[:, -1])
        variables["user_se" + suffix] = (("snr_db", "user"), values[:, :-1])
    last = list(found.values())[-1]
    facts = {
        "draws": min(each.draws for each in found.values()),
        "partial": int(last.interrupted),
        "estimator_used": "multilevel",
        "levels": f"{axis.name} = {last.length}, {2 * last.length}, {4 * last.length}",
        "device": last.device,
    }
    if target := job.accuracy.target_stderr:
        facts["target_met"] = int((variables["sum_se_stderr"][1] < target).all())
    coordinates = {"snr_db": np.array(scenario.link.snr_db), "user": np.arange(scenario.scheme.Q)}
    return described(xr.Dataset(variables, coordinates), job.settings(), facts, scenario.arrays())
