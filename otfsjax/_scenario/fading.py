"""The settings of the random channel's model."""

from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np
from jaxtyping import Float

from otfsjax._base.checks import (
    SettingError,
    between,
    each_user,
    non_negative,
    one_of,
    one_or_each,
    positive_number,
    refusal,
    whole_number,
)
from otfsjax._base.grid import Grid
from otfsjax._base.settings import Group, Setting, require_default, stored_settings
from otfsjax._base.types import Inputs, Settings
from otfsjax._channel.paths import (
    MOST_ANTENNAS,
    Paths,
    Reach,
    check_delays,
    warn_of_flight_time,
)
from otfsjax._channel.profiles import MOST_PATHS, ConstantPath, Profile, standard_tables
from otfsjax._readers.profile import read_profile
from otfsjax._scenario.budget import Numbers

SPEED_OF_LIGHT = 299_792_458.0
DEFAULT_NU_MAX = 300.0
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".md", ".dat")


class FileName(str):
    """A file's name, spelt as it was given."""


def _profile_or_name(key: str, channel: object) -> Profile | Path | str:
    if isinstance(channel, Paths):
        raise SettingError("channel: give a batch of Paths as paths=, not as channel=.")
    if isinstance(channel, Path):
        return channel
    if isinstance(channel, FileName) or str(channel).lower().endswith(_TABLE_SUFFIXES):
        return FileName(channel)
    return channel if isinstance(channel, Profile) else one_of(key, channel, standard_tables())


