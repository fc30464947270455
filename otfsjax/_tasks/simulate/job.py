"""The checked settings of one simulation of the SE. Imports no JAX, so refusals are quick."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from otfsjax._base.checks import positive_number, real_numbers, refusal
from otfsjax._base.grid import PAPER_GRID, Grid
from otfsjax._base.settings import Group, Setting, pick_group
from otfsjax._base.types import Options, Settings
from otfsjax._efficiency.floor import se_floor
from otfsjax._efficiency.settings import Efficiency
from otfsjax._engine.floors import check_floor
from otfsjax._engine.machine import Machine
from otfsjax._scenario.budget import LinkBudget
from otfsjax._scenario.fading import Fading
from otfsjax._scenario.given_draws import Channel, GivenDraws
from otfsjax._scenario.sampling import Sampling
from otfsjax._scenario.scenario import Scenario
from otfsjax._scenario.size import Size
from otfsjax._schemes import Scheme
from otfsjax._schemes.maps import EasyAxis, easy_axis
from otfsjax._tasks.job import Job
from otfsjax._uplink.uplink import Uplink

MULTILEVEL_ADVICE = "estimator=multilevel takes far less time and memory."


def _probabilities(key: str, values: object) -> tuple[float, ...]:
    levels = real_numbers(key, values)
    if not 0 < min(levels) <= max(levels) < 1:
        raise refusal(key, list(levels), "give probabilities between 0 and 1.")
    return tuple(sorted(set(levels)))


@dataclass(frozen=True, kw_only=True)
class Accuracy(Group):
    """Accuracy (task=simulate or rank)"""

    target_stderr: Setting[float, float | None] = Setting(
        None,
        positive_number,
        "stop once the standard error of the sum SE, or of a candidate's score, is below this at "
        "every SNR, after 32 draws or more",
        "bit/s/Hz",
    )


@dataclass(frozen=True, kw_only=True)
class Outage(Group):
    """Outage (task=simulate)"""

    quantiles: Setting[Sequence[float], tuple[float, ...]] = Setting(
        (0.05, 0.5), _probabilities, "outage probabilities at which each user's SE is reported"
    )


@dataclass(frozen=True)
class SimulateKeywords(
    Machine, Outage, Accuracy, Efficiency, Sampling, LinkBudget, GivenDraws, Fading
):
    scheme: Scheme
    grid: Grid = PAPER_GRID


def _long_axis(uplink: Uplink, channel: Channel, receiver: str) -> EasyAxis | None:
    axis = easy_axis(uplink.scheme)
    if axis is None or not isinstance(channel, Fading) or receiver == "lmmse":
        return None
    return axis if getattr(uplink.grid, axis.name) > 4 * axis.shortest else None


def _check_size(size: Size, efficiency: Efficiency) -> None:
    axis = _long_axis(size.uplink, size.channel, efficiency.receiver)
    floor = se_floor(size, efficiency.receiver)
    if axis and efficiency.estimator == "multilevel":
        # The guard that it goes on with is not known yet, so only its search counts.
        length = axis.shortest if size.variants > 1 else 4 * axis.shortest
        short = size.uplink._replace(grid=replace(size.uplink.grid, **{axis.name: length}))
        floor = se_floor(size._replace(uplink=short), efficiency.receiver)._replace(job=floor.job)
    elif axis:
        floor = floor._replace(remedy=f"{floor.remedy} {MULTILEVEL_ADVICE}")
    check_floor(floor, size.machine)


@dataclass(frozen=True, eq=False)
class SimulateJob(Job):
    scenario: Scenario
    efficiency: Efficiency
    accuracy: Accuracy
    outage: Outage = field(default_factory=Outage)

    task = "simulate"
    keywords = SimulateKeywords

    @classmethod
    def of(cls, scheme: Scheme, grid: Grid, /, **options: Any) -> Self:
        given = cls.check_options(options)
        _check_size(Size.of(scheme, grid, given), pick_group(Efficiency, given))
        return cls.of_any_size(scheme, grid, given)

    @classmethod
    def of_any_size(cls, scheme: Scheme, grid: Grid, options: Options) -> Self:
        given = cls.check_options(options)
        scenario = Scenario.of(scheme, grid, given)
        scenario.budget.check_limit_for_se()
        if "paths" in given:
            given.setdefault("estimator", "plain")
            if given["estimator"] != "plain":
                reason = "it needs a known distribution, which paths= lacks. Use estimator=plain."
                raise refusal("estimator", given["estimator"], reason)
        efficiency = pick_group(Efficiency, given)
        efficiency.check_receiver(scheme)
        job = cls(scenario, efficiency, pick_group(Accuracy, given), pick_group(Outage, given))
        if efficiency.estimator == "multilevel":
            job._check_multilevel()
        return job

    def _check_multilevel(self) -> None:
        scheme = self.scenario.scheme
        if easy_axis(scheme) is None or self.efficiency.receiver == "lmmse":
            named = "receiver=lmmse" if easy_axis(scheme) else f"scheme={scheme.name}"
            reason = f"{named} has no axis along which the SE hardly changes. Use control_variates."
            raise refusal("estimator", "multilevel", reason)
        if self.outage != Outage():
            reason = "estimator=multilevel gives means alone. Leave it out."
            raise refusal("quantiles", list(self.outage.quantiles), reason)

    @property
    def long_axis(self) -> EasyAxis | None:
        """The easy axis, if ``estimator=multilevel`` has something to extrapolate along."""
        return _long_axis(self.scenario.uplink, self.scenario.channel, self.efficiency.receiver)

    def with_scenario(self, **parts: Any) -> Self:
        """The job with these fields of its scenario replaced."""
        return replace(self, scenario=replace(self.scenario, **parts))

    def settings(self) -> Settings:
        return self.scenario.settings(self.task, self.efficiency, self.accuracy, self.outage)
