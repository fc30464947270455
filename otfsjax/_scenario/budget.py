"""What the users send, and how strongly it arrives."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from otfsjax._base.checks import (
    SettingError,
    choice,
    non_negative,
    one_or_each,
    real_numbers,
    refusal,
)
from otfsjax._base.grid import Grid
from otfsjax._base.settings import Group, Setting
from otfsjax._base.types import Options
from otfsjax._channel.pulses import PULSE
from otfsjax._schemes import Scheme

Numbers = float | Sequence[float]

THERMAL_DBM_PER_HZ = -174.0
MOST_SNRS = 1000
WIDEST_DB = 250.0
# Limits on the received level. docs/accuracy.md gives the errors measured around them.
HIGHEST_DB = {"float64": 100.0, "float32": 45.0}
FLOAT32_TRUSTED_DB = 35.0


def decibels(key: str, values: object) -> tuple[float, ...]:
    numbers = real_numbers(key, values, "dB")
    if max(map(abs, numbers)) > WIDEST_DB:
        raise refusal(key, list(numbers), f"give values in dB, within {WIDEST_DB:g} of 0.")
    return numbers


def snr_values(key: str, snr_db: object) -> tuple[float, ...]:
    """SNRs from a number, a list, or "start:step:stop" with both ends included.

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
    numbers = decibels(key, values)
    if len(numbers) > MOST_SNRS:
        raise refusal(key, snr_db, f"give at most {MOST_SNRS} values.")
    return numbers


POWER_LIMIT: Setting[str, str] = Setting(
    "average",
    choice(["average", "slot", "peak", "amplifier"]),
    "snr_db is a user's average power, or that in its busiest slot. For error rates and "
    "throughput it may be its peak, the level of papr_db, or its amplifier's reference power",
    key="power_limit",
)


@dataclass(frozen=True, kw_only=True)
class LinkBudget(Group):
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
    pulse: Setting[str, str] = PULSE
    power_limit: Setting[str, str] = POWER_LIMIT
    tx_power_dbm: Setting[Numbers, float | tuple[float, ...] | None] = Setting(
        None,
        one_or_each,
        "in place of snr_db, for paths that include their loss: a number or a list",
        "dBm",
    )
    noise_figure_db: Setting[float, float | None] = Setting(
        None, non_negative, "the receiver's noise figure, with tx_power_dbm", "dB"
    )

    @property
    def rho(self) -> Float[np.ndarray, " snrs"]:
        """The SNRs, not in dB."""
        return 10 ** (np.array(self.snr_db) / 10)

    @property
    def backs_off(self) -> bool:
        """Whether the users' powers must first be measured, for their modulation."""
        return self.power_limit in ("peak", "amplifier")

    def check_limit_for_se(self) -> None:
        if self.backs_off:
            reason = (
                "the SE is that of Gaussian symbols, and peaks depend on the modulation. Use "
                "average or slot, or else task=errors, or task=rank with metric=throughput."
            )
            raise refusal("power_limit", self.power_limit, reason)

    def sent_db(self, scheme: Scheme, grid: Grid) -> Float[np.ndarray, " users"]:
        """Each user's mean power relative to ``snr_db``, once the power limit is applied."""
        peaks = scheme._slot_power(grid).max(1) if self.power_limit == "slot" else np.ones(scheme.Q)
        return self.power_db - 10 * np.log10(peaks)


@dataclass(frozen=True, kw_only=True)
class BitEnergy(Group):
    """The energy of a bit (task=errors)"""

    eb_n0_db: Setting[Numbers | str, tuple[float, ...] | None] = Setting(
        None,
        snr_values,
        "in place of snr_db: all energy sent for each data bit, pilots and prefixes too, over the "
        "noise density. A number, a list or start:step:stop",
        "dB",
    )


def derive_snrs(link: LinkBudget, bandwidth: float, given: Options) -> LinkBudget:
    """The link, with the SNRs that its budget gives over this many Hz, if it has one."""
    if link.tx_power_dbm is None and link.noise_figure_db is None:
        return link
    if link.tx_power_dbm is None or link.noise_figure_db is None or "snr_db" in given:
        key = next(key for key in ("snr_db", "tx_power_dbm", "noise_figure_db") if key in given)
        raise refusal(key, given[key], "give either snr_db, or tx_power_dbm with noise_figure_db.")
    noise_dbm = THERMAL_DBM_PER_HZ + 10 * np.log10(bandwidth) + link.noise_figure_db
    return replace(link, snr_db=tuple(np.atleast_1d(link.tx_power_dbm) - noise_dbm))


def check_range(
    link: LinkBudget,
    levels_db: Float[np.ndarray, " users"],
    precision: str,
    eb_n0_db: tuple[float, ...] | None = None,
) -> None:
    """Refuse levels at which rounding would swamp the noise, and warn on the way there.

    ``levels_db`` is each user's path gain, and ``eb_n0_db`` what the SNRs were derived from.
    """
    snr = max(link.snr_db)
    power = float((levels_db + link.power_db).max())
    named = f"snr_db={snr:g}"
    if any(link.power_db):
        named += f" with power_db={max(link.power_db):g}"
    if levels_db.max():
        named += f" on paths at {levels_db.max():.4g} dB"
    remedy = "Use precision=float64" if precision == "float32" else "Give lower values, in dB"
    if link.tx_power_dbm is not None:
        named = f"tx_power_dbm={link.tx_power_dbm}, which is {named}"
        remedy += ", and give the path loss in the paths or in power_db"
    if eb_n0_db is not None:
        named = f"eb_n0_db={max(eb_n0_db):g}, which is {named}"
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