@dataclass(frozen=True, kw_only=True)
class Fading(Group):
    """The channel"""

    channel: Setting[str | Path | Profile, Profile | Path | str] = Setting(
        "etu",
        _profile_or_name,
        f"the profile: {', '.join(standard_tables())}, file for your own, or paths for whole draws",
        in_python=f"a `Profile`, the file of one, or a name: {', '.join(standard_tables())}",
    )
    delay_spread: Setting[float, float | None] = Setting(
        None,
        positive_number,
        "RMS delay spread of a normalised profile",
        "s",
        key="channel.delay_spread",
    )
    channel_rays: Setting[int, int] = Setting(
        1,
        whole_number,
        "paths in each fading tap, with independent gains and angles: 1 is the paper's model, and "
        "about 20 give the Jakes spectrum",
        key="channel.rays",
    )
    nu_max: Setting[Numbers, float | tuple[float, ...] | None] = Setting(
        None,
        one_or_each,
        "the largest Doppler shift: one number, or Q",
        "Hz",
        unset=f"{DEFAULT_NU_MAX:g}; 0 for channel=awgn",
    )
    speed_kmh: Setting[Numbers, float | tuple[float, ...] | None] = Setting(
        None, one_or_each, "with carrier_hz, in place of nu_max: one number, or Q", "km/h"
    )
    carrier_hz: Setting[float, float | None] = Setting(
        None, positive_number, "the carrier frequency", "Hz"
    )
    cfo_hz: Setting[float, float] = Setting(
        0.0, non_negative, "each user's carrier offset is uniform within this of 0", "Hz"
    )
    timing_offset: Setting[float, float] = Setting(
        0.0, non_negative, "each user is late by a uniform share of this", "s"
    )
    antennas: Setting[int, int] = Setting(
        1, partial(whole_number, most=MOST_ANTENNAS), f"receive antennas, up to {MOST_ANTENNAS}"
    )
    antenna_correlation: Setting[float, float] = Setting(
        0.0, between(0, 1), "that of the two outermost antennas, from 0 to 1"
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
    def is_constant(self) -> bool:
        return isinstance(self.profile, ConstantPath)

    @property
    def doppler_limit(self) -> float | tuple[float, ...]:
        if self.speed_kmh is None or self.carrier_hz is None:
            default = 0.0 if self.is_constant else DEFAULT_NU_MAX
            return default if self.nu_max is None else self.nu_max
        return one_or_each(
            "speed_kmh", np.array(self.speed_kmh) / 3.6 * self.carrier_hz / SPEED_OF_LIGHT
        )

    @property
    def path_count(self) -> int:
        """The profile's taps. A tap's rays share most of their work, so they count as one."""
        return len(self.profile.delays)

    def reach(self) -> Reach:
        fastest = float(np.max(self.doppler_limit))
        return Reach(max(self.profile.delays) + self.timing_offset, fastest + self.cfo_hz)

    def levels_db(self) -> Float[np.ndarray, " #users"]:
        return np.zeros(1)

    def describe_inputs(self) -> str:
        profile = self.profile
        if self.is_constant:
            return f"Channel {profile.name}: one path with a gain of 1"
        row = profile.specular_row
        sight = "no line of sight"
        if row is not None:
            sight = (
                f"a line of sight at {profile.delays[row] * 1e9:g} ns with "
                f"{profile.powers[row]:.1%} of the power"
            )
        first, last = min(profile.delays) * 1e9, max(profile.delays) * 1e9
        paths = f"one path at {first:g} ns"
        if self.path_count > 1:
            paths = (
                f"{self.path_count} paths from {first:g} to {last:g} ns, RMS delay spread "
                f"{profile.rms_delay_spread * 1e9:.4g} ns"
            )
        if self.channel_rays > 1:
            paths += f", {self.channel_rays} rays in each that fades"
        return f"Channel {profile.file or profile.name}: {paths}, {sight}"

    def check(self, grid: Grid, Q: int) -> None:
        if self.is_constant:
            self._refuse_keys_of_fading()
        if self.path_count * self.channel_rays > MOST_PATHS:
            most = MOST_PATHS // self.path_count
            reason = f"a draw may have {MOST_PATHS} paths. Give at most {most}; about 20 will do."
            raise refusal("channel.rays", self.channel_rays, reason)
        self._check_delays(grid)
        self._check_speed_and_carrier(grid)
        self._check_doppler_limits(grid, Q)
        self._check_offsets(grid)

    def _refuse_keys_of_fading(self) -> None:
        is_given = {
            "nu_max": np.any(self.nu_max or 0),
            "speed_kmh": self.speed_kmh is not None,
            "carrier_hz": self.carrier_hz is not None,
            "antenna_correlation": self.antenna_correlation > 0,
        }
        reason = "channel=awgn neither fades nor moves. Leave it out, or use channel=rayleigh."
        for key in is_given:
            if is_given[key]:
                raise refusal(key, np.array(getattr(self, key)).tolist(), reason)
        require_default(self, "channel_rays", reason)

    def _check_delays(self, grid: Grid) -> None:
        spread = self.delay_spread
        key = f"channel.delay_spread={spread}" if spread else f"channel={self.profile.name}"
        check_delays(key, np.array(self.profile.delays), grid)
        warn_of_flight_time(key, min(self.profile.delays), grid)

    def _check_speed_and_carrier(self, grid: Grid) -> None:
        speed, carrier = self.speed_kmh, self.carrier_hz
        if self.nu_max is not None and (speed, carrier) != (None, None):
            raise refusal("nu_max", self.nu_max, "give it or speed_kmh with carrier_hz, not both.")
        example = "as in speed_kmh=120 carrier_hz=4e9"
        if speed is not None and carrier is None:
            raise refusal("speed_kmh", speed, f"give carrier_hz too, {example}.")
        if carrier is not None and speed is None:
            raise refusal("carrier_hz", carrier, f"give speed_kmh too, {example}.")
        if carrier is not None and carrier < grid.delta_f:
            raise refusal("carrier_hz", f"{carrier:g}", "give it in Hz, such as 4e9 for 4 GHz.")

    def _check_doppler_limits(self, grid: Grid, Q: int) -> None:
        limits = np.atleast_1d(self.doppler_limit)
        if self.speed_kmh is None:
            key, given = "nu_max", limits
        else:
            key, given = "speed_kmh", np.atleast_1d(self.speed_kmh)
        each_user(key, tuple(given.tolist()), Q)
        is_outside = (limits < 0) | (limits >= grid.delta_f)
        if not is_outside.any():
            return
        user = is_outside.argmax()
        allowed = f"at least 0 and below delta_f={grid.delta_f:g}"
        if self.speed_kmh is None:
            reason = f"give a Doppler shift in Hz, {allowed}."
        else:
            reason = (
                f"at carrier_hz={self.carrier_hz:g} that is nu_max={limits[user]:g} Hz. "
                f"It must be {allowed}."
            )
        raise refusal(key, f"{given[user]:g}", reason)

    def _check_offsets(self, grid: Grid) -> None:
        fastest = np.max(self.doppler_limit)
        room = grid.delta_f - fastest
        if self.cfo_hz >= room:
            reason = (
                f"with nu_max={fastest:g} a path could shift by delta_f={grid.delta_f:g} or "
                f"more. Give less than {room:g} Hz."
            )
            raise refusal("cfo_hz", f"{self.cfo_hz:g}", reason)
        room = 1 / grid.delta_f - max(self.profile.delays)
        if self.timing_offset >= room:
            reason = (
                f"the last path could come a whole slot late. Give less than {room:.3g}, in "
                "seconds."
            )
            raise refusal("timing_offset", f"{self.timing_offset:g}", reason)

    def inputs(self) -> Inputs:
        return {}

    def settings(self) -> Settings:
        return stored_settings(self) | {
            "nu_max": self.doppler_limit,
            "channel": self.profile.name,
            "channel_file": self.profile.file,
            "profile_delay": self.profile.delays,
            "profile_power_db": self.profile.powers_db,
            "specular_row": self.profile.specular_row,
            "constant_gain": 1 if self.is_constant else None,
        }
