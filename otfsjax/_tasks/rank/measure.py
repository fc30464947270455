"""Every candidate's score, on the same draws."""

from otfsjax._base.checks import SettingError
from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._engine.loop import compiling_ahead
from otfsjax._engine.runner import Runner
from otfsjax._tasks.goal import Goal
from otfsjax._tasks.rank.job import RankJob, labels
from otfsjax._tasks.scoring import Scored, scored
from otfsjax._tasks.simulate.job import SimulateJob
from otfsjax._tasks.simulate.measure import SpectralEfficiency


def within_memory(job: RankJob) -> tuple[list[SimulateJob], dict[str, str]]:
    """The candidates that fit in memory, and the reason for each that does not."""
    fitting, too_large = [], {}
    for label, candidate in zip(labels(job.candidates), job.candidates, strict=True):
        try:
            Runner(candidate.scenario.machine, SpectralEfficiency(candidate).demand)
            fitting.append(candidate)
        except SettingError as reason:
            too_large[label] = str(reason)
    if not fitting:
        raise SettingError(next(iter(too_large.values())))
    return fitting, too_large


def all_scored(candidates: list[SimulateJob], goal: Goal, checkpoints: Checkpoints) -> list[Scored]:
    later = [(SpectralEfficiency(each), each.scenario.machine) for each in candidates[1:]]
    with compiling_ahead(later):
        return [scored(candidate, goal.objective, checkpoints) for candidate in candidates]
