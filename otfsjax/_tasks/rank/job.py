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
from otfsjax._base.types import Settings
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
from otfsjax._tasks.simulate.job import SimulateJob


def _candidates(key: str, given: Any) -> tuple[Scheme | str, ...]:
    entries = list(given) if isinstance(given, list | tuple) else [given]
    if not entries:
        raise refusal(key, [], "the list is empty. Give at least one scheme.")
    return tuple(
        dict.fromkeys(e if isinstance(e, Scheme) else one_of(key, e, SCHEMES) for e in entries)
    )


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
class RankKeywords(Machine, Efficiency, Sampling, Link, OwnDraws, Fading, Field, Goal):
    Q: int | None = None
    grid: Grid = PAPER_GRID


def candidate_keys(study: SimulateJob) -> dict[str, Any]:
    scheme = study.scenario.scheme
    return {"scheme": scheme.name, **scheme._keys(study.scenario.grid)}


def labels(studies: list[SimulateJob]) -> list[str]:
    """Candidates of one name are numbered in their order."""
    names = [study.scenario.scheme._label for study in studies]
    return [
        n if names.count(n) == 1 else f"{n} #{names[: i + 1].count(n)}" for i, n in enumerate(names)
    ]


@dataclass(frozen=True, eq=False)
class RankJob(Job):
    studies: list[SimulateJob]
    skipped: dict[str, str]
    goal: Goal
    is_chosen: bool  # whether the user named the candidates

    task = "rank"
    keywords = RankKeywords

    @classmethod
    def of(cls, Q: int | None, grid: Grid, **options: Any) -> Self:
        given = cls.given(options)
        check_pairable(cls.task, given)
        check_grid(grid)
        goal, efficiency, field = (
            picked(Goal, given),
            picked(Efficiency, given),
            picked(Field, given),
        )
        counts = [entry.Q for entry in field.candidates if isinstance(entry, Scheme)]
        Q = whole_number("Q", [*counts, users_of(given) or DEFAULT_USERS][0] if Q is None else Q)
        if set(counts) - {Q}:
            raise refusal("candidates", f"schemes of {counts} users", f"each must have Q={Q}.")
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
        given = without(given, *stored(goal), "candidates")
        first = SimulateJob.of(schemes[0], grid, **given)
        studies = [first.varied(scheme=scheme) for scheme in dict.fromkeys(schemes)]
        for study in studies:
            study.scenario.scheme._check(grid)
            efficiency.check_receiver(study.scenario.scheme)
        return cls(studies, skipped, goal, field != Field())

    @property
    def scenario(self) -> Scenario:
        return self.studies[0].scenario

    def settings(self) -> Settings:
        scenario = self.scenario
        settings = scenario.settings(self.task, self.studies[0].efficiency, self.goal)
        settings = without(settings, "scheme", *scenario.scheme._keys(scenario.grid))
        keys = [candidate_keys(study) for study in self.studies]
        return settings | ({"field": json.dumps(keys)} if self.is_chosen else {})
