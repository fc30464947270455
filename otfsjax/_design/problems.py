"""The checked settings of a ranking or an optimisation. Imports no JAX."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from otfsjax._channel.paths import Paths
from otfsjax._checks import SettingError, choice, one_of, positive_number, refusal, whole_number
from otfsjax._design.objectives import OBJECTIVES
from otfsjax._efficiency.study import Efficiency, Study
from otfsjax._grid import PAPER_GRID, Grid
from otfsjax._schemes import SCHEMES, Scheme
from otfsjax._schemes.base import DEFAULT_USERS
from otfsjax._schemes.guards import taperable
from otfsjax._settings.channel import Fading
from otfsjax._settings.declare import Group, Setting, given_options, picked, stored
from otfsjax._settings.link import Link, check_grid
from otfsjax._settings.own_draws import OwnDraws, users_of
from otfsjax._settings.sampling import Machine, Sampling
from otfsjax._settings.scenario import Scenario

DEFAULT_OPTIMIZE_SNR_DB = 20.0


@dataclass(frozen=True, kw_only=True)
class Goal(Group):
    """The goal (task=rank or optimize)"""

    objective: Setting[str, str] = Setting("sum", choice(OBJECTIVES), " or ".join(OBJECTIVES))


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
class RankKeywords(Machine, Efficiency, Sampling, Link, OwnDraws, Fading, Field, Goal):
    Q: int | None = None
    grid: Grid = PAPER_GRID


@dataclass(frozen=True)
class OptimizeKeywords(Machine, Efficiency, Sampling, Link, OwnDraws, Fading, Training, Goal):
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


def candidate_keys(study: Study) -> dict[str, Any]:
    scheme = study.scenario.scheme
    return {"scheme": scheme.name, **scheme._keys(study.scenario.grid)}


def labels(studies: list[Study]) -> list[str]:
    """Candidates of one name are numbered in their order."""
    names = [study.scenario.scheme._label for study in studies]
    return [
        n if names.count(n) == 1 else f"{n} #{names[: i + 1].count(n)}" for i, n in enumerate(names)
    ]


@dataclass(frozen=True, eq=False)
class Ranking:
    studies: list[Study]
    skipped: dict[str, str]
    goal: Goal
    is_chosen: bool  # whether the user named the candidates

    @classmethod
    def of(cls, Q: int | None, grid: Grid, **options: Any) -> Self:
        given = _given("task=rank", RankKeywords, options)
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
        given = _without(given, *stored(goal), "candidates")
        first = Study.of(schemes[0], grid, **given)
        studies = [first.varied(scheme=scheme) for scheme in dict.fromkeys(schemes)]
        for study in studies:
            study.scenario.scheme._check(grid)
            efficiency.check_receiver(study.scenario.scheme)
        return cls(studies, skipped, goal, field != Field())

    @property
    def scenario(self) -> Scenario:
        return self.studies[0].scenario

    def settings(self) -> dict[str, Any]:
        scenario = self.scenario
        settings = scenario.settings("rank", self.studies[0].efficiency, self.goal)
        settings = _without(settings, "scheme", *scenario.scheme._keys(scenario.grid))
        keys = [candidate_keys(study) for study in self.studies]
        return settings | ({"field": json.dumps(keys)} if self.is_chosen else {})


@dataclass(frozen=True, eq=False)
class Optimization:
    study: Study
    goal: Goal
    training: Training

    @classmethod
    def of(cls, scheme: Scheme, grid: Grid, **options: Any) -> Self:
        given = _given("task=optimize", OptimizeKeywords, options)
        if not given.keys() & {"tx_power_dbm", "noise_figure_db"}:
            given.setdefault("snr_db", DEFAULT_OPTIMIZE_SNR_DB)
        goal, training = picked(Goal, given), picked(Training, given)
        study = Study.of(scheme, grid, **_without(given, *stored(goal), *stored(training)))
        if len(study.scenario.link.snr_db) > 1:
            reason = "task=optimize works at one SNR. Give one number."
            key = "snr_db" if "snr_db" in given else "tx_power_dbm"
            raise refusal(key, given[key], reason)
        if isinstance(channel := study.scenario.channel, OwnDraws):
            half = len(channel.paths.gain) // 2
            draws = whole_number("draws", given.get("draws", max(half, 1)), most=max(half, 1))
            study = study.varied(sampling=replace(study.scenario.sampling, draws=draws))
        if (draws := study.scenario.sampling.draws) < 2:
            raise refusal("draws", draws, "task=optimize needs 2 or more to judge a gain.")
        if training.over == "taper":
            study = study.varied(scheme=taperable(scheme))
        return cls(study, goal, training)

    @property
    def scenario(self) -> Scenario:
        return self.study.scenario

    def _share(self, first: int) -> Study:
        if not isinstance(channel := self.scenario.channel, OwnDraws):
            return self.study
        return self.study.varied(
            channel=OwnDraws(paths=Paths(*(f[first::2] for f in channel.paths)))
        )

    @property
    def scorer(self) -> Study:
        return self._share(0)

    @property
    def trainer(self) -> Study:
        """The user's own draws are dealt out, so that the score is on some that it never saw."""
        return self._share(1)

    def settings(self) -> dict[str, Any]:
        scenario = self.scenario
        settings = scenario.settings("optimize", self.study.efficiency, self.goal, self.training)
        return settings | {"snr_db": scenario.link.snr_db[0]}
