"""The search for the required SNR: a few SNRs at a time, ever closer and with ever more draws.

All stages send the seed's own frames. The crossing of those frames is fixed before any is sent,
so choosing where to look adds no bias.
"""

import math

import numpy as np

from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._engine.crossing import Curve, find_crossing
from otfsjax._scenario.budget import HIGHEST_DB, WIDEST_DB
from otfsjax._tasks.errors.coded.scoring import measure_blocks
from otfsjax._tasks.errors.counting import AtOneSnr, MeasuredErrors
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._tasks.errors.required.curve import curve_of
from otfsjax._tasks.errors.target import SNRS_IN_A_STAGE

FIRST_STEP_DB, FINEST_STEP_DB, DECIMALS = 5, 0.01, 3
ABOVE_SHANNON_DB = 4  # a first guess at what fading, pilots and the code cost
FARTHEST_DB = 60  # from 0 dB at the receiver. A curve that has not crossed there has a floor
FEWEST_DRAWS, FEWEST_EVENTS, MOST_GROWTH = 32, 3, 16
STDERRS_IN_A_STEP = 2.5
SURE_STDERRS = 4


def _draws_in_turn(job: ErrorsJob) -> list[int]:
    draws, shortfall = job.scenario.sampling.draws, job.required.shortfall
    events = min(shortfall, 1 - shortfall) * job.scenario.scheme.Q
    first = min(max(FEWEST_DRAWS, FEWEST_EVENTS / events), draws / 2)
    if first < FEWEST_DRAWS:
        return [draws]
    steps = math.ceil(math.log(draws / first, MOST_GROWTH))
    return np.geomspace(first, draws, steps + 1).round().astype(int).tolist()


def _levels_db(job: ErrorsJob) -> np.ndarray:
    """Each user's received level at an SNR of 0 dB, but for those that are silent."""
    levels = job.scenario.channel.levels_db() + job.scenario.budget.power_db
    return levels[levels > levels.max() - FARTHEST_DB]


def _range_db(job: ErrorsJob) -> tuple[float, float]:
    levels, trusted = _levels_db(job), HIGHEST_DB[job.scenario.machine.precision]
    highest = min(FARTHEST_DB - levels.min(), trusted - levels.max(), WIDEST_DB)
    return max(-FARTHEST_DB - levels.max(), -WIDEST_DB), highest


def _first_guess_db(job: ErrorsJob) -> float:
    scenario, (mcs,) = job.scenario, job.choices
    gain = scenario.channel.antennas * scenario.scheme.Q  # a user has all its power in its cells
    shannon_db = 10 * math.log10((2 ** (mcs.bits * mcs.code_rate) - 1) / gain)
    return round(shannon_db + ABOVE_SHANNON_DB - float(np.mean(_levels_db(job))))


def _around(middle: float, step: float, allowed: tuple[float, float]) -> np.ndarray:
    lowest, highest = allowed
    step = min(max(step, FINEST_STEP_DB), FIRST_STEP_DB)
    middle = min(max(middle, lowest + step), highest - step)
    return middle + step * np.linspace(-1, 1, SNRS_IN_A_STAGE)


def _further_out(curve: Curve, target: float, allowed: tuple[float, float]) -> np.ndarray | None:
    """SNRs beyond the end where the crossing must be, unless that is the end of their range."""
    end = 0 if curve.rate[0] <= target else -1
    edge, room = curve.snr_db[end], allowed[end] - curve.snr_db[end]
    if abs(room) < SNRS_IN_A_STAGE * FINEST_STEP_DB:
        return None
    stride = SNRS_IN_A_STAGE * np.ptp(curve.snr_db)
    reach = room if abs(room) < 2 * stride else math.copysign(stride, room)
    return edge + np.linspace(0, reach, SNRS_IN_A_STAGE + 1)[1:]


def _surely_misses(curve: Curve, target: float) -> bool:
    """Whether more draws would leave the whole curve on its side of the target."""
    stderr = np.sqrt(target * (1 - target) / curve.draws)
    return bool((abs(curve.rate - target) > SURE_STDERRS * stderr).all())


def _next_snrs(curve: Curve, target: float, allowed: tuple[float, float]) -> np.ndarray | None:
    """Where these draws can still tell more, if anywhere."""
    crossing = find_crossing(curve, target)
    if crossing is None:
        return _further_out(curve, target, allowed)
    low, high = crossing.between
    # Over a wider step, a fading curve's bend would make the SNR too high.
    is_close = (
        crossing.of_steps <= crossing.of_draws and high - low < FIRST_STEP_DB + FINEST_STEP_DB
    )
    if is_close or high - low < 2 * FINEST_STEP_DB:
        return None
    return np.linspace(low, high, SNRS_IN_A_STAGE + 2)[1:-1]


def _on_its_side(job: ErrorsJob, points: dict[float, AtOneSnr], curve: Curve) -> list[float]:
    """The SNRs that lie on this curve's side of the target. Few draws may have crossed by luck."""
    every, target = curve_of(job, points), job.required.shortfall
    is_alike = (every.rate > target) == (curve.rate[0] > target)
    return every.snr_db[is_alike | np.isin(every.snr_db, curve.snr_db)].tolist()


def search(
    job: ErrorsJob, checkpoints: Checkpoints, keeps_draws: bool = False
) -> tuple[ErrorsJob, MeasuredErrors]:
    """The job at the SNRs that had the most draws, and without a crossing at the others too."""
    target, allowed = job.required.shortfall, _range_db(job)
    snrs: np.ndarray | None = _around(_first_guess_db(job), FIRST_STEP_DB, allowed)
    seen: dict[float, AtOneSnr] = {}
    for draws in _draws_in_turn(job):
        points: dict[float, AtOneSnr] = {}
        while snrs is not None:
            stage = job.at_snrs(snrs.round(DECIMALS).tolist(), draws)
            outcome = measure_blocks(stage, checkpoints, keeps_draws=keeps_draws)
            points |= dict(zip(stage.scenario.budget.snr_db, outcome.by_snr, strict=True))
            curve = curve_of(job, points)
            snrs = None if outcome.interrupted else _next_snrs(curve, target, allowed)
        seen |= points
        crossing = find_crossing(curve, target)
        if outcome.interrupted and crossing is None:
            raise KeyboardInterrupt  # or it would pass for a floor
        if outcome.interrupted or (crossing is None and _surely_misses(curve, target)):
            break
        if crossing:
            snrs = _around(crossing.snr_db, STDERRS_IN_A_STEP * crossing.stderr, allowed)
        else:
            snrs = _around(curve.snr_db[abs(curve.rate - target).argmin()], FIRST_STEP_DB, allowed)
    kept = sorted(points) if crossing else _on_its_side(job, seen, curve)
    found = job.at_snrs(kept, job.scenario.sampling.draws, searches=True)
    return found, outcome._replace(by_snr=[seen[snr_db] for snr_db in kept])
