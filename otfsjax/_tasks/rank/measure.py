"""Every candidate's score, on the same draws."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Integer

from otfsjax._base.checks import Misfit, SettingError
from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._engine.floors import Demand
from otfsjax._engine.intervals import allow_for_unseen
from otfsjax._engine.loop import compiling_ahead
from otfsjax._engine.runner import Runner
from otfsjax._engine.statistics import Moments
from otfsjax._engine.tally import Tally
from otfsjax._link.coding import message_sizes
from otfsjax._link.harq import bits_per_frame
from otfsjax._tasks.errors.coded.scoring import measure_blocks
from otfsjax._tasks.errors.counting import MeasuredErrors
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._tasks.errors.planning import least_demand, within_limits
from otfsjax._tasks.goal import largest_change, score_samples
from otfsjax._tasks.rank.entry import Candidate
from otfsjax._tasks.rank.job import RankJob, labels
from otfsjax._tasks.scoring import score_job
from otfsjax._tasks.simulate.job import SimulateJob
from otfsjax._tasks.simulate.measure import Measured, SpectralEfficiency

FEWEST_FRAMES_TO_STOP = 64


class Scores(NamedTuple):
    """A candidate's score in each draw, at one SNR."""

    samples: Float[np.ndarray, " draws"]
    burst: float = 0.0  # how far one more right or wrong block would move their mean

    @property
    def stderr(self) -> float:
        return float(allow_for_unseen(Moments.of(self.samples).stderr, self.burst))


class Standing(NamedTuple):
    candidate: Candidate
    outcome: Measured | MeasuredErrors
    scores: list[Scores]  # at each SNR, which may stop on its own


def _demand(candidate: Candidate) -> Demand:
    if isinstance(candidate, SimulateJob):
        return SpectralEfficiency(candidate).demand
    return least_demand(candidate)


def _keep(
    candidates: Sequence[Candidate],
    check: Callable[[Candidate], Candidate],
    failure: type[SettingError],
) -> tuple[list[Candidate], dict[str, str]]:
    """The candidates as the check leaves them, and the reason for each that fails it."""
    kept, reasons = [], {}
    for label, candidate in zip(labels(candidates), candidates, strict=True):
        try:
            kept.append(check(candidate))
        except failure as reason:
            reasons[label] = str(reason)
    if not kept:
        raise SettingError(next(iter(reasons.values())))
    return kept, reasons


def within_memory(job: RankJob) -> tuple[list[Candidate], dict[str, str]]:
    def check(candidate: Candidate) -> Candidate:
        Runner(candidate.scenario.machine, _demand(candidate))
        return candidate

    return _keep(job.entered.candidates, check, SettingError)


def within_amplifiers(candidates: Sequence[Candidate]) -> tuple[list[Candidate], dict[str, str]]:
    def check(candidate: Candidate) -> Candidate:
        return within_limits(candidate) if isinstance(candidate, ErrorsJob) else candidate

    return _keep(candidates, check, Misfit)


def _scores(
    objective: str, rates: Float[np.ndarray, "frames users"], sizes: Float[np.ndarray, " users"]
) -> Scores:
    """The scores, from the rate of each user's right blocks and the rate of one block."""
    burst = largest_change(objective, rates.mean(0), sizes / len(rates))
    return Scores(score_samples(objective, rates), burst)


def _by_throughput(job: RankJob, candidate: ErrorsJob, checkpoints: Checkpoints) -> Standing:
    objective, target = job.goal.objective, job.accuracy.target_stderr
    cells = candidate.scenario.uplink.charged_cells

    def is_precise(tally: Tally, sizes: Integer[np.ndarray, " users"]) -> bool:
        if target is None or tally.draws < FEWEST_FRAMES_TO_STOP:
            return False
        right_bits = bits_per_frame(tally.adjusted(slice(None)))
        return _scores(objective, right_bits / cells, sizes / cells).stderr < target

    outcome = measure_blocks(candidate, checkpoints, partial(score_samples, objective), is_precise)
    if outcome.interrupted:
        raise KeyboardInterrupt
    scores = []
    for found in outcome.by_snr:
        assert found.code
        sizes = message_sizes(found.sender.widest_frame, found.code.mcs)
        scores.append(_scores(objective, found.kept_bits() / cells, sizes / cells))
    return Standing(candidate, outcome, scores)


def _score_candidate(job: RankJob, candidate: Candidate, checkpoints: Checkpoints) -> Standing:
    if isinstance(candidate, ErrorsJob):
        return _by_throughput(job, candidate, checkpoints)
    outcome, samples = score_job(candidate, job.goal.objective, checkpoints)
    return Standing(candidate, outcome, [Scores(own) for own in samples.T])


def standings(
    job: RankJob, candidates: Sequence[Candidate], checkpoints: Checkpoints
) -> list[Standing]:
    # What a coded candidate compiles is known only once it has chosen its MCS.
    later = [each for each in candidates[1:] if isinstance(each, SimulateJob)]
    with compiling_ahead(
        [
            (SpectralEfficiency(each), each.scenario.sampling.draws, each.scenario.machine)
            for each in later
        ]
    ):
        return [_score_candidate(job, candidate, checkpoints) for candidate in candidates]
