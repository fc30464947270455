"""The checked settings of an optimisation. Imports no JAX, so refusals are quick."""

from dataclasses import dataclass, replace
from typing import Any, Self

from otfsjax._base.checks import (
    choice,
    positive_number,
    refusal,
    whole_number,
)
from otfsjax._base.grid import PAPER_GRID, Grid
from otfsjax._base.settings import Group, Setting, pick_group, stored_settings, without
from otfsjax._base.types import Options, Settings
from otfsjax._channel.paths import Paths
from otfsjax._efficiency.floor import se_floor
from otfsjax._efficiency.settings import Efficiency
from otfsjax._engine.floors import Demand, check_floor
from otfsjax._engine.machine import Machine
from otfsjax._scenario.budget import LinkBudget
from otfsjax._scenario.fading import Fading
from otfsjax._scenario.given_draws import GivenDraws
from otfsjax._scenario.sampling import Sampling
from otfsjax._scenario.scenario import Scenario
from otfsjax._scenario.size import Size, check_kept_draws
from otfsjax._schemes import Scheme
from otfsjax._schemes.guards import taperable
from otfsjax._tasks.goal import Goal, check_pairable
from otfsjax._tasks.job import Job
from otfsjax._tasks.simulate.job import SimulateJob

DEFAULT_OPTIMIZE_SNR_DB = 20.0
DRAWS_PER_EXACT_DRAW = 5  # where the lines' rates stand in for the rest
STEP_BYTES = 150  # of the levels and the score that each step leaves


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
class OptimizeKeywords(
    Machine, Efficiency, Sampling, LinkBudget, GivenDraws, Fading, Training, Goal
):
    scheme: Scheme
    grid: Grid = PAPER_GRID


def _check_size(size: Size, training: Training, given: Options) -> None:
    check_floor(se_floor(size, pick_group(Efficiency, given).receiver), size.machine)
    check_kept_draws(size, given)
    steps = f"optimizer.steps={training.steps}: the training"
    check_floor(Demand(steps, "lower it.", STEP_BYTES * training.steps, 0), size.machine)
    one_step = f"optimizer.draws_per_step={training.draws_per_step}: one step"
    slope_bytes = 8 * size.symbols * (training.draws_per_step // DRAWS_PER_EXACT_DRAW)
    check_floor(Demand(one_step, "lower it.", slope_bytes, 0), size.machine)


@dataclass(frozen=True, eq=False)
class OptimizeJob(Job):
    start: SimulateJob  # what is to be improved
    goal: Goal
    training: Training

    task = "optimize"
    keywords = OptimizeKeywords

    @classmethod
    def of(cls, scheme: Scheme, grid: Grid, /, **options: Any) -> Self:
        given = cls.check_options(options)
        check_pairable(cls.task, given)
        if not given.keys() & {"tx_power_dbm", "noise_figure_db"}:
            given.setdefault("snr_db", DEFAULT_OPTIMIZE_SNR_DB)
        goal = pick_group(Goal, given)
        training = pick_group(Training, given)
        _check_size(Size.of(scheme, grid, given), training, given)
        of_start = without(given, *stored_settings(goal), *stored_settings(training))
        start = SimulateJob.of_any_size(scheme, grid, of_start)
        if len(start.scenario.budget.snr_db) > 1:
            reason = "task=optimize works at one SNR. Give one number."
            key = "snr_db" if "snr_db" in given else "tx_power_dbm"
            raise refusal(key, given[key], reason)
        channel = start.scenario.channel
        if isinstance(channel, GivenDraws):
            half = max(len(channel.paths.gain) // 2, 1)
            draws = whole_number("draws", given.get("draws", half), most=half)
            start = start.with_scenario(sampling=replace(start.scenario.sampling, draws=draws))
        draws = start.scenario.sampling.draws
        if draws < 2:
            raise refusal("draws", draws, "task=optimize needs 2 or more to judge a gain.")
        if training.over == "taper":
            start = start.with_scenario(scheme=taperable(scheme))
        return cls(start, goal, training)

    @property
    def scenario(self) -> Scenario:
        return self.start.scenario

    def _every_second_draw(self, first: int) -> SimulateJob:
        channel = self.scenario.channel
        if not isinstance(channel, GivenDraws):
            return self.start
        paths = Paths(*(field[first::2] for field in channel.paths))
        return self.start.with_scenario(channel=GivenDraws(paths=paths))

    @property
    def scorer(self) -> SimulateJob:
        return self._every_second_draw(0)

    @property
    def trainer(self) -> SimulateJob:
        """The job to train on. Given draws are split, so that the score is on unseen ones."""
        return self._every_second_draw(1)

    def settings(self) -> Settings:
        scenario = self.scenario
        settings = scenario.settings(self.task, self.start.efficiency, self.goal, self.training)
        return settings | {"snr_db": scenario.budget.snr_db[0]}
