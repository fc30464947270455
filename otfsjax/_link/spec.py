"""The checked settings of a link. Imports no JAX, so refusals are quick."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from jaxtyping import Float

from otfsjax._base.checks import name_of, parameter_of, refusal
from otfsjax._base.grid import Grid
from otfsjax._base.settings import pick_group, without
from otfsjax._base.types import Options, Settings
from otfsjax._coding.mcs import Mcs
from otfsjax._link.coding import Coding
from otfsjax._link.detection import Detection
from otfsjax._link.parts import Parts
from otfsjax._peaks.amplifier.settings import Amplification
from otfsjax._scenario.scenario import Scenario
from otfsjax._scenario.size import Size
from otfsjax._schemes.base import Scheme
from otfsjax._schemes.guards import widest
from otfsjax._schemes.spread import SpreadOFDMA
from otfsjax._transmitter.frame import Frame, frame_of
from otfsjax._transmitter.modulation import BITS, CUSTOM, MODULATIONS
from otfsjax._transmitter.pilots import (
    Pilots,
    as_sent,
    check_given_pilots,
    check_pilot_settings,
    unused_pilot_settings,
)
from otfsjax._uplink.uplink import Uplink

if TYPE_CHECKING:
    from otfsjax._peaks.amplifier.search import OperatingPoint


@dataclass(frozen=True, eq=False)
class LinkSpec:
    """A job may leave the guard and the MCS open, where one frame needs both."""

    scenario: Scenario
    detection: Detection
    pilots: Pilots
    coding: Coding
    parts: Parts
    amplification: Amplification
    backoff_db: tuple[float, ...] | None = None  # of each user, once the link has backed off
    operating: "OperatingPoint | None" = None  # of the amplifiers, likewise
    barred: frozenset[int] = frozenset()  # the bits of modulations that no back-off lets it send

    @classmethod
    def from_options(cls, scheme: Scheme, grid: Grid, given: Options, parts: Parts) -> Self:
        coding = pick_group(Coding, given)
        coding.check_against(given)
        check_given_pilots(given)
        scenario = Scenario.of(scheme, grid, given, unseeded=())
        detection = pick_group(Detection, given).with_definite_solver(Size.of_scenario(scenario))
        amplification = pick_group(Amplification, given)
        amplification.check_amplifier(scenario.budget.power_limit)
        spec = cls(scenario, detection, pick_group(Pilots, given), coding, parts, amplification)
        spec._check_detector()
        check_pilot_settings(spec.pilots, scheme)
        spec._check_parts()
        spec._check_rounds()
        _ = spec.choices  # it refuses a frame or a code that cannot be made
        return spec

    def _check_detector(self) -> None:
        scheme, detection = self.scenario.scheme, self.detection
        if detection.solver == "fast" and not detection.can_be_fast:
            why = ", as any function does" if callable(detection.detector) else ""
            reason = (
                f"detector={detection.detector_name} needs dense matrices{why}. Use the name "
                "detector=oamp, which needs none, or solver=exact."
            )
            raise refusal("solver", "fast", reason)
        has_taps = self.despreads or "one_tap" in scheme._receivers
        if detection.needs.uses == "one_tap" and not has_taps:
            reason = (
                f"scheme={scheme.name} spreads each symbol over many cells, which have no prefix. "
                "Use lmmse, oamp or ep, or scheme=ofdm, ofdma, dft_s_ofdm or cp_otfs."
            )
            raise refusal("detector", detection.detector_name, reason)
        if self.despreads and self.parts.patterns is not None:
            reason = (
                "it undoes the scheme's own spreading, and not that of your patterns. Use lmmse."
            )
            raise refusal("detector", detection.detector_name, reason)

    def _check_rounds(self) -> None:
        detection, csi = self.detection, self.pilots.csi
        if not detection.turbo_rounds:
            return
        needs = f"turbo_rounds={detection.turbo_rounds} needs one that takes a prior"
        for key, part in (("csi", csi), ("detector", detection.detector)):
            if callable(part) and not parameter_of(part, "prior"):
                reason = f"{needs}. Give it a parameter named prior, or use turbo_rounds=0."
                raise refusal(key, name_of(part), reason)
        if isinstance(detection.detector, str) and not detection.needs.takes_prior:
            reason = f"{needs}. Use another, or turbo_rounds=0."
            raise refusal("detector", detection.detector, reason)

    def _check_parts(self) -> None:
        parts, limit = self.parts, self.scenario.budget.power_limit
        if parts.pilots is not None and self.pilots.csi == "perfect":
            reason = 'with pilots of your own, give csi="pilot" or your estimator.'
            raise refusal("csi", "perfect", reason)
        shaping = ["pilots", "patterns"] + ["constellation", "window"] * (limit == "peak")
        changed = [name for name in shaping if getattr(parts, name) is not None]
        if limit != "average" and changed:
            reason = (
                f"the link's back-offs do not hold for your {changed[0]}. Use "
                'power_limit="average", with the back-off in power_db.'
            )
            raise refusal("power_limit", limit, reason)
        is_shaped = self.scenario.scheme._window(self.scenario.grid) is not None
        if parts.patterns is not None and (is_shaped or parts.window is not None):
            reason = "they would replace the shaping too. Use a link without it, or give window."
            raise refusal("patterns", "(given)", reason)
        if parts.constellation and isinstance(self.coding.mcs, int):
            (mcs,) = self.coding.list_allowed(self.bits)
            if mcs.bits != self.bits:
                reason = (
                    f"it needs a constellation of the shape ({2**mcs.bits},), not "
                    f"({2**self.bits},). Give such points, or code_rate in place of mcs."
                )
                raise refusal("mcs", mcs.number, reason)

    @property
    def widest_scheme(self) -> Scheme:
        """The scheme, with no guard if that is ``"best"``."""
        return widest(self.scenario.scheme)

    @property
    def sent_uplink(self) -> Uplink:
        """The uplink, with the patterns that the scheme has beside its pilots."""
        scheme, grid, pulse = self.scenario.uplink
        return Uplink(as_sent(scheme, grid, self.pilots), grid, pulse)

    @property
    def despreads(self) -> bool:
        """Whether one tap equalises each cell, after which the spreading is undone."""
        is_spread = isinstance(self.scenario.scheme, SpreadOFDMA)
        return is_spread and self.detection.needs.uses == "one_tap"

    @property
    def size(self) -> Size:
        return Size.of_scenario(self.scenario)

    @cached_property
    def widest_frame(self) -> Frame:
        """The frame of the `widest_scheme`, with the layout's own pilots."""
        grid, budget = self.scenario.grid, self.scenario.budget
        return frame_of(self.widest_scheme, grid, self.pilots, budget.power_db, budget.power_limit)

    @property
    def bits(self) -> int:
        """The bits in a symbol, unless an ``mcs`` overrules them."""
        constellation = self.parts.constellation
        return constellation.bits if constellation else BITS[self.detection.modulation]

    @cached_property
    def choices(self) -> list[Mcs]:
        """The MCSs that may be sent: none without a code, and several under ``mcs="best"``."""
        fitting = self.coding.choices(self.bits, self.widest_frame)
        return [mcs for mcs in fitting if mcs.bits not in self.barred]

    @property
    def modulations(self) -> list[int]:
        """The bits of each constellation that may be sent."""
        return sorted({mcs.bits for mcs in self.choices}) or [self.bits]

    def modulation_of(self, bits: int) -> str:
        """The built-in modulation that is sent with so many bits in a symbol."""
        return self.detection.modulation if self.coding.mcs is None else MODULATIONS[bits]

    def back_off(self, bits: int) -> Self:
        """The same link, with a peak's or an amplifier's limit turned into its powers."""
        scenario = self.scenario
        if not scenario.budget.backs_off:
            return self
        signal = self.widest_scheme, scenario.grid, self.pilots, self.modulation_of(bits)
        if scenario.budget.power_limit == "peak":
            from otfsjax._peaks.backoff import peaks_of

            papr_db = peaks_of(*signal, scenario.machine).papr_db
            return replace(self._with_gains(-papr_db), backoff_db=tuple(papr_db.tolist()))
        from otfsjax._peaks.amplifier.search import operating_point
        from otfsjax._peaks.sender import Sender

        sender = self.parts.put_into(Sender.of(*signal))
        point = operating_point(sender, self.amplification, scenario.machine)
        backoff_db = tuple(point.backoff_db.tolist())
        return replace(self._with_gains(point.linear_db), backoff_db=backoff_db, operating=point)

    def _with_gains(self, gains_db: Float[np.ndarray, " users"]) -> Self:
        budget = self.scenario.budget
        power_db = (np.array(budget.power_db) + gains_db).tolist()
        budget = replace(budget, power_limit="average", power_db=power_db)
        return replace(self, scenario=replace(self.scenario, budget=budget))

    def with_scheme(self, scheme: Scheme) -> Self:
        return replace(self, scenario=replace(self.scenario, scheme=scheme))

    def link_settings(self, task: str) -> Settings:
        """The settings that are used, in which a user's function stands as itself."""
        settings = self.scenario.settings(task, self.detection, self.coding, self.pilots)
        if self.operating or self.scenario.budget.power_limit == "amplifier":
            settings |= self.amplification.settings_in_use()
        if self.parts.constellation:
            settings["modulation"] = CUSTOM
        del settings["mcs_table" if self.coding.mcs is None else "modulation"]
        return without(settings, *unused_pilot_settings(self.pilots, self.scenario.scheme))
