"""The checked settings of one run of error rates. Imports no JAX, so refusals are quick."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from otfsjax._base.checks import one_of, refusal, whole_number
from otfsjax._base.grid import PAPER_GRID, Grid
from otfsjax._base.settings import Group, Setting, declared, picked
from otfsjax._base.types import Settings
from otfsjax._engine.machine import Machine
from otfsjax._scenario.fading import Fading
from otfsjax._scenario.link import Link
from otfsjax._scenario.own_draws import OwnDraws
from otfsjax._scenario.sampling import Sampling
from otfsjax._scenario.scenario import Scenario
from otfsjax._schemes import Scheme
from otfsjax._schemes.guards import variants
from otfsjax._tasks.job import Job
from otfsjax._transmitter.frame import (
    Frame,
    Pilots,
    frame_of,
    unused_pilot_settings,
    warn_of_short_guard,
)

BITS = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}


def _modulation(key: str, name: Any) -> str:
    """However it is spelt: 16qam, QAM16 or 16-QAM."""
    spelt = re.sub(r"[\s_-]", "", str(name).lower())
    spelt = re.sub(r"^qam(\d+)$", r"\1qam", spelt)
    spelt = "qpsk" if spelt in ("4qam", "4psk") else spelt
    if spelt in BITS:
        return spelt
    if re.fullmatch(r"(\d+a?|b)(qam|psk)", spelt):  # a similar name would be another constellation
        raise refusal(key, name, f"it is not simulated. Choose from {', '.join(BITS)}.")
    return one_of(key, name, BITS)


def _name_or_function(key: str, detector: Any) -> Any:
    return detector if callable(detector) else one_of(key, detector, ["lmmse", "ep", "one_tap"])


@dataclass(frozen=True, kw_only=True)
class Detection(Group):
    """Error rates (task=errors)"""

    modulation: Setting[str, str] = Setting("qpsk", _modulation, " or ".join(BITS))
    detector: Setting[str | Callable, Any] = Setting(
        "lmmse", _name_or_function, "lmmse, ep or one_tap (OFDMA only); in Python, your function"
    )
    target_errors: Setting[int, int | None] = Setting(
        None, whole_number, "stop each SNR once this many frames held an error"
    )


@dataclass(frozen=True)
class ErrorsKeywords(Machine, Sampling, Link, OwnDraws, Fading, Pilots, Detection):
    scheme: Scheme
    grid: Grid = PAPER_GRID


@dataclass(frozen=True, eq=False)
class ErrorsJob(Job):
    scenario: Scenario
    detection: Detection
    pilots: Pilots

    task = "errors"
    keywords = ErrorsKeywords

    @classmethod
    def of(cls, scheme: Scheme, grid: Grid, **options: Any) -> Self:
        given = cls.given(options)
        scenario = Scenario.of(scheme, grid, given, unseeded=())
        job = cls(scenario, picked(Detection, given), picked(Pilots, given))
        if job.detection.detector == "one_tap" and "one_tap" not in scheme._receivers:
            reason = (
                f"scheme={scheme.name} spreads each symbol over many cells. Use lmmse or ep, or "
                "scheme=ofdma."
            )
            raise refusal("detector", "one_tap", reason)
        for name, reason in unused_pilot_settings(job.pilots, scheme).items():
            if (value := vars(job.pilots)[name]) != (setting := declared(Pilots)[name]).default:
                raise refusal(setting.key, value, f"{reason} Leave it out.")
        _ = job.widest_frame, job.detector  # both may be refused
        warn_of_short_guard(scheme, grid, scenario.channel, job.pilots)
        return job._resumable()

    def _resumable(self) -> Self:
        """The job without its checkpoints, if no later run could tell that they are its own."""
        machine, detector = self.scenario.machine, self.detector
        if machine.checkpoint_dir == "auto" or isinstance(detector, str) or detector.is_identified:
            return self
        warnings.warn(
            f"checkpoint_dir={machine.checkpoint_dir}: detector={detector.name} uses a callback, "
            "a mutable array or foreign code, so a later run cannot tell if it has changed, and "
            "no checkpoint is kept. Write it in plain JAX, or leave checkpoint_dir out.",
            stacklevel=4,
        )
        machine = replace(machine, checkpoint_dir="auto")
        return replace(self, scenario=replace(self.scenario, machine=machine))

    @cached_property
    def widest_frame(self) -> Frame:
        """With ``G="best"``, that of no guard."""
        return self.frame(variants(self.scenario.scheme, self.scenario.grid)[0].scheme)

    def frame(self, scheme: Scheme) -> Frame:
        return frame_of(scheme, self.scenario.grid, self.scenario.link, self.pilots)

    @property
    def bits(self) -> int:
        return BITS[self.detection.modulation]

    @cached_property
    def detector(self) -> Any:
        """A built-in detector's name, or the user's function once it has been checked."""
        if not callable(function := self.detection.detector):
            return function
        from otfsjax._receiver.detectors.own import OwnDetector

        scenario = self.scenario
        sizes = self.widest_frame.sizes(scenario.channel.antennas)
        return OwnDetector.of(function, sizes, self.bits, scenario.machine.precision)

    def settings(self) -> Settings:
        settings = self.scenario.settings(self.task, self.detection, self.pilots)
        if not isinstance(self.detector, str):
            settings |= {"detector": self.detector.name, "detector_sha256": self.detector.digest}
        unused = unused_pilot_settings(self.pilots, self.scenario.scheme)
        return {key: value for key, value in settings.items() if key not in unused}
