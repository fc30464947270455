"""The checked settings of one run of peak power. Imports no JAX, so refusals are quick."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, cast

from otfsjax._base.checks import name_of, refusal
from otfsjax._base.grid import PAPER_GRID, Grid
from otfsjax._base.settings import Setting, pick_group, stored_settings, without
from otfsjax._base.types import Options, Settings
from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._engine.floors import check_floor
from otfsjax._engine.machine import Machine
from otfsjax._peaks.amplifier.settings import Amplification
from otfsjax._scenario.budget import POWER_LIMIT
from otfsjax._scenario.sampling import Sampling
from otfsjax._scenario.scenario import job_settings
from otfsjax._schemes import Scheme
from otfsjax._schemes.base import check_scheme
from otfsjax._schemes.guards import widest
from otfsjax._tasks.job import Job
from otfsjax._tasks.papr.floor import papr_floor
from otfsjax._transmitter.frame import frame_of
from otfsjax._transmitter.modulation import MODULATION
from otfsjax._transmitter.pilots import (
    Pilots,
    check_given_pilots,
    check_pilot_settings,
    unused_pilot_settings,
)
from otfsjax._uplink.uplink import Uplink

if TYPE_CHECKING:
    from otfsjax._peaks.amplifier.curves import Curve, UserAmplifier

FEWEST_FRAMES = 2  # for a standard error


@dataclass(frozen=True)
class PaprKeywords(Machine, Sampling, Amplification, Pilots):
    scheme: Scheme
    grid: Grid = PAPER_GRID
    _: KW_ONLY
    modulation: Setting[str, str] = MODULATION
    power_limit: Setting[str, str] = POWER_LIMIT


def _amplification(given: Options) -> Amplification | None:
    limit = POWER_LIMIT.checked(given.get("power_limit"))
    settings = pick_group(Amplification, given)
    if limit not in ("average", "amplifier"):
        reason = "task=papr does not use it. Leave it out, or give power_limit=amplifier."
        raise refusal("power_limit", limit, reason)
    settings.check_amplifier(limit)
    return settings if limit == "amplifier" else None


@dataclass(frozen=True, eq=False)
class PaprJob(Job):
    """A run of peak power. It needs no channel, and so has no scenario."""

    asked_scheme: Scheme
    grid: Grid
    modulation: str
    pilots: Pilots
    sampling: Sampling
    machine: Machine
    amplification: Amplification | None

    task = "papr"
    keywords = PaprKeywords

    @classmethod
    def of(cls, scheme: Scheme, grid: Grid, /, **options: Any) -> Self:
        given = cls.check_options(options)
        check_scheme(scheme, grid)
        check_given_pilots(given)
        modulation = MODULATION.checked(given.get("modulation"))
        pilots, sampling = pick_group(Pilots, given), pick_group(Sampling, given)
        machine = pick_group(Machine, given)
        job = cls(scheme, grid, modulation, pilots, sampling, machine, _amplification(given))
        job._check()
        return job

    def _check(self) -> None:
        if self.sampling.draws < FEWEST_FRAMES:
            reason = f"task=papr needs {FEWEST_FRAMES} or more frames for its standard errors."
            raise refusal("draws", self.sampling.draws, reason)
        if not isinstance(self.pilots.csi, str):
            reason = "task=papr estimates no channel. Use csi=pilot, which sends the same pilots."
            raise refusal("csi", name_of(self.pilots.csi), reason)
        check_pilot_settings(self.pilots, self.scheme)
        check_floor(papr_floor(self.scheme, self.grid, self.sampling, self.machine), self.machine)
        frame_of(self.scheme, self.grid, self.pilots, [0.0], "average")  # if the pilots fit

    @property
    def scheme(self) -> Scheme:
        """The scheme that is sent: with ``G="best"``, the one without a guard."""
        return widest(self.asked_scheme)

    @cached_property
    def curve(self) -> "Curve":
        from otfsjax._peaks.amplifier.curves import curve_of

        assert self.amplification
        return curve_of(self.amplification, Uplink(self.scheme, self.grid, "rect"))

    def describe_inputs(self) -> list[str]:
        lines = self.scheme._describe_inputs()
        if self.scheme != self.asked_scheme:
            return [*lines, "G=0: with no channel, no guard is best. Give scheme.G for another"]
        return lines

    def settings(self) -> Settings:
        chosen = {"modulation": self.modulation, **stored_settings(self.pilots)}
        chosen |= stored_settings(self.sampling) | stored_settings(self.machine)
        if self.amplification:
            chosen |= {"power_limit": "amplifier", **self.amplification.settings_in_use()}
            if self.amplification.amplifier:
                chosen |= cast("UserAmplifier", self.curve).identity()
        settings = job_settings(self.task, self.scheme, self.grid, chosen)
        return without(settings, *unused_pilot_settings(self.pilots, self.scheme))

    def checkpoints(self) -> Checkpoints:
        return Checkpoints(self.machine, self.settings())
