"""Where a user's pilots stand among its symbols. Imports no JAX."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Inexact, Integer

from otfsjax._base.checks import choice, choice_or_function, real_number, refusal, whole_number
from otfsjax._base.grid import Grid
from otfsjax._base.settings import (
    Group,
    Setting,
    list_settings,
    pick_group,
    require_default,
    without,
)
from otfsjax._base.types import Options
from otfsjax._channel.paths import Reach
from otfsjax._schemes import Scheme
from otfsjax._schemes.pilots import PilotLayout, TakesPilots
from otfsjax._schemes.spread import CPOTFS, CPOTFSBesidePilots, SpreadOFDMA
from otfsjax._transmitter.dmrs import dmrs_cells, dmrs_slots

_FIXED_BY_DMRS = "pilot.layout=dmrs has whole slots of pilots, at the power of the data's."
_TAKES_NO_CELLS = "pilot.layout=superimposed leaves every symbol to the data."
_NO_PLACE = "Use csi=perfect, or pilot.layout=superimposed"
# What each layout refuses even at the default value, since that is not what would be sent.
_RULED_OUT = {
    "dmrs": (["pilot_energy"], _FIXED_BY_DMRS),
    "superimposed": (["pilot_guard", "pilot_slots"], _TAKES_NO_CELLS),
}


def _share(key: str, value: object) -> float:
    share = real_number(key, value)
    if not 0 < share < 1:
        raise refusal(key, value, "pilots and data both need some. Give a share between 0 and 1.")
    return share


@dataclass(frozen=True, kw_only=True)
class Pilots(Group):
    """Pilots (task=errors or papr)"""

    csi: Setting[str | Callable[..., Any], str | Callable[..., Any]] = Setting(
        "perfect",
        choice_or_function(["perfect", "pilot"]),
        "how the channel is known: perfect, pilot, or in Python your function of the pilots",
    )
    pilot_layout: Setting[str, str] = Setting(
        "auto",
        choice(["auto", "dmrs", "superimposed"]),
        "auto, the scheme's own pilots; dmrs, 5G's grid with its scrambling, for OFDM(A), "
        "DFT-s-OFDM and CP-OTFS with N=14; or superimposed, on top of data in every symbol",
        key="pilot.layout",
    )
    pilot_guard: Setting[int, int] = Setting(
        1,
        partial(whole_number, least=0),
        "empty places on either side of a DD pilot: delay bins, or for AFDM, chirps",
        key="pilot.guard",
    )
    pilot_energy: Setting[float, float] = Setting(
        0.25, _share, "the pilots' share of a user's energy", key="pilot.energy"
    )
    pilot_slots: Setting[int, int] = Setting(
        3,
        whole_number,
        "slots of pilots, where each symbol keeps to one slot; 1 to 4 under dmrs",
        key="pilot.slots",
    )

    @property
    def is_dmrs(self) -> bool:
        return self.pilot_layout == "dmrs"

    @property
    def is_superimposed(self) -> bool:
        return self.pilot_layout == "superimposed"


def unused_pilot_settings(pilots: Pilots, scheme: Scheme) -> dict[str, str]:
    """The settings of pilots that this job has no use for, each with the reason why."""
    if pilots.csi == "perfect":
        return dict.fromkeys(without(list_settings(Pilots), "csi"), "it needs csi=pilot.")
    if pilots.is_dmrs:
        return dict.fromkeys(["pilot_guard", "pilot_energy"], _FIXED_BY_DMRS)
    if pilots.is_superimposed:
        return dict.fromkeys(["pilot_guard", "pilot_slots"], _TAKES_NO_CELLS)
    if _taking_pilots(scheme)._has_dd_pilot:
        return {"pilot_slots": f"scheme={scheme.name} has one DD pilot, with pilot.guard."}
    return {"pilot_guard": f"scheme={scheme.name} has whole slots of pilots, pilot.slots."}


def check_pilot_settings(pilots: Pilots, scheme: Scheme) -> None:
    for name, reason in unused_pilot_settings(pilots, scheme).items():
        require_default(pilots, name, f"{reason} Leave it out.")


def check_given_pilots(given: Options) -> None:
    names, reason = _RULED_OUT.get(pick_group(Pilots, given).pilot_layout, ([], ""))
    for name in names:
        if name in given:
            raise refusal(list_settings(Pilots)[name].key, given[name], f"{reason} Leave it out.")


def as_sent(scheme: Scheme, grid: Grid, pilots: Pilots) -> Scheme:
    """The scheme, with the patterns that it has beside these pilots."""
    if pilots.is_dmrs and isinstance(scheme, CPOTFS):
        return CPOTFSBesidePilots(scheme.Q, scheme.cp, dmrs_slots(scheme, grid, pilots.pilot_slots))
    return scheme


def suited_guard(scheme: Scheme, grid: Grid, reach: Reach) -> int:
    return max(_taking_pilots(scheme)._needed_guard(grid, reach) or 0, Pilots().pilot_guard)


def _taking_pilots(scheme: Scheme) -> TakesPilots:
    if not isinstance(scheme, TakesPilots):
        reason = f"scheme={scheme.name} has no layout of its own for pilots. {_NO_PLACE}."
        raise refusal("csi", "pilot", reason)
    return scheme


class PlacedPilots(NamedTuple):
    is_data: Bool[np.ndarray, " symbols"]
    values: Inexact[np.ndarray, " symbols"]  # of the pilots, in any scale, and 0 elsewhere
    slots: Integer[np.ndarray, " symbols"] | None  # each symbol's, if the pilots fill whole slots


def _dd_pilot(name: str, layout: PilotLayout, guard: int, unit: str) -> PlacedPilots:
    rows, columns = layout
    height = rows.max() + 1
    width = columns.max() + 1
    if len(rows) != height * width:
        reason = (
            f"in scheme={name} a user's cells form no array of Doppler by delay bins, so a "
            f"pilot has no place. {_NO_PLACE}, or such a map."
        )
        raise refusal("csi", "pilot", reason)
    is_data = abs(columns - width // 2) > guard
    if not is_data.any():
        remedy = f"Use at most {width // 2 - 1}" if width > 1 else "Use csi=perfect"
        reason = f"it leaves no data in a user's {width} {unit}. {remedy}, or a wider band."
        raise refusal("pilot.guard", guard, reason)
    is_centre = (rows == height // 2) & (columns == width // 2)
    return PlacedPilots(is_data, is_centre.astype(float), slots=None)


def _pilot_slots(
    layout: PilotLayout, count: int, values: Complex[np.ndarray, " symbols"]
) -> PlacedPilots:
    slots = layout.rows.max() + 1
    if count >= slots:
        remedy = f"Use at most {slots - 1}" if slots > 1 else "Use csi=perfect"
        reason = f"it leaves no data in a user's {slots} slots. {remedy}, or a longer frame."
        raise refusal("pilot.slots", count, reason)
    evenly_spread = ((np.arange(count) + 0.5) * slots / count).astype(int)
    is_pilot = np.isin(layout.rows, evenly_spread)
    return PlacedPilots(~is_pilot, is_pilot * values, layout.rows)


def _dmrs(scheme: Scheme, grid: Grid, count: int, user: int) -> PlacedPilots:
    cells = dmrs_cells(scheme, grid, count, user)
    values = np.fft.ifft(cells) if isinstance(scheme, SpreadOFDMA) else cells
    values = np.pad(values, ((0, 0), (0, 2 * scheme._edge(grid))))
    rows, columns = _taking_pilots(scheme)._pilot_layout(grid, user)
    return PlacedPilots(~cells[rows].any(1), values[rows, columns], rows)


def pilots_share(pilots: Pilots, grid: Grid) -> float:
    """The pilots' share of a user's energy."""
    return pilots.pilot_slots / grid.N if pilots.is_dmrs else pilots.pilot_energy


def place_pilots(pilots: Pilots, scheme: Scheme, grid: Grid, user: int) -> PlacedPilots:
    if pilots.is_dmrs:
        return _dmrs(scheme, grid, pilots.pilot_slots, user)
    taker = _taking_pilots(scheme)
    layout = taker._pilot_layout(grid, user)
    if taker._has_dd_pilot:
        return _dd_pilot(scheme.name, layout, pilots.pilot_guard, taker._guard_unit)
    return _pilot_slots(layout, pilots.pilot_slots, taker._slot_pilots(grid, user))
