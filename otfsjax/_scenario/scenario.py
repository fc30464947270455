"""The groups that every task has, checked against each other."""

from dataclasses import dataclass, replace
from typing import Self

from otfsjax._base.checks import each_user, refusal, whole_number
from otfsjax._base.grid import Grid
from otfsjax._base.settings import Group, list_settings, pick_group, stored_settings
from otfsjax._base.types import DType, Inputs, Options, Settings
from otfsjax._engine.machine import Machine
from otfsjax._scenario.budget import BitEnergy, LinkBudget, check_range, derive_snrs
from otfsjax._scenario.fading import Fading
from otfsjax._scenario.given_draws import Channel, GivenDraws
from otfsjax._scenario.sampling import Sampling
from otfsjax._schemes import Scheme
from otfsjax._schemes.base import check_scheme
from otfsjax._transmitter.loading import Loading
from otfsjax._uplink.uplink import Uplink


def _refuse_keys_of_the_model(draws: GivenDraws, given: Options, unseeded: tuple[str, ...]) -> None:
    idle = given.keys() & {*list_settings(Fading), *unseeded}
    if given.get("antennas") == draws.antennas:
        idle.remove("antennas")
    if idle:
        key = min(idle)
        raise refusal(key, given[key], "with paths= nothing is drawn. Leave it out.")


def _storable(value: object) -> object:
    """The value with any bytes that are no Unicode escaped, as a file's name may hold them."""
    return value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value


def job_settings(task: str, scheme: Scheme, grid: Grid, rest: Settings) -> Settings:
    """A job's settings as plain data under Python's names, without the unset ones."""
    settings: Settings = {"task": task, "scheme": scheme.name, "Q": scheme.Q}
    settings |= scheme._keys(grid) | stored_settings(grid) | rest
    return {key: _storable(value) for key, value in settings.items() if value is not None}


@dataclass(frozen=True, eq=False)
class Scenario:
    scheme: Scheme
    grid: Grid
    channel: Channel
    budget: LinkBudget
    sampling: Sampling
    machine: Machine

    @classmethod
    def of(
        cls, scheme: Scheme, grid: Grid, given: Options, unseeded: tuple[str, ...] = ("seed",)
    ) -> Self:
        """Check the options. ``unseeded`` names keys that mean nothing if no channel is drawn."""
        check_scheme(scheme, grid)
        budget = pick_group(LinkBudget, given)
        scheme._check_pulse(budget.pulse)
        budget = derive_snrs(budget, Uplink(scheme, grid, budget.pulse).bandwidth, given)
        machine = pick_group(Machine, given)
        if len(set(budget.snr_db)) < len(budget.snr_db):
            raise refusal("snr_db", list(budget.snr_db), "a value is repeated. Give each once.")
        budget = replace(budget, power_db=each_user("power_db", budget.power_db, scheme.Q))
        channel: Channel = (
            GivenDraws.of(given["paths"]) if "paths" in given else pick_group(Fading, given)
        )
        channel.check(grid, scheme.Q)
        eb_n0_db = pick_group(BitEnergy, given).eb_n0_db
        check_range(budget, channel.levels_db(), machine.precision, eb_n0_db)
        if isinstance(channel, GivenDraws):
            _refuse_keys_of_the_model(channel, given, unseeded)
            available = len(channel.paths.gain)
            draws = whole_number("draws", given.get("draws", available), most=available)
            given = given | {"draws": draws}
        return cls(scheme, grid, channel, budget, pick_group(Sampling, given), machine)

    @property
    def uplink(self) -> Uplink:
        return Uplink(self.scheme, self.grid, self.budget.pulse)

    def loading(self, scheme: Scheme, real: DType) -> Loading:
        """The loading of the scheme or of a variant of it, at the budget's powers."""
        return Loading.of(scheme, self.grid, real, self.budget.sent_db(scheme, self.grid))

    def rounding_failure(self) -> FloatingPointError:
        precision = self.machine.precision
        remedy = "Use precision=float64" if precision == "float32" else "Lower the powers"
        return FloatingPointError(
            f"snr_db={max(self.budget.snr_db):g}: rounding broke a factorisation in "
            f"precision={precision}. {remedy}."
        )

    def inputs(self) -> Inputs:
        """The arrays that a result keeps beside its settings, so that it can be repeated."""
        return self.scheme._inputs() | self.channel.inputs()

    def describe_inputs(self) -> list[str]:
        return [self.channel.describe_inputs(), *self.scheme._describe_inputs()]

    def settings(self, task: str, *groups: Group) -> Settings:
        """All settings that decide a result's numbers, with those of the task's other groups."""
        rest = dict(self.channel.settings())
        for group in (self.budget, self.sampling, self.machine, *groups):
            rest |= stored_settings(group)
        return job_settings(task, self.scheme, self.grid, rest)
