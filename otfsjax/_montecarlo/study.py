"""The checked settings of one Monte Carlo experiment. Imports no JAX, so refusals are quick."""

import hashlib
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from otfsjax._channel.paths import Paths, check_delays, check_shapes, check_values
from otfsjax._channel.profiles import Profile
from otfsjax._checks import (
    SettingError,
    one_of,
    positive_number,
    real_number,
    real_numbers,
    refusal,
    suggestion,
    whole_number,
)
from otfsjax._grid import Grid
from otfsjax._options import check_link, check_range, snr_values, user_powers
from otfsjax._readers.profile import read_profile
from otfsjax._schemes import Scheme

SPEED_OF_LIGHT = 299_792_458.0
DEFAULT_SNR_DB = "-10:2:30"
DEFAULT_NU_MAX = 300.0
DEFAULT_DRAWS = 1000


@dataclass(frozen=True, eq=False)
class Study:
    """Build it with ``Study.of``, which takes the keywords of ``simulate``."""

    scheme: Scheme
    grid: Grid
    profile: Profile | None
    paths: Paths | None = field(repr=False)
    nu_max: float
    speed_kmh: float | None
    carrier_hz: float | None
    delay_spread: float | None
    power_db: tuple[float, ...]
    pulse: str
    receiver: str
    snr_db: tuple[float, ...]
    draws: int
    seed: int
    target_stderr: float | None
    estimator: str
    precision: str
    quantiles: tuple[float, ...]
    device: str
    memory_gb: float | None

    @classmethod
    def of(cls, scheme: Scheme, grid: Grid, **options: Any) -> "Study":
        """An option that is ``None`` takes its default."""
        for key in options.keys() - OPTIONS:
            if key in ("Q", "M", "N", "delta_f"):
                raise refusal(key, options[key], "in Python, set it in the scheme or the Grid.")
            raise refusal(key, options[key], f"unknown key.{suggestion(key, OPTIONS)}")
        given = {key: value for key, value in options.items() if value is not None}
        pulse, receiver = given.get("pulse", "rect"), given.get("receiver", "optimal")
        check_link(scheme, grid, pulse, receiver)
        precision = one_of("precision", given.get("precision", "float64"), ("float64", "float32"))
        snr_db = snr_values(given.get("snr_db", DEFAULT_SNR_DB))
        if len(set(snr_db)) < len(snr_db):
            raise refusal("snr_db", list(snr_db), "a value is repeated. Give each once.")
        power_db = user_powers(given.get("power_db", 0.0), scheme.Q)
        check_range(snr_db, power_db, precision)
        quantiles = real_numbers("quantiles", given.get("quantiles", (0.05, 0.5)))
        if not 0 < min(quantiles) <= max(quantiles) < 1:
            raise refusal("quantiles", list(quantiles), "give probabilities between 0 and 1.")
        source = (
            _own_paths(scheme.Q, grid, given) if "paths" in given else fading_options(grid, given)
        )
        for key in ("target_stderr", "memory_gb", "carrier_hz", "delay_spread"):
            source[key] = positive_number(key, given[key]) if key in given else None
        return cls(
            scheme=scheme,
            grid=grid,
            power_db=power_db,
            pulse=pulse,
            receiver=receiver,
            snr_db=snr_db,
            seed=whole_number("seed", given.get("seed", 0), least=0, most=2**63 - 1),
            precision=precision,
            quantiles=tuple(sorted(set(quantiles))),
            device=one_of("device", given.get("device", "auto"), ("auto", "cpu", "gpu")),
            **source,
        )

    @property
    def path_count(self) -> int:
        if self.paths is not None:
            return self.paths.gain.shape[-1]
        return len(self.profile.delays) if self.profile else 0

    def settings(self) -> dict[str, Any]:
        """Everything that decides the numbers, as plain data under the config's names."""
        settings = {
            "task": "simulate",
            "scheme": self.scheme.name,
            "Q": self.scheme.Q,
            **self.scheme._keys(self.grid),
            **vars(self.grid),
            **{key: getattr(self, key) for key in _STORED},
        }
        if self.profile:
            settings["channel"] = self.profile.name
            settings["channel_file"] = self.profile.file
            settings["profile_delay"] = self.profile.delays
            settings["profile_power_db"] = self.profile.powers_db
            settings["specular_row"] = self.profile.specular_row
        else:
            settings["channel"] = "paths"
            settings["paths_sha256"] = hashlib.sha256(np.array(self.paths).tobytes()).hexdigest()
        return {key: value for key, value in settings.items() if value is not None}


