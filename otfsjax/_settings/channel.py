"""Where the paths of each draw come from."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from otfsjax._channel.arrays import as_batch
from otfsjax._channel.paths import Paths, check_delays, check_paths, levels_db, warn_of_flight_time
from otfsjax._channel.profiles import Profile, standard_tables
from otfsjax._checks import SettingError, one_of, positive_number, real_number, refusal
from otfsjax._grid import Grid
from otfsjax._readers.profile import read_profile
from otfsjax._settings.declare import Group, Setting, stored

SPEED_OF_LIGHT = 299_792_458.0
DEFAULT_NU_MAX = 300.0


class FileName(str):
    """A file's name, spelt as it was given."""


def _profile_or_name(key: str, channel: Any) -> Profile | Path | str:
    if isinstance(channel, Paths):
        raise SettingError("channel: give a batch of Paths as paths=, not as channel=.")
    if isinstance(channel, Path | FileName) or str(channel).lower().endswith(
        (".csv", ".tsv", ".txt", ".md", ".dat")
    ):
        return channel if isinstance(channel, Path) else FileName(channel)
    return channel if isinstance(channel, Profile) else one_of(key, channel, standard_tables())


@dataclass(frozen=True, kw_only=True)
class Fading(Group):
    """The channel"""

    channel: Setting[str | Path | Profile, Profile | Path | str] = Setting(
        "etu", _profile_or_name, f"the profile: {', '.join(standard_tables())}, or file"
    )
    delay_spread: Setting[float, float | None] = Setting(
        None,
        positive_number,
        "RMS delay spread of a normalised profile",
        "s",
        key="channel.delay_spread",
    )
    nu_max: Setting[float, float | None] = Setting(
        None, real_number, "the largest Doppler shift", "Hz", unset=f"{DEFAULT_NU_MAX:g}"
    )
    speed_kmh: Setting[float, float | None] = Setting(
        None, real_number, "with carrier_hz, in place of nu_max", "km/h"
    )
    carrier_hz: Setting[float, float | None] = Setting(
        None, positive_number, "the carrier frequency", "Hz"
    )

    @cached_property
    def profile(self) -> Profile:
        if isinstance(self.channel, Path | FileName):
            return read_profile(self.channel, self.delay_spread)
        if not isinstance(self.channel, Profile):
            return Profile.standard(self.channel, self.delay_spread)
        if self.delay_spread is not None:
            reason = "it scales only the normalised TDL profiles. Leave it out."
            raise refusal("channel.delay_spread", self.delay_spread, reason)
        return self.channel

    @property
    def doppler_limit(self) -> float:
        if self.speed_kmh is None or self.carrier_hz is None:
            return DEFAULT_NU_MAX if self.nu_max is None else self.nu_max
        return self.speed_kmh / 3.6 * self.carrier_hz / SPEED_OF_LIGHT

    @property
    def path_count(self) -> int:
        return len(self.profile.delays)

    def levels_db(self) -> np.ndarray:
        return np.zeros(1)

    def understood(self) -> str:
        profile, row = self.profile, self.profile.specular_row
        sight = "no line of sight"
        if row is not None:
            sight = (
                f"a line of sight at {profile.delays[row] * 1e9:g} ns with "
                f"{profile.powers[row]:.1%} of the power"
            )
        return (
            f"Channel {profile.file or profile.name}: {self.path_count} paths from "
            f"{min(profile.delays) * 1e9:g} to {max(profile.delays) * 1e9:g} ns, RMS delay spread "
            f"{profile.rms_delay_spread * 1e9:.4g} ns, {sight}"
        )

    def check(self, grid: Grid, Q: int) -> None:
        spread, speed, carrier = self.delay_spread, self.speed_kmh, self.carrier_hz
        key = f"channel.delay_spread={spread}" if spread else f"channel={self.profile.name}"
        check_delays(key, np.array(self.profile.delays), grid)
        warn_of_flight_time(key, min(self.profile.delays), grid)
        if self.nu_max is not None and (speed, carrier) != (None, None):
            raise refusal("nu_max", self.nu_max, "give it or speed_kmh with carrier_hz, not both.")
        for key, partner in (("speed_kmh", "carrier_hz"), ("carrier_hz", "speed_kmh")):
            if vars(self)[key] is not None and vars(self)[partner] is None:
                reason = f"give {partner} too, as in speed_kmh=120 carrier_hz=4e9."
                raise refusal(key, vars(self)[key], reason)
        if carrier is not None and carrier < grid.delta_f:
            raise refusal("carrier_hz", f"{carrier:g}", "give it in Hz, such as 4e9 for 4 GHz.")
        if not 0 <= (nu_max := self.doppler_limit) < grid.delta_f:
            limit = f"at least 0 and below delta_f={grid.delta_f:g}"
            if speed is None:
                raise refusal("nu_max", f"{nu_max:g}", f"give a Doppler shift in Hz, {limit}.")
            reason = f"at carrier_hz={carrier:g} that is nu_max={nu_max:g} Hz. It must be {limit}."
            raise refusal("speed_kmh", f"{speed:g}", reason)

    def settings(self) -> dict[str, Any]:
        return stored(self) | {
            "nu_max": self.doppler_limit,
            "channel": self.profile.name,
            "channel_file": self.profile.file,
            "profile_delay": self.profile.delays,
            "profile_power_db": self.profile.powers_db,
            "specular_row": self.profile.specular_row,
        }


@dataclass(frozen=True, kw_only=True)
class OwnDraws(Group):
    """Your own draws"""

    paths: Setting[Paths, Paths] = Setting(
        None, as_batch, "a batch of Paths, in place of the random channel", key=""
    )

    @property
    def path_count(self) -> int:
        return self.paths.delay.shape[-1]

    def check(self, grid: Grid, Q: int) -> None:
        check_paths(self.paths, Q, grid, batch=True)
        first = np.where(self.paths.gain != 0, self.paths.delay, np.inf).min(-1)
        if np.isfinite(first).any():
            warn_of_flight_time("paths", float(np.median(first[np.isfinite(first)])), grid)

    def levels_db(self) -> np.ndarray:
        return levels_db(self.paths)

    def understood(self) -> str:
        draws, Q, most = self.paths.delay.shape
        levels = ", ".join(f"{level:.1f}" for level in self.levels_db())
        return f"Channel: {draws} draws of {Q} users with up to {most} paths, at {levels} dB"

    def settings(self) -> dict[str, Any]:
        return {
            "nu_max": float(np.abs(self.paths.doppler).max()),
            "channel": "paths",
            "paths_sha256": hashlib.sha256(np.array(self.paths).tobytes()).hexdigest(),
        }


Channel = Fading | OwnDraws
