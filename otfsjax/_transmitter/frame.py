"""What each of a user's symbols carries: data, a pilot, or nothing. NumPy only."""

import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from otfsjax._base.checks import choice, real_number, refusal, whole_number
from otfsjax._base.grid import Grid
from otfsjax._base.settings import Group, Setting
from otfsjax._scenario.link import Link
from otfsjax._scenario.own_draws import Channel
from otfsjax._schemes import AFDM, Scheme
from otfsjax._schemes.base import DD, padded
from otfsjax._schemes.guards import symbol_power


def _share(key: str, value: Any) -> float:
    if not 0 < (share := real_number(key, value)) < 1:
        raise refusal(key, value, "pilots and data both need some. Give a share between 0 and 1.")
    return share


@dataclass(frozen=True, kw_only=True)
class Pilots(Group):
    """Pilots (task=errors)"""

    csi: Setting[str, str] = Setting(
        "perfect", choice(["perfect", "pilot"]), "how the channel is known: perfect or pilot"
    )
    pilot_guard: Setting[int, int] = Setting(
        1,
        lambda key, value: whole_number(key, value, least=0),
        "empty places on either side of a DD pilot: delay bins, or for AFDM, chirps",
        key="pilot.guard",
    )
    pilot_energy: Setting[float, float] = Setting(
        0.25, _share, "the pilots' share of a user's energy", key="pilot.energy"
    )
    pilot_slots: Setting[int, int] = Setting(
        3, whole_number, "slots of pilots, where symbols are TF cells", key="pilot.slots"
    )


def unused_pilot_settings(pilots: Pilots, scheme: Scheme) -> dict[str, str]:
    """Each with the reason why."""
    if pilots.csi == "perfect":
        return dict.fromkeys(["pilot_guard", "pilot_energy", "pilot_slots"], "it needs csi=pilot.")
    if scheme._symbol_domain == DD:
        return {"pilot_slots": f"scheme={scheme.name} has one DD pilot, with pilot.guard."}
    return {"pilot_guard": f"scheme={scheme.name} has whole slots of pilots, pilot.slots."}


def warn_of_short_guard(scheme: Scheme, grid: Grid, channel: Channel, pilots: Pilots) -> None:
    """A delay bin moves a chirp by ``slope`` places, so a guard that suits a DD grid is short."""
    if pilots.csi != "pilot" or not isinstance(scheme, AFDM):
        return
    delay, doppler = channel.reach()
    delay_bins = math.ceil(round(delay * grid.M * grid.delta_f, 9))
    doppler_bins = math.ceil(round(doppler * grid.N / grid.delta_f, 9))
    needed = abs(scheme.slope) * delay_bins + 2 * doppler_bins
    if pilots.pilot_guard < needed:
        fits = needed < grid.M * grid.N // scheme.Q // 2
        remedy = "Use it" if fits else "A user has too few chirps for it: use a larger grid"
        warnings.warn(
            f"pilot.guard={pilots.pilot_guard}: for AFDM it counts chirps, and this channel "
            f"carries data across it into the pilot. pilot.guard={needed} covers {delay_bins} "
            f"delay bin(s) at slope={scheme.slope}, and {doppler_bins} Doppler bin(s) each way. "
            f"{remedy}.",
            stacklevel=4,
        )


class Frame(NamedTuple):
    """Each field is (Q, d). A user's data symbols come first, and any padding last."""

    order: Any  # each place's symbol, as the scheme numbers them
    present: Any  # False for padding
    amplitude: Any  # the root of a data symbol's energy at 0 dB, else 0
    pilots: Any  # as sent at 0 dB, else 0

    @property
    def data(self) -> Any:
        return self.amplitude > 0

    def sizes(self, antennas: int) -> list[tuple[int, int]]:
        """Each user's observations and data symbols."""
        return [
            (antennas * int(kept.sum()), int(data.sum()))
            for kept, data in zip(self.present, self.data, strict=True)
        ]


def _dd_layout(scheme: Scheme, rows: np.ndarray, columns: np.ndarray, guard: int) -> tuple:
    height, width = rows.max() + 1, columns.max() + 1
    if len(rows) != height * width:
        reason = (
            f"in scheme={scheme.name} a user's cells form no array of Doppler by delay bins, so a "
            "pilot has no place. Use csi=perfect, or such a map."
        )
        raise refusal("csi", "pilot", reason)
    data = abs(columns - width // 2) > guard
    if not data.any():
        remedy = f"Use at most {width // 2 - 1}" if width > 1 else "Use csi=perfect"
        places = "chirps" if isinstance(scheme, AFDM) else "delay bins"
        reason = f"it leaves no data in a user's {width} {places}. {remedy}, or a wider band."
        raise refusal("pilot.guard", guard, reason)
    return data, 1.0 * ((rows == height // 2) & (columns == width // 2))


def _tf_layout(rows: np.ndarray, count: int, user: int) -> tuple:
    if count >= (slots := rows.max() + 1):
        remedy = f"Use at most {slots - 1}" if slots > 1 else "Use csi=perfect"
        reason = f"it leaves no data in a user's {slots} slots. {remedy}, or a longer frame."
        raise refusal("pilot.slots", count, reason)
    known = np.isin(rows, ((np.arange(count) + 0.5) * slots / count).astype(int))
    # RandomState's stream is frozen, so the pilots stay the same in every version of NumPy.
    quarters = np.random.RandomState(user).randint(4, size=len(rows))
    return ~known, known * np.exp(0.5j * np.pi * (quarters + 0.5))


def _shares(scheme: Scheme, grid: Grid, pilots: Pilots, user: int) -> tuple:
    """The amplitudes of the data and the pilots, for a total energy of 1, and their peak."""
    power = symbol_power(scheme, grid, user)
    peak = scheme._slot_power(grid)[user].max()
    if pilots.csi == "perfect":
        return np.sqrt(power / power.sum()), np.zeros(len(power), complex), peak
    if (bins := scheme._symbol_bins(grid, user)) is None:
        reason = f"scheme={scheme.name} has no layout for pilots. Use csi=perfect."
        raise refusal("csi", "pilot", reason)
    if is_dd := scheme._symbol_domain == DD:
        data, known = _dd_layout(scheme, *bins, pilots.pilot_guard)
    else:
        data, known = _tf_layout(bins[0], pilots.pilot_slots, user)
    if not (power := power * data).any():
        reason = "the taper has no power outside the pilot's bins. Lower it, or change the taper."
        raise refusal("pilot.guard", pilots.pilot_guard, reason)
    power *= (1 - pilots.pilot_energy) / power.sum()
    known = known * np.sqrt(pilots.pilot_energy) / np.linalg.norm(known) + 0j
    if not is_dd:
        peak = grid.N * np.bincount(bins[0], power + abs(known) ** 2).max()
    return np.sqrt(power), known, peak


def frame_of(scheme: Scheme, grid: Grid, link: Link, pilots: Pilots) -> Frame:
    users = []
    for user, power_db in enumerate(link.power_db):
        amplitude, known, peak = _shares(scheme, grid, pilots, user)
        energy = (
            grid.M * grid.N * 10 ** (power_db / 10) / (peak if link.power_limit == "slot" else 1)
        )
        order = np.argsort(amplitude == 0, kind="stable")
        users.append(
            (order, order >= 0, energy**0.5 * amplitude[order], energy**0.5 * known[order])
        )
    return Frame(*(padded(list(field)) for field in zip(*users, strict=True)))
