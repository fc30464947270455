"""The checked settings of one run of error rates. Imports no JAX, so refusals are quick."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from otfsjax._checks import choice, one_of, refusal, whole_number
from otfsjax._errors.frame import Frame, Pilots, frame_of, unused_pilot_settings
from otfsjax._grid import PAPER_GRID, Grid
from otfsjax._schemes import Scheme
from otfsjax._schemes.guards import variants
from otfsjax._settings.channel import Fading
from otfsjax._settings.declare import Group, Setting, declared, given_options, picked
from otfsjax._settings.link import Link
from otfsjax._settings.own_draws import OwnDraws
from otfsjax._settings.sampling import Machine, Sampling
from otfsjax._settings.scenario import Scenario

BITS = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}


def _name_or_function(key: str, detector: Any) -> Any:
    return detector if callable(detector) else one_of(key, detector, ["lmmse", "ep", "one_tap"])


@dataclass(frozen=True, kw_only=True)
class Detection(Group):
    """Error rates (task=errors)"""

    modulation: Setting[str, str] = Setting("qpsk", choice(BITS), " or ".join(BITS))
    detector: Setting[str | Callable, Any] = Setting(
        "lmmse", _name_or_function, "lmmse, ep or one_tap (OFDMA only); in Python, your function"
    )
    target_errors: Setting[int, int | None] = Setting(
        None, whole_number, "stop each SNR once this many frames held an error"
    )


@dataclass(frozen=True)
class ErrorKeywords(Machine, Sampling, Link, OwnDraws, Fading, Pilots, Detection):
    scheme: Scheme
    grid: Grid = PAPER_GRID


@dataclass(frozen=True, eq=False)
class Trial:
    scenario: Scenario
    detection: Detection
    pilots: Pilots

    @classmethod
    def of(cls, scheme: Scheme, grid: Grid, **options: Any) -> Self:
        given = given_options("task=errors", ErrorKeywords, options)
        scenario = Scenario.of(scheme, grid, given, unseeded=())
        trial = cls(scenario, picked(Detection, given), picked(Pilots, given))
        if trial.detection.detector == "one_tap" and "one_tap" not in scheme._receivers:
            reason = (
                f"scheme={scheme.name} spreads each symbol over many cells. Use lmmse or ep, or "
                "scheme=ofdma."
            )
            raise refusal("detector", "one_tap", reason)
        for name, reason in unused_pilot_settings(trial.pilots, scheme).items():
            if (value := vars(trial.pilots)[name]) != (setting := declared(Pilots)[name]).default:
                raise refusal(setting.key, value, f"{reason} Leave it out.")
        _ = trial.widest_frame, trial.detector  # both may be refused
        return trial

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
        from otfsjax._errors.own_detector import OwnDetector

        scenario = self.scenario
        sizes = self.widest_frame.sizes(scenario.channel.antennas)
        return OwnDetector.of(function, sizes, self.bits, scenario.machine.precision)

    def settings(self) -> dict[str, Any]:
        settings = self.scenario.settings("errors", self.detection, self.pilots)
        if not isinstance(self.detector, str):
            settings |= {"detector": self.detector.name, "detector_sha256": self.detector.digest}
        unused = unused_pilot_settings(self.pilots, self.scenario.scheme)
        return {key: value for key, value in settings.items() if key not in unused}
