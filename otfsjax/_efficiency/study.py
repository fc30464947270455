"""The checked settings of one simulation of the SE. Imports no JAX, so refusals are quick."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from otfsjax._checks import choice, positive_number, real_numbers, refusal
from otfsjax._grid import PAPER_GRID, Grid
from otfsjax._schemes import Scheme
from otfsjax._schemes.base import EasyAxis
from otfsjax._settings.channel import Fading
from otfsjax._settings.declare import Group, Setting, given_options, picked
from otfsjax._settings.link import Link
from otfsjax._settings.own_draws import OwnDraws
from otfsjax._settings.sampling import Machine, Sampling
from otfsjax._settings.scenario import Scenario


def _probabilities(key: str, values: Any) -> tuple[float, ...]:
    levels = real_numbers(key, values)
    if not 0 < min(levels) <= max(levels) < 1:
        raise refusal(key, list(levels), "give probabilities between 0 and 1.")
    return tuple(sorted(set(levels)))


@dataclass(frozen=True, kw_only=True)
class Efficiency(Group):
    """Spectral efficiency"""

    receiver: Setting[str, str] = Setting(
        "optimal",
        choice(["optimal", "lmmse", "one_tap", "joint"]),
        "optimal, lmmse, one_tap (OFDMA only) or joint",
    )
    estimator: Setting[str, str] = Setting(
        "control_variates",
        choice(["control_variates", "plain", "multilevel"]),
        "control_variates; plain, the bare sample mean; or multilevel, for large grids",
    )

    def check_receiver(self, scheme: Scheme) -> None:
        if self.receiver not in scheme._receivers:
            usable = ", ".join(scheme._receivers)
            reason = f"scheme={scheme.name} does not take it. Use {usable}, or scheme=ofdma."
            raise refusal("receiver", self.receiver, reason)


@dataclass(frozen=True, kw_only=True)
class Accuracy(Group):
    """Accuracy and outage (task=simulate)"""

    target_stderr: Setting[float, float | None] = Setting(
        None,
        positive_number,
        "stop once the sum SE's standard error is below this at every SNR, after 32 draws or more",
        "bit/s/Hz",
    )
    quantiles: Setting[Sequence[float], tuple[float, ...]] = Setting(
        (0.05, 0.5), _probabilities, "outage probabilities at which each user's SE is reported"
    )


@dataclass(frozen=True)
class SimulateKeywords(Machine, Accuracy, Efficiency, Sampling, Link, OwnDraws, Fading):
    scheme: Scheme
    grid: Grid = PAPER_GRID


@dataclass(frozen=True, eq=False)
class Study:
    scenario: Scenario
    efficiency: Efficiency
    accuracy: Accuracy

    @classmethod
    def of(cls, scheme: Scheme, grid: Grid, **options: Any) -> Self:
        given = given_options("task=simulate", SimulateKeywords, options)
        scenario = Scenario.of(scheme, grid, given)
        if "paths" in given and given.setdefault("estimator", "plain") != "plain":
            reason = "it needs a known distribution, which paths= lacks. Use estimator=plain."
            raise refusal("estimator", given["estimator"], reason)
        efficiency = picked(Efficiency, given)
        efficiency.check_receiver(scheme)
        study = cls(scenario, efficiency, picked(Accuracy, given))
        if efficiency.estimator == "multilevel":
            if scheme._easy_axis() is None or efficiency.receiver == "lmmse":
                named = "receiver=lmmse" if scheme._easy_axis() else f"scheme={scheme.name}"
                reason = (
                    f"{named} has no axis along which the SE hardly changes. Use control_variates."
                )
                raise refusal("estimator", "multilevel", reason)
            if study.accuracy.quantiles != Accuracy().quantiles:
                reason = "estimator=multilevel gives means alone. Leave it out."
                raise refusal("quantiles", list(study.accuracy.quantiles), reason)
        return study

    @property
    def long_axis(self) -> EasyAxis | None:
        """The easy axis, if ``estimator=multilevel`` has something to extrapolate along."""
        axis, is_drawn = (
            self.scenario.scheme._easy_axis(),
            isinstance(self.scenario.channel, Fading),
        )
        is_long = axis and getattr(self.scenario.grid, axis.name) > 4 * axis.shortest
        return axis if is_long and is_drawn and self.efficiency.receiver != "lmmse" else None

    def varied(self, **parts: Any) -> Self:
        """The study with other parts in its scenario."""
        return replace(self, scenario=replace(self.scenario, **parts))

    def settings(self) -> dict[str, Any]:
        return self.scenario.settings("simulate", self.efficiency, self.accuracy)
