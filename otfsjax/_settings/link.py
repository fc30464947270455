"""What the users send, and how strongly it arrives."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from otfsjax._checks import SettingError, choice, real_numbers, refusal
from otfsjax._grid import Grid
from otfsjax._pulses import PULSES
from otfsjax._schemes import Scheme
from otfsjax._settings.declare import Group, Setting

Numbers = float | Sequence[float]

MOST_SNRS = 1000
WIDEST_DB = 250.0
# Limits on the received level. docs/performance.md gives the errors measured around them.
HIGHEST_DB = {"float64": 100.0, "float32": 45.0}
FLOAT32_TRUSTED_DB = 35.0


def decibels(key: str, values: Any) -> tuple[float, ...]:
    numbers = real_numbers(key, values, "dB")
    if max(map(abs, numbers)) > WIDEST_DB:
        raise refusal(key, list(numbers), f"give values in dB, within {WIDEST_DB:g} of 0.")
    return numbers


def snr_values(key: str, snr_db: Any) -> tuple[float, ...]:
    """A number, a list, or "start:step:stop" with both ends included.

    >>> snr_values("snr_db", "0:0.1:0.3")
    (0.0, 0.1, 0.2, 0.3)
    """
    values = snr_db
    if isinstance(snr_db, str):
        forms = "give a number, a list, or start:step:stop such as -10:2:30."
        try:
            start, step, stop = (float(part) for part in snr_db.split(":"))
            steps = (stop - start) / step
            count = round(steps)
        except (ValueError, ZeroDivisionError, OverflowError):
            raise refusal(key, snr_db, forms) from None
        if count < 0 or abs(steps - count) > 1e-9:
            raise refusal(key, snr_db, f"whole steps must lead from start to stop: {forms}")
        values = [round(start + step * index, 12) for index in range(min(count, MOST_SNRS) + 1)]
    if len(numbers := decibels(key, values)) > MOST_SNRS:
        raise refusal(key, snr_db, f"give at most {MOST_SNRS} values.")
    return numbers


@dataclass(frozen=True, kw_only=True)
class Link(Group):
    """The link"""

    snr_db: Setting[Numbers | str, tuple[float, ...]] = Setting(
        "-10:2:30",
        snr_values,
        "one user's mean received power over the noise in the whole band: a number, a list or "
        "start:step:stop",
        "dB",
        unset="-10:2:30; 20 for task=optimize",
    )
    power_db: Setting[Numbers, tuple[float, ...]] = Setting(
        0.0, decibels, "users' mean received powers relative to snr_db: one number, or Q", "dB"
    )
    pulse: Setting[str, str] = Setting("rect", choice(PULSES), " or ".join(PULSES))


def check_scheme(scheme: Scheme, grid: Grid) -> None:
    if not isinstance(scheme, Scheme):
        raise refusal("scheme", repr(scheme), "give a scheme object, such as IDDMA(3, 2).")
    check_grid(grid)
    scheme._check(grid)


def check_grid(grid: Grid) -> None:
    if not isinstance(grid, Grid):
        raise refusal("grid", repr(grid), "give a Grid, such as Grid(36, 18, 15e3).")


def check_range(link: Link, levels_db: np.ndarray, precision: str) -> None:
    """Refuse levels at which rounding would swamp the noise, and warn on the way there.

    ``levels_db`` is each user's path gain.
    """
    snr, power = max(link.snr_db), float((levels_db + link.power_db).max())
    named = f"snr_db={snr:g}" + f" with power_db={max(link.power_db):g}" * any(link.power_db)
    named += f" on paths at {levels_db.max():.4g} dB" * bool(levels_db.max())
    remedy = "Use precision=float64" if precision == "float32" else "Give lower values, in dB"
    if snr + power > HIGHEST_DB[precision]:
        raise SettingError(
            f"{named}: precision={precision} is unreliable above "
            f"{HIGHEST_DB[precision]:g} dB. {remedy}."
        )
    if precision == "float32" and snr + power > FLOAT32_TRUSTED_DB:
        warnings.warn(
            f"{named}: above {FLOAT32_TRUSTED_DB:g} dB, precision=float32 can be off by more "
            f"than 0.01 bit/s/Hz. {remedy}.",
            stacklevel=2,
        )
