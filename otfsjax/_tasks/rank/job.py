"""The checked settings of a ranking. Imports no JAX, so refusals are quick."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from otfsjax._base.grid import PAPER_GRID, Grid, check_grid
from otfsjax._base.settings import (
    list_settings,
    pick_group,
    require_default,
    stored_settings,
    without,
)
from otfsjax._base.types import Settings
from otfsjax._efficiency.settings import Efficiency
from otfsjax._engine.machine import Machine
from otfsjax._link.coding import Coding
from otfsjax._link.detection import Detection
from otfsjax._link.harq import Harq
from otfsjax._peaks.amplifier.settings import Amplification
from otfsjax._scenario.budget import LinkBudget
from otfsjax._scenario.fading import Fading
from otfsjax._scenario.given_draws import GivenDraws
from otfsjax._scenario.sampling import Sampling
from otfsjax._scenario.scenario import Scenario
from otfsjax._tasks.errors.target import Required
from otfsjax._tasks.goal import Goal
from otfsjax._tasks.job import Job
from otfsjax._tasks.rank.entry import Candidate, CandidateJobs, build_jobs
from otfsjax._tasks.rank.field import OWN_SETTINGS, Field
from otfsjax._tasks.simulate.job import Accuracy
from otfsjax._transmitter.pilots import Pilots


@dataclass(frozen=True)
class RankKeywords(
    Machine,
    Accuracy,
    Efficiency,
    Sampling,
    LinkBudget,
    GivenDraws,
    Fading,
    Amplification,
    Pilots,
    Required,
    Harq,
    Coding,
    Detection,
    Field,
    Goal,
):
    Q: int | None = None
    grid: Grid = PAPER_GRID


def candidate_keys(candidate: Candidate) -> Settings:
    scheme = candidate.scenario.scheme
    return {"scheme": scheme.name, **scheme._keys(candidate.scenario.grid)}


def _label(candidate: Candidate, candidates: Sequence[Candidate]) -> str:
    """Its scheme's, with what sets it apart from other candidates of that very scheme."""
    scheme = candidate.scenario.scheme
    twins = [other for other in candidates if other.scenario.scheme == scheme]
    if len(twins) == 1:
        return scheme._label
    own, *every = (each.settings() for each in (candidate, *twins))
    keys = [key for key in OWN_SETTINGS if len({each[key] for each in every if key in each}) > 1]
    return " ".join([scheme._label, *(f"{key}={own[key]}" for key in keys if key in own)])


def labels(candidates: Sequence[Candidate]) -> list[str]:
    """Each candidate's label. Those of one name are numbered in their order."""
    names = [_label(candidate, candidates) for candidate in candidates]
    found = []
    for index, name in enumerate(names):
        number = names[:index].count(name) + 1
        found.append(name if names.count(name) == 1 else f"{name} #{number}")
    return found


@dataclass(frozen=True, eq=False)
class RankJob(Job):
    entered: CandidateJobs
    field: Field
    goal: Goal
    accuracy: Accuracy

    task = "rank"
    keywords = RankKeywords

    @classmethod
    def of(cls, Q: int | None, grid: Grid, /, **options: Any) -> Self:
        given = cls.check_options(options)
        check_grid(grid)
        field, goal = pick_group(Field, given), pick_group(Goal, given)
        if field.metric == "required_snr":
            require_default(goal, "objective", "metric=required_snr pools all users. Leave it out.")
        Q = field.users(Q, given)
        if "paths" in given:
            given["paths"] = GivenDraws.of(given["paths"])  # so that a file is read only once
        of_candidates = without(given, *list_settings(Goal), *list_settings(Field))
        jobs = build_jobs(field, Q, grid, of_candidates)
        return cls(jobs, field, goal, pick_group(Accuracy, given))

    @property
    def scenario(self) -> Scenario:
        return self.entered.candidates[0].scenario

    def settings(self) -> Settings:
        scheme, grid, _ = self.scenario.uplink
        settings = without(self.entered.shared, "scheme", *scheme._keys(grid)) | {"task": self.task}
        for group in (self.accuracy, self.goal, self.field):
            settings |= {
                key: value for key, value in stored_settings(group).items() if value is not None
            }
        if self.field.candidates != Field().candidates:
            pairs = zip(self.entered.candidates, self.entered.own_links, strict=True)
            settings["field"] = json.dumps([candidate_keys(job) | dict(own) for job, own in pairs])
        return settings
