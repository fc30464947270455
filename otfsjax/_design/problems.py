"""The checked settings of a ranking or an optimisation. Imports no JAX."""

from dataclasses import dataclass
from typing import Any, Self

from otfsjax._checks import SettingError, choice, positive_number, refusal, whole_number
from otfsjax._design.objectives import OBJECTIVES
from otfsjax._efficiency.study import Efficiency, Study
from otfsjax._grid import PAPER_GRID, Grid
from otfsjax._schemes import SCHEMES, Scheme
from otfsjax._schemes.base import DEFAULT_USERS
from otfsjax._schemes.guards import taperable
from otfsjax._settings.channel import Fading, OwnDraws
from otfsjax._settings.declare import Group, Setting, given_options, picked, stored
from otfsjax._settings.link import Link, check_grid
from otfsjax._settings.sampling import Machine, Sampling
from otfsjax._settings.scenario import Scenario

DEFAULT_OPTIMIZE_SNR_DB = 20.0


@dataclass(frozen=True, kw_only=True)
class Goal(Group):
    """The goal (task=rank or optimize)"""

    objective: Setting[str, str] = Setting("sum", choice(OBJECTIVES), " or ".join(OBJECTIVES))


@dataclass(frozen=True, kw_only=True)
class Training(Group):
    """Training (task=optimize)"""

    over: Setting[str, str] = Setting(
        "power", choice(["power", "taper"]), "what is varied: power or taper"
    )
    steps: Setting[int, int] = Setting(150, whole_number, "gradient steps", key="optimizer.steps")
    draws_per_step: Setting[int, int] = Setting(
        20, whole_number, "fresh draws in each step", key="optimizer.draws_per_step"
    )
    learning_rate: Setting[float, float] = Setting(
        1.0, positive_number, "the size of the first steps", "dB", key="optimizer.learning_rate"
    )


@dataclass(frozen=True)
class RankKeywords(Machine, Efficiency, Sampling, Link, OwnDraws, Fading, Goal):
    Q: int = DEFAULT_USERS
    grid: Grid = PAPER_GRID


@dataclass(frozen=True)
class OptimizeKeywords(Machine, Efficiency, Sampling, Link, Fading, Training, Goal):
    scheme: Scheme
    grid: Grid = PAPER_GRID


def _given(task: str, keywords: type, options: dict[str, Any]) -> dict[str, Any]:
    given = given_options(task, keywords, options)
    if picked(Efficiency, given).estimator == "multilevel":
        reason = f"{task} compares draw by draw. Use control_variates, on a shorter frame."
        raise refusal("estimator", "multilevel", reason)
    return given


def _without(settings: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key not in keys}


@dataclass(frozen=True, eq=False)
class Ranking:
    studies: list[Study]
    skipped: dict[str, str]
    goal: Goal

    @classmethod
    def of(cls, Q: int, grid: Grid, **options: Any) -> Self:
        Q, given = whole_number("Q", Q), _given("task=rank", RankKeywords, options)
        check_grid(grid)
        goal, efficiency = picked(Goal, given), picked(Efficiency, given)
        schemes, skipped = [], {}
        for name, kind in SCHEMES.items():
            try:
                family = kind._family(Q, grid)
                for scheme in family:
                    efficiency.check_receiver(scheme)
                schemes += family
            except SettingError as reason:
                skipped[name] = str(reason)
        if not schemes:
            raise refusal("Q", Q, f"no scheme fits. {' '.join(skipped.values())}")
        given = _without(given, *stored(goal))
        return cls([Study.of(scheme, grid, **given) for scheme in schemes], skipped, goal)

    @property
    def scenario(self) -> Scenario:
        return self.studies[0].scenario

    def settings(self) -> dict[str, Any]:
        scenario = self.scenario
        settings = scenario.settings("rank", self.studies[0].efficiency, self.goal)
        return _without(settings, "scheme", *scenario.scheme._keys(scenario.grid))


@dataclass(frozen=True, eq=False)
class Optimization:
    study: Study
    goal: Goal
    training: Training

    @classmethod
    def of(cls, scheme: Scheme, grid: Grid, **options: Any) -> Self:
        given = {"snr_db": DEFAULT_OPTIMIZE_SNR_DB}
        given |= _given("task=optimize", OptimizeKeywords, options)
        goal, training = picked(Goal, given), picked(Training, given)
        study = Study.of(scheme, grid, **_without(given, *stored(goal), *stored(training)))
        if len(study.scenario.link.snr_db) > 1:
            reason = "task=optimize works at one SNR. Give one number."
            raise refusal("snr_db", given["snr_db"], reason)
        if (draws := study.scenario.sampling.draws) < 2:
            raise refusal("draws", draws, "task=optimize needs 2 or more to judge a gain.")
        if training.over == "taper":
            study = study.varied(scheme=taperable(scheme))
        return cls(study, goal, training)

    @property
    def scenario(self) -> Scenario:
        return self.study.scenario

    def settings(self) -> dict[str, Any]:
        scenario = self.scenario
        settings = scenario.settings("optimize", self.study.efficiency, self.goal, self.training)
        return settings | {"snr_db": scenario.link.snr_db[0]}
