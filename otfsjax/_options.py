"""Checks of the options that the pure functions and the Monte Carlo have in common."""

import warnings
from typing import Any

import numpy as np

from otfsjax._checks import SettingError, one_of, real_numbers, refusal
from otfsjax._grid import Grid
from otfsjax._schemes import Scheme

# Whether each pulse spills into the next slot. Its formula is in _pulses.py.
PULSE_SPILLS = {"rect": True, "ideal": False, "rect_sampled": True}
RECEIVERS = ("optimal", "lmmse", "one_tap", "joint")

MOST_SNRS = 1000
LOWEST_DB = -200.0
# Limits on snr_db + power_db. docs/performance.md gives the errors measured around them.
HIGHEST_DB = {"float64": 100.0, "float32": 45.0}
FLOAT32_TRUSTED_DB = 35.0


def check_link(scheme: Scheme, grid: Grid, pulse: str, receiver: str = "optimal") -> None:
    if not isinstance(scheme, Scheme):
        raise refusal("scheme", repr(scheme), "give a scheme object, such as IDDMA(3, 2).")
    check_grid(grid)
    scheme._check(grid)
    one_of("pulse", pulse, PULSE_SPILLS)
    if one_of("receiver", receiver, RECEIVERS) not in scheme._receivers:
        usable = ", ".join(scheme._receivers)
        reason = f"scheme={scheme.name} does not take it. Use {usable}, or scheme=ofdma."
        raise refusal("receiver", receiver, reason)


def check_grid(grid: Grid) -> None:
    if not isinstance(grid, Grid):
        raise refusal("grid", repr(grid), "give a Grid, such as Grid(36, 18, 15e3).")


def snr_values(snr_db: Any) -> tuple[float, ...]:
    """A number, a list, or "start:step:stop" with both ends included.

    >>> snr_values("0:0.1:0.3")
    (0.0, 0.1, 0.2, 0.3)
    """
    if isinstance(snr_db, str):
        forms = "give a number, a list, or start:step:stop such as -10:2:30."
        try:
            start, step, stop = (float(part) for part in snr_db.split(":"))
            steps = (stop - start) / step
            count = round(steps)
        except (ValueError, ZeroDivisionError, OverflowError):
            raise refusal("snr_db", snr_db, forms) from None
        if count < 0 or abs(steps - count) > 1e-9:
            raise refusal("snr_db", snr_db, f"whole steps must lead from start to stop: {forms}")
        values = [round(start + step * index, 12) for index in range(min(count, MOST_SNRS) + 1)]
    else:
        values = snr_db
    numbers = real_numbers("snr_db", values, "dB")
    if len(numbers) > MOST_SNRS:
        raise refusal("snr_db", snr_db, f"give at most {MOST_SNRS} values.")
    return numbers


def user_powers(power_db: Any, Q: int) -> tuple[float, ...]:
    powers = real_numbers("power_db", power_db, "dB")
    if len(powers) not in (1, Q):
        raise refusal("power_db", list(powers), f"give one number, or one for each of Q={Q} users.")
    return powers * (Q // len(powers))


def check_range(snr_db: tuple[float, ...], power_db: tuple[float, ...], precision: str) -> None:
    """Refuse powers at which rounding would swamp the noise, and warn on the way there."""
    highest = max(snr_db) + max(power_db)
    named = f"snr_db={max(snr_db):g}" + (f" with power_db={max(power_db):g}" * any(power_db))
    remedy = "Use precision=float64" if precision == "float32" else "Give lower values, in dB"
    if highest > HIGHEST_DB[precision]:
        raise SettingError(
            f"{named}: precision={precision} is unreliable above "
            f"{HIGHEST_DB[precision]:g} dB. {remedy}."
        )
    for key, values in (("snr_db", snr_db), ("power_db", power_db)):
        if np.abs(values).max() > -LOWEST_DB:
            raise refusal(key, list(values), f"give values in dB, within {-LOWEST_DB:g} of 0.")
    if precision == "float32" and highest > FLOAT32_TRUSTED_DB:
        warnings.warn(
            f"{named}: above {FLOAT32_TRUSTED_DB:g} dB, precision=float32 can be off by more "
            f"than 0.01 bit/s/Hz. {remedy}.",
            stacklevel=2,
        )