_FIELDS = [entry.name for entry in fields(Study)][3:]
OPTIONS = ["channel", *_FIELDS]
_STORED = [key for key in _FIELDS if key not in ("paths", "device", "memory_gb")]
_ESTIMATORS = ("control_variates", "plain")


def _doppler_limit(grid: Grid, given: dict[str, Any]) -> dict[str, Any]:
    limit = f"at least 0 and below delta_f={grid.delta_f:g}"
    if "speed_kmh" not in given and "carrier_hz" not in given:
        nu_max = real_number("nu_max", given.get("nu_max", DEFAULT_NU_MAX), "Hz")
        if not 0 <= nu_max < grid.delta_f:
            raise refusal("nu_max", f"{nu_max:g}", f"give a Doppler shift in Hz, {limit}.")
        return {"nu_max": nu_max, "speed_kmh": None}
    if "nu_max" in given:
        raise refusal("nu_max", given["nu_max"], "give it or speed_kmh with carrier_hz, not both.")
    for key, partner in (("speed_kmh", "carrier_hz"), ("carrier_hz", "speed_kmh")):
        if partner not in given:
            reason = f"give {partner} too, as in speed_kmh=120 carrier_hz=4e9."
            raise refusal(key, given[key], reason)
    speed = real_number("speed_kmh", given["speed_kmh"], "km/h")
    carrier = positive_number("carrier_hz", given["carrier_hz"], "Hz")
    if carrier < grid.delta_f:
        raise refusal("carrier_hz", f"{carrier:g}", "give it in Hz, such as 4e9 for 4 GHz.")
    nu_max = speed / 3.6 * carrier / SPEED_OF_LIGHT
    if not 0 <= nu_max < grid.delta_f:
        reason = f"at carrier_hz={carrier:g} that is nu_max={nu_max:g} Hz. It must be {limit}."
        raise refusal("speed_kmh", f"{speed:g}", reason)
    return {"nu_max": nu_max, "speed_kmh": speed}


def fading_options(grid: Grid, given: dict[str, Any]) -> dict[str, Any]:
    channel, delay_spread = given.get("channel", "etu"), given.get("delay_spread")
    if isinstance(channel, Path) or str(channel).lower().endswith((".csv", ".tsv", ".txt")):
        channel = read_profile(channel)
    if isinstance(channel, Paths):
        raise SettingError("channel: give a batch of Paths as paths=, not as channel=.")
    if not isinstance(channel, Profile):
        channel = Profile.standard(channel, delay_spread)
    elif delay_spread is not None:
        reason = "it scales only the normalised TDL profiles. Leave it out."
        raise refusal("channel.delay_spread", delay_spread, reason)
    key = f"channel.delay_spread={delay_spread}" if delay_spread else f"channel={channel.name}"
    check_delays(key, np.array(channel.delays), grid)
    return {
        "profile": channel,
        "paths": None,
        "draws": whole_number("draws", given.get("draws", DEFAULT_DRAWS)),
        "estimator": one_of("estimator", given.get("estimator", _ESTIMATORS[0]), _ESTIMATORS),
        **_doppler_limit(grid, given),
    }


def _own_paths(Q: int, grid: Grid, given: dict[str, Any]) -> dict[str, Any]:
    for key in ("channel", "delay_spread", "nu_max", "speed_kmh", "carrier_hz", "seed"):
        if key in given:
            raise refusal(key, given[key], "with paths= nothing is drawn. Leave it out.")
    if one_of("estimator", given.get("estimator", "plain"), _ESTIMATORS) != "plain":
        reason = "it needs a known distribution, which paths= lacks. Use estimator=plain."
        raise refusal("estimator", given["estimator"], reason)
    if not isinstance(given["paths"], Paths):
        raise refusal("paths", type(given["paths"]).__name__, "give Paths(gain, delay, doppler).")
    paths = Paths(*map(np.asarray, given["paths"]))
    check_shapes(paths, Q, batch=True)
    for name, values in paths._asdict().items():
        check_values(name, values, grid)
    available = len(paths.gain)
    return {
        "profile": None,
        "paths": Paths(paths.gain.astype(complex), *(part.astype(float) for part in paths[1:])),
        "draws": whole_number("draws", given.get("draws", available), most=available),
        "estimator": "plain",
        "nu_max": float(np.abs(paths.doppler).max()),
        "speed_kmh": None,
    }
