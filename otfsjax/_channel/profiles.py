"""Power-delay profiles: the standard ones, and custom ones."""

import json
import warnings
from dataclasses import KW_ONLY, dataclass, field
from functools import cache
from importlib import resources
from typing import TypedDict

import numpy as np
from jaxtyping import Float

from otfsjax._base.checks import (
    NO_VALUE,
    SettingError,
    one_of,
    positive_number,
    real_numbers,
    refusal,
    whole_number,
)
from otfsjax._channel.decibels import NOT_IN_DB, look_linear

MOST_PATHS = 10_000


class StandardTable(TypedDict):
    """What is read of an entry of profiles.json."""

    delay_unit: str
    delays: list[float]
    powers_db: list[float]
    specular_row: int | None


@dataclass(frozen=True)
class Profile:
    """A power-delay profile: each path's delay in seconds and its mean power in dB.

    The powers are scaled to sum to 1 when paths are drawn. The path at index ``specular_row``,
    if any, is a line of sight: fixed in magnitude, uniform in phase, at 0.7 of ``nu_max``.

    >>> round(oj.Profile([0, 2e-6], [0, 0]).rms_delay_spread * 1e6, 9)
    1.0
    """

    delays: tuple[float, ...]
    powers_db: tuple[float, ...]
    _: KW_ONLY
    specular_row: int | None = None
    name: str = "custom"
    file: str | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        self._drop_padding()
        delays = real_numbers("channel.delays", self.delays, "seconds")
        powers = real_numbers("channel.powers_db", self.powers_db, "dB")
        object.__setattr__(self, "name", str(self.name))
        object.__setattr__(self, "file", None if self.file is None else str(self.file))
        if len(delays) != len(powers):
            raise SettingError(
                f"channel: {len(delays)} delays but {len(powers)} powers. Give one of each a path."
            )
        if len(delays) > MOST_PATHS:
            raise SettingError(f"channel: {len(delays)} paths. Keep the {MOST_PATHS} strongest.")
        if min(delays) < 0:
            raise refusal("channel.delays", min(delays), "a delay cannot be negative.")
        if self.specular_row is not None:
            row = whole_number("channel.specular_row", self.specular_row, 0, len(delays) - 1)
            object.__setattr__(self, "specular_row", row)
        if look_linear(np.array(powers)):
            warnings.warn(f"channel.powers_db: {NOT_IN_DB}", stacklevel=3)
        object.__setattr__(self, "delays", delays)
        object.__setattr__(self, "powers_db", powers)

    def _drop_padding(self) -> None:
        """Drop the paths that are masked, have no power, or are NaN in both fields."""
        try:
            delays: np.ma.MaskedArray = np.ma.array(self.delays, float).ravel()
            powers: np.ma.MaskedArray = np.ma.array(self.powers_db, float).ravel()
            absent = (np.isnan(delays) & np.isnan(powers)) | (powers == -np.inf)
        except NO_VALUE:
            return  # the checks that follow say what is wrong
        absent = np.ma.filled(absent, True)
        if len(delays) != len(powers) or not absent.any():
            return
        if self.specular_row is not None:
            row = whole_number("channel.specular_row", self.specular_row, 0, len(delays) - 1)
            if absent[row]:
                raise refusal("channel.specular_row", row, "that path is absent. Name another.")
            object.__setattr__(self, "specular_row", row - int(absent[:row].sum()))
        object.__setattr__(self, "delays", delays[~absent])
        object.__setattr__(self, "powers_db", powers[~absent])

    @classmethod
    def standard(cls, name: str, delay_spread: float | None = None) -> "Profile":
        """A standard profile. ``delay_spread``, in seconds, scales those that are normalised.

        >>> round(oj.Profile.standard("tdl_c", 300e-9).rms_delay_spread * 1e9)
        300
        """
        table = standard_tables()[one_of("channel", name, standard_tables())]
        key = "channel.delay_spread"
        if table["delay_unit"] == "ns":
            if delay_spread is not None:
                reason = f"channel={name} has fixed delays. Leave it out, or use tdl_a to tdl_e."
                raise refusal(key, delay_spread, reason)
            delays = np.array(table["delays"]) / 1e9
        elif delay_spread is None:
            raise SettingError(
                f"channel={name} needs {key}, the RMS delay spread in seconds. "
                f"For example, {key}=300e-9."
            )
        else:
            delays = np.array(table["delays"]) * positive_number(key, delay_spread, "seconds")
        powers_db = tuple(table["powers_db"])
        kind = ConstantPath if name == "awgn" else cls
        return kind(tuple(delays), powers_db, specular_row=table["specular_row"], name=name)

    @property
    def powers(self) -> Float[np.ndarray, " paths"]:
        """Each path's share of the mean power."""
        linear = 10 ** ((np.array(self.powers_db) - max(self.powers_db)) / 10)
        return linear / linear.sum()

    @property
    def rms_delay_spread(self) -> float:
        """The power-weighted standard deviation of the delays, in seconds."""
        delays = np.array(self.delays)
        return float(np.sqrt(self.powers @ (delays - self.powers @ delays) ** 2))


class ConstantPath(Profile):
    """The profile of AWGN: a line of sight whose gain is exactly 1, and which never moves."""


@cache
def standard_tables() -> dict[str, StandardTable]:
    return json.loads(resources.files(__package__).joinpath("profiles.json").read_bytes())
