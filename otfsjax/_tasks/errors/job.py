"""The checked settings of one run of error rates. Imports no JAX, so refusals are quick."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from otfsjax._base.checks import SettingError, refusal
from otfsjax._base.grid import PAPER_GRID, Grid
from otfsjax._base.settings import pick_group, stored_settings
from otfsjax._base.types import Options, Settings
from otfsjax._efficiency.floor import se_floor
from otfsjax._engine.floors import check_floor
from otfsjax._engine.machine import Machine
from otfsjax._link.coding import Coding
from otfsjax._link.detection import Detection
from otfsjax._link.floor import errors_floor
from otfsjax._link.harq import Harq
from otfsjax._link.parts import NO_PARTS, Parts
from otfsjax._link.pilot_guard import guard_warning
from otfsjax._link.spec import LinkSpec
from otfsjax._peaks.amplifier.settings import Amplification
from otfsjax._scenario.budget import BitEnergy, LinkBudget
from otfsjax._scenario.fading import Fading
from otfsjax._scenario.given_draws import GivenDraws
from otfsjax._scenario.sampling import Sampling
from otfsjax._scenario.size import Size
from otfsjax._schemes import Scheme
from otfsjax._tasks.errors.bit_energy import with_derived_snrs
from otfsjax._tasks.errors.target import SNRS_IN_A_STAGE, Required
from otfsjax._tasks.job import Job
from otfsjax._transmitter.pilots import Pilots

if TYPE_CHECKING:
    from otfsjax._engine.user_function import UserFunction
    from otfsjax._link.functions import UserFunctions
    from otfsjax.phy import Link


@dataclass(frozen=True)
class ErrorsKeywords(
    Machine,
    Sampling,
    LinkBudget,
    GivenDraws,
    Fading,
    Amplification,
    Pilots,
    BitEnergy,
    Required,
    Harq,
    Coding,
    Detection,
):
    scheme: "Scheme | Link"
    grid: Grid = PAPER_GRID


@contextmanager
def searching_guard() -> Iterator[None]:
    """Blame ``G="best"`` for a refusal of the SE, which chooses it when there is no code."""
    try:
        yield
    except SettingError as cause:
        reason = f"it is chosen by the SE. Give it a number, or mend this: {cause}"
        raise refusal("scheme.G", "best", reason) from None


def _searches(given: Options) -> bool:
    has_snrs = given.keys() & {"snr_db", "eb_n0_db", "tx_power_dbm", "noise_figure_db"}
    return pick_group(Required, given).target is not None and not has_snrs


def _check_size(size: Size, given: Options) -> None:
    if size.variants == 1 or pick_group(Coding, given).is_coded:
        floor = errors_floor(size, pick_group(Detection, given), pick_group(Pilots, given))
        check_floor(floor, size.machine)
        return
    with searching_guard():
        check_floor(se_floor(size, "optimal"), size.machine)


@dataclass(frozen=True, eq=False)
class ErrorsJob(LinkSpec, Job):
    bit_energy: BitEnergy = BitEnergy()
    harq: Harq = Harq()
    required: Required = Required()
    searches: bool = False  # for the required SNR, so that the budget's SNRs only stand in

    task = "errors"
    keywords = ErrorsKeywords

    @classmethod
    def of(cls, scheme: Scheme, grid: Grid, parts: Parts = NO_PARTS, /, **options: Any) -> Self:
        given = cls.check_options(options)
        size = Size.of(scheme, grid, given)
        _check_size(size._replace(snrs=SNRS_IN_A_STAGE) if _searches(given) else size, given)
        return cls.of_any_size(scheme, grid, given, parts)

    @classmethod
    def of_any_size(
        cls, scheme: Scheme, grid: Grid, options: Options, parts: Parts = NO_PARTS
    ) -> Self:
        given = cls.check_options(options)
        coding, harq = pick_group(Coding, given), pick_group(Harq, given)
        required = pick_group(Required, given)
        coding.check_against(given)
        harq.check_harq(coding)
        required.check_required(coding)
        if searches := _searches(given):
            given["snr_db"] = list(range(SNRS_IN_A_STAGE))
        given = with_derived_snrs(scheme, grid, parts, given)
        job = cls.from_options(scheme, grid, given, parts)
        job = replace(job, bit_energy=pick_group(BitEnergy, given), harq=harq)
        job = replace(job, required=required, searches=searches)
        unknown = [function for function in job.list_functions() if not function.is_identified]
        if warning := guard_warning(job.scenario, job.widest_scheme, job.pilots):
            warnings.warn(warning, stacklevel=4)
        return job._drop_checkpoints(unknown[0]) if unknown else job

    def _drop_checkpoints(self, unknown: "UserFunction") -> Self:
        """The job without its checkpoints, since no later run could tell that they are its own."""
        machine = self.scenario.machine
        if machine.checkpoint_dir == "auto":
            return self
        warnings.warn(
            f"checkpoint_dir={machine.checkpoint_dir}: {unknown.key}={unknown.name} uses a "
            "callback, a mutable array or foreign code, so a later run cannot tell if it has "
            "changed, and no checkpoint is kept. Write it in plain JAX, or leave checkpoint_dir "
            "out.",
            stacklevel=5,
        )
        machine = replace(machine, checkpoint_dir="auto")
        return replace(self, scenario=replace(self.scenario, machine=machine))

    def at_snrs(self, snr_db: list[float], draws: int, searches: bool = False) -> Self:
        scenario = self.scenario
        budget = replace(scenario.budget, snr_db=snr_db)
        scenario = replace(
            scenario, budget=budget, sampling=replace(scenario.sampling, draws=draws)
        )
        return replace(self, scenario=scenario, searches=searches)

    @cached_property
    def functions(self) -> "UserFunctions":
        """The user's functions, once they have been checked. That takes JAX."""
        from otfsjax._link.functions import UserFunctions

        return UserFunctions.identify(self)

    def list_functions(self) -> "list[UserFunction]":
        receiving = self.detection.detector, self.pilots.csi, self.parts.demapper
        given = self.amplification.amplifier, self.parts.impairment, *receiving
        return self.functions.list_given() if any(map(callable, given)) else []

    def settings(self) -> Settings:
        settings = self.link_settings(self.task) | self.parts.settings()
        settings |= self.harq.used_settings(self.coding)
        required = stored_settings(self.required)
        settings |= {name: value for name, value in required.items() if value is not None}
        if self.searches:
            del settings["snr_db"]
        if self.bit_energy.eb_n0_db:
            del settings["snr_db"]  # it is derived, and a rerun that gave both would be refused
            settings |= stored_settings(self.bit_energy)
        for function in self.list_functions():
            settings |= function.identity()
        return settings
