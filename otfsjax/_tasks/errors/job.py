"""The checked settings of one run of error rates. Imports no JAX, so refusals are quick."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from otfsjax._base.checks import SettingError, refusal
from otfsjax._base.grid import PAPER_GRID, Grid
from otfsjax._base.settings import pick_group, without
from otfsjax._base.types import Options, Settings
from otfsjax._coding.mcs import Mcs
from otfsjax._efficiency.floor import se_floor
from otfsjax._engine.floors import check_floor
from otfsjax._engine.machine import Machine
from otfsjax._scenario.budget import BitEnergy, LinkBudget
from otfsjax._scenario.fading import Fading
from otfsjax._scenario.given_draws import GivenDraws
from otfsjax._scenario.sampling import Sampling
from otfsjax._scenario.scenario import Scenario
from otfsjax._scenario.size import Size
from otfsjax._schemes import Scheme
from otfsjax._schemes.guards import widest
from otfsjax._tasks.errors.backoff import back_off
from otfsjax._tasks.errors.bit_energy import with_derived_snrs
from otfsjax._tasks.errors.coding import Coding
from otfsjax._tasks.errors.detection import Detection
from otfsjax._tasks.errors.floor import errors_floor
from otfsjax._tasks.errors.pilot_guard import guard_warning
from otfsjax._tasks.job import Job
from otfsjax._transmitter.frame import Frame, frame_of
from otfsjax._transmitter.modulation import BITS, MODULATIONS
from otfsjax._transmitter.pilots import Pilots, check_pilot_settings, unused_pilot_settings

if TYPE_CHECKING:
    from otfsjax._receiver.detectors.own import OwnDetector
    from otfsjax._receiver.own_estimator import OwnEstimator


@dataclass(frozen=True)
class ErrorsKeywords(
    Machine, Sampling, LinkBudget, GivenDraws, Fading, Pilots, BitEnergy, Coding, Detection
):
    scheme: Scheme
    grid: Grid = PAPER_GRID


@contextmanager
def searching_guard() -> Iterator[None]:
    """Without a code the SE chooses ``G="best"``, and the frames' size is known only then."""
    try:
        yield
    except SettingError as cause:
        reason = f"it is chosen by the SE. Give it a number, or mend this: {cause}"
        raise refusal("scheme.G", "best", reason) from None


def _check_size(size: Size, given: Options) -> None:
    if size.variants == 1 or pick_group(Coding, given).is_coded:
        floor = errors_floor(size, pick_group(Detection, given), pick_group(Pilots, given))
        check_floor(floor, size.machine)
        return
    with searching_guard():
        check_floor(se_floor(size, "optimal"), size.machine)


