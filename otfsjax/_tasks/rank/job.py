"""The checked settings of a ranking. Imports no JAX, so refusals are quick."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from otfsjax._base.checks import (
    SettingError,
    one_of,
    refusal,
    whole_number,
)
from otfsjax._base.grid import PAPER_GRID, Grid, check_grid
from otfsjax._base.settings import Group, Setting, picked, stored, without
from otfsjax._base.types import Options, Settings
from otfsjax._efficiency.settings import Efficiency
from otfsjax._engine.machine import Machine
from otfsjax._scenario.fading import Fading
from otfsjax._scenario.link import Link
from otfsjax._scenario.own_draws import OwnDraws, users_of
from otfsjax._scenario.sampling import Sampling
from otfsjax._scenario.scenario import Scenario
from otfsjax._schemes import SCHEMES, Scheme
from otfsjax._schemes.base import DEFAULT_USERS
from otfsjax._tasks.goal import Goal, check_pairable
from otfsjax._tasks.job import Job
from otfsjax._tasks.simulate.job import Accuracy, SimulateJob


def _candidates(key: str, given: object) -> tuple[Scheme | str, ...]:
    entries = list(given) if isinstance(given, list | tuple) else [given]
    if not entries:
        raise refusal(key, [], "the list is empty. Give at least one scheme.")
    checked = [
        entry if isinstance(entry, Scheme) else one_of(key, entry, SCHEMES) for entry in entries
    ]
    return tuple(dict.fromkeys(checked))


@dataclass(frozen=True, kw_only=True)
class Field(Group):
    """The field (task=rank)"""

    candidates: Setting[Sequence[Scheme | str], tuple[Scheme | str, ...]] = Setting(
        ("iddma", "itfma", "gb_delay", "gb_doppler", "ofdma"),
        _candidates,
        "the families to rank; in Python, scheme objects too",
        stored=False,
    )


@dataclass(frozen=True)
class RankKeywords(Machine, Accuracy, Efficiency, Sampling, Link, OwnDraws, Fading, Field, Goal):
    Q: int | None = None
    grid: Grid = PAPER_GRID


def candidate_keys(candidate: SimulateJob) -> Settings:
    scheme = candidate.scenario.scheme
    return {"scheme": scheme.name, **scheme._keys(candidate.scenario.grid)}


def labels(candidates: list[SimulateJob]) -> list[str]:
    """Candidates of one name are numbered in their order."""
    names = [candidate.scenario.scheme._label for candidate in candidates]
    found = []
    for index, name in enumerate(names):
        number = names[:index].count(name) + 1
        found.append(name if names.count(name) == 1 else f"{name} #{number}")
    return found


def _users(Q: int | None, field: Field, given: Options) -> int:
    counts = [entry.Q for entry in field.candidates if isinstance(entry, Scheme)]
    if Q is None:
        of_paths = users_of(given)
        Q = counts[0] if counts else of_paths or DEFAULT_USERS
    Q = whole_number("Q", Q)
    if set(counts) - {Q}:
        raise refusal("candidates", f"schemes of {counts} users", f"each must have Q={Q}.")
    return Q


def _schemes(
    field: Field, Q: int, grid: Grid, efficiency: Efficiency
) -> tuple[list[Scheme], dict[str, str]]:
    """The candidates, with each family's members, and why each other family does not fit."""
    schemes, skipped = [], {}
    for entry in field.candidates:
        if isinstance(entry, Scheme):
            schemes.append(entry)
            continue
        try:
            family = SCHEMES[entry]._family(Q, grid)
            for scheme in family:
                efficiency.check_receiver(scheme)
        except SettingError as misfit:
            skipped[entry] = str(misfit)
            continue
        if not family:
            reason = f"it needs its file. Set scheme={entry} too, or in Python give the object."
            raise refusal("candidates", entry, reason)
        schemes += family
    if not schemes:
        raise refusal("Q", Q, f"no scheme fits. {' '.join(skipped.values())}")
    return list(dict.fromkeys(schemes)), skipped


@dataclass(frozen=True, eq=False)
class RankJob(Job):
    candidates: list[SimulateJob]
    skipped: dict[str, str]  # the families that do not fit, each with the reason
    goal: Goal
    is_chosen: bool  # whether the user named the candidates

    task = "rank"
    keywords = RankKeywords

    @classmethod
    def of(cls, Q: int | None, grid: Grid, /, **options: Any) -> Self:
        given = cls.given(options)
        check_pairable(cls.task, given)
        check_grid(grid)
        goal = picked(Goal, given)
        efficiency = picked(Efficiency, given)
        field = picked(Field, given)
        schemes, skipped = _schemes(field, _users(Q, field, given), grid, efficiency)
        first = SimulateJob.of(schemes[0], grid, **without(given, *stored(goal), "candidates"))
        for scheme in schemes:
            scheme._check(grid)
            efficiency.check_receiver(scheme)
        candidates = [first.varied(scheme=scheme) for scheme in schemes]
        return cls(candidates, skipped, goal, is_chosen=field != Field())

    @property
    def scenario(self) -> Scenario:
        return self.candidates[0].scenario

    @property
    def accuracy(self) -> Accuracy:
        return self.candidates[0].accuracy

    def settings(self) -> Settings:
        scenario = self.scenario
        efficiency = self.candidates[0].efficiency
        settings = scenario.settings(self.task, efficiency, self.accuracy, self.goal)
        settings = without(settings, "scheme", *scenario.scheme._keys(scenario.grid))
        keys = [candidate_keys(candidate) for candidate in self.candidates]
        return settings | ({"field": json.dumps(keys)} if self.is_chosen else {})
