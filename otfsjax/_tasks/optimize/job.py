"""The checked settings of a ranking or an optimisation. Imports no JAX."""

from dataclasses import dataclass, replace
from typing import Any, Self

from otfsjax._base.checks import (
    choice,
    positive_number,
    refusal,
    whole_number,
)
from otfsjax._base.grid import PAPER_GRID, Grid
from otfsjax._base.settings import Group, Setting, picked, stored, without
from otfsjax._base.types import Settings
from otfsjax._channel.paths import Paths
from otfsjax._efficiency.settings import Efficiency
from otfsjax._engine.machine import Machine
from otfsjax._scenario.fading import Fading
from otfsjax._scenario.link import Link
from otfsjax._scenario.own_draws import OwnDraws
from otfsjax._scenario.sampling import Sampling
from otfsjax._scenario.scenario import Scenario
from otfsjax._schemes import Scheme
from otfsjax._schemes.guards import taperable
from otfsjax._tasks.goal import Goal, check_pairable
from otfsjax._tasks.job import Job
from otfsjax._tasks.simulate.job import SimulateJob

DEFAULT_OPTIMIZE_SNR_DB = 20.0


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
class OptimizeKeywords(Machine, Efficiency, Sampling, Link, OwnDraws, Fading, Training, Goal):
    scheme: Scheme
    grid: Grid = PAPER_GRID


@dataclass(frozen=True, eq=False)
class OptimizeJob(Job):
    study: SimulateJob
    goal: Goal
    training: Training

    task = "optimize"
    keywords = OptimizeKeywords

    @classmethod
    def of(cls, scheme: Scheme, grid: Grid, **options: Any) -> Self:
        given = cls.given(options)
        check_pairable(cls.task, given)
        if not given.keys() & {"tx_power_dbm", "noise_figure_db"}:
            given.setdefault("snr_db", DEFAULT_OPTIMIZE_SNR_DB)
        goal, training = picked(Goal, given), picked(Training, given)
        study = SimulateJob.of(scheme, grid, **without(given, *stored(goal), *stored(training)))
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

    def _share(self, first: int) -> SimulateJob:
        if not isinstance(channel := self.scenario.channel, OwnDraws):
            return self.study
        return self.study.varied(
            channel=OwnDraws(paths=Paths(*(f[first::2] for f in channel.paths)))
        )

    @property
    def scorer(self) -> SimulateJob:
        return self._share(0)

    @property
    def trainer(self) -> SimulateJob:
        """The user's own draws are dealt out, so that the score is on some that it never saw."""
        return self._share(1)

    def settings(self) -> Settings:
        scenario = self.scenario
        settings = scenario.settings(self.task, self.study.efficiency, self.goal, self.training)
        return settings | {"snr_db": scenario.link.snr_db[0]}