@dataclass(frozen=True, eq=False)
class ErrorsJob(Job):
    scenario: Scenario
    detection: Detection
    pilots: Pilots
    bit_energy: BitEnergy
    coding: Coding

    task = "errors"
    keywords = ErrorsKeywords

    @classmethod
    def of(cls, scheme: Scheme, grid: Grid, /, **options: Any) -> Self:
        given = cls.check_options(options)
        _check_size(Size.of(scheme, grid, given), given)
        return cls.of_any_size(scheme, grid, given)

    @classmethod
    def of_any_size(cls, scheme: Scheme, grid: Grid, options: Options) -> Self:
        given = cls.check_options(options)
        detection, coding = pick_group(Detection, given), pick_group(Coding, given)
        coding.check_against(given)
        given = with_derived_snrs(scheme, grid, BITS[detection.modulation], given)
        scenario = Scenario.of(scheme, grid, given, unseeded=())
        detection = detection.with_definite_solver(Size.of_scenario(scenario))
        job = cls(
            scenario, detection, pick_group(Pilots, given), pick_group(BitEnergy, given), coding
        )
        job._check()
        if warning := guard_warning(scenario, job.widest_scheme, job.pilots):
            warnings.warn(warning, stacklevel=4)
        return job._resumable()

    def _check(self) -> None:
        scheme = self.scenario.scheme
        if self.detection.solver == "fast" and not self.detection.can_be_fast:
            reason = (
                f"detector={self.detection.detector_name} needs dense matrices. Use "
                "detector=oamp, which needs none, or solver=exact."
            )
            raise refusal("solver", "fast", reason)
        if self.detection.detector == "one_tap" and "one_tap" not in scheme._receivers:
            reason = (
                f"scheme={scheme.name} spreads each symbol over many cells. Use lmmse, oamp or "
                "ep, or scheme=ofdma or ofdm."
            )
            raise refusal("detector", "one_tap", reason)
        check_pilot_settings(self.pilots, scheme)
        # Each refuses what it cannot be made from.
        _ = self.widest_frame, self.choices, self.own_functions

    def _resumable(self) -> Self:
        """The job without its checkpoints, if no later run could tell that they are its own."""
        machine = self.scenario.machine
        unknown = [function for function in self.own_functions if not function.is_identified]
        if machine.checkpoint_dir == "auto" or not unknown:
            return self
        warnings.warn(
            f"checkpoint_dir={machine.checkpoint_dir}: {unknown[0].key}={unknown[0].name} uses a "
            "callback, a mutable array or foreign code, so a later run cannot tell if it has "
            "changed, and no checkpoint is kept. Write it in plain JAX, or leave checkpoint_dir "
            "out.",
            stacklevel=5,
        )
        machine = replace(machine, checkpoint_dir="auto")
        return replace(self, scenario=replace(self.scenario, machine=machine))

    @property
    def widest_scheme(self) -> Scheme:
        """With ``G="best"``, that of no guard."""
        return widest(self.scenario.scheme)

    @property
    def size(self) -> Size:
        return Size.of_scenario(self.scenario)

    @cached_property
    def widest_frame(self) -> Frame:
        grid, budget = self.scenario.grid, self.scenario.budget
        return frame_of(self.widest_scheme, grid, self.pilots, budget.power_db, budget.power_limit)

    @property
    def bits(self) -> int:
        """In a symbol of ``modulation``, which an ``mcs`` overrules."""
        return BITS[self.detection.modulation]

    @cached_property
    def choices(self) -> list[Mcs]:
        """None without a code, and several under ``mcs="best"``."""
        return self.coding.choices(self.bits, self.widest_frame)

    @property
    def modulations(self) -> list[int]:
        """The bits of each constellation that the job may send."""
        return sorted({mcs.bits for mcs in self.choices}) or [self.bits]

    def at_modulation(self, bits: int) -> Self:
        """The uncoded job of one constellation, with any peak limit turned into its powers."""
        scenario = self.scenario
        scheme, progress = self.widest_scheme, scenario.machine.progress
        budget = back_off(scenario.budget, scheme, scenario.grid, self.pilots, bits, progress)
        detection = replace(self.detection, modulation=MODULATIONS[bits])
        return replace(
            self, scenario=replace(scenario, budget=budget), detection=detection, coding=Coding()
        )

    def with_scheme(self, scheme: Scheme) -> Self:
        return replace(self, scenario=replace(self.scenario, scheme=scheme))

    @cached_property
    def own_detector(self) -> "OwnDetector | None":
        """The user's function, if there is one, once it has been checked. That takes JAX."""
        function = self.detection.detector
        if isinstance(function, str):
            return None
        from otfsjax._receiver.detectors.own import OwnDetector

        sizes = self.widest_frame.sizes(self.scenario.channel.antennas)
        return OwnDetector.of(function, sizes, self.modulations, self.scenario.machine.precision)

    @cached_property
    def own_estimator(self) -> "OwnEstimator | None":
        """Likewise."""
        function, antennas = self.pilots.csi, self.scenario.channel.antennas
        if isinstance(function, str):
            return None
        from otfsjax._receiver.own_estimator import OwnEstimator

        sizes = self.widest_frame.sizes(antennas)
        return OwnEstimator.of(function, sizes, antennas, self.scenario.machine.precision)

    @property
    def own_functions(self) -> "list[OwnDetector | OwnEstimator]":
        return [function for function in (self.own_estimator, self.own_detector) if function]

    def settings(self) -> Settings:
        groups = self.detection, self.coding, self.pilots, self.bit_energy
        settings = self.scenario.settings(self.task, *groups)
        del settings["mcs_table" if self.coding.mcs is None else "modulation"]
        if self.bit_energy.eb_n0_db:
            del settings["snr_db"]  # it is derived, and a rerun that gave both would be refused
        for function in self.own_functions:
            settings[function.key] = function.name
            settings[f"{function.key}_sha256"] = function.digest
        unused = unused_pilot_settings(self.pilots, self.scenario.scheme)
        return without(settings, *unused)
