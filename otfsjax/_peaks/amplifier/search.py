"""How hard each user drives the amplifier: as hard as the limits allow, or as it is told."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Shaped
from scipy.optimize import brentq

from otfsjax._base.checks import Misfit, SettingError, misfit, name_of
from otfsjax._base.grid import Grid
from otfsjax._base.types import Output
from otfsjax._engine.devices import local_devices
from otfsjax._engine.identity import key_of_work
from otfsjax._engine.keeping import kept
from otfsjax._engine.kernels import numerics
from otfsjax._engine.machine import Machine
from otfsjax._engine.progress import progress_bar
from otfsjax._engine.store import open_store
from otfsjax._peaks.amplifier.bench import Bench, Reading, benches_of
from otfsjax._peaks.amplifier.curves import Amplifier, Curve, curve_of
from otfsjax._peaks.amplifier.settings import WIDEST_BACKOFF_DB, Amplification, most_evm
from otfsjax._peaks.sender import Sender
from otfsjax._schemes.spread import DFTsOFDM
from otfsjax._transmitter.modulation import qam_points
from otfsjax._transmitter.pilots import Pilots

# 3GPP's calibration: this sender has 1 dB of back-off.
REFERENCE, REFERENCE_BACKOFF_DB = Sender(DFTsOFDM(1), Grid(1200, 14), Pilots(), qam_points(2)), 1
SATURATION_DB, LOWEST_DB = 0.0, -40.0  # the drives between which the limits are sought
HIGHEST_DB = 20.0  # to reach a given back-off
DECIMALS = 2  # of a drive
FIRST_STEP_DB, LONGEST_STEP_DB = 0.2, 3.0
MOST_SLACK_DB = 100  # either way. A silent amplifier's is infinite, and brentq needs numbers

ByUser = Float[np.ndarray, " users"]


class OperatingPoint(NamedTuple):
    """Each user's amplifier, for a frame at 0 dB."""

    backoff_db: ByUser
    binding_limit: Shaped[np.ndarray, " users"]  # aclr, evm, saturation, or none
    evm: ByUser
    aclr_db: ByUser
    linear_share: ByUser
    into: ByUser
    gain: Complex[np.ndarray, " users"]
    leakage: Float[np.ndarray, "senders receivers"]  # as in `Bench`

    @property
    def linear_db(self) -> ByUser:
        """The power of alpha x, over the reference."""
        return 10 * np.log10(self.linear_share) - self.backoff_db

    def drive(self, curve: Curve, power_db: ByUser) -> Amplifier:
        """The amplifiers of frames that have these powers."""
        size = 10 ** (power_db / 20)
        return Amplifier(curve, self.into / size, size / self.gain)

    def variables(self) -> dict[str, np.ndarray]:
        """What a result holds of it."""
        return {
            "backoff_db": self.backoff_db,
            "binding_limit": self.binding_limit,
            "evm": self.evm,
            "amplifier_aclr_db": self.aclr_db,
        }


def _highest_drive(
    slack_db: Callable[[float], float], start: float, span: tuple[float, float]
) -> float | None:
    """The highest drive within the span that leaves some slack, if any does.

    It walks from the start until the slack changes its sign, and then closes in on that place.
    """

    def slack(drive: float) -> float:  # on a grid, so that readings are used again
        return max(slack_db(round(drive, DECIMALS)), -MOST_SLACK_DB)

    rises = slack(start) >= 0
    lowest, highest = span
    before = drive = start
    step = LONGEST_STEP_DB if start == SATURATION_DB else FIRST_STEP_DB
    while (slack(drive) >= 0) == rises:
        if drive == (highest if rises else lowest):
            return drive if rises else None
        before, drive = drive, float(np.clip(drive + (step if rises else -step), *span))
        step = min(2 * step, LONGEST_STEP_DB)
    drive = round(brentq(slack, before, drive, xtol=10**-DECIMALS), DECIMALS)
    while slack(drive) < 0:
        drive = round(drive - 10**-DECIMALS, DECIMALS)
    return drive


def _slacks_db(reading: Reading, sender: Sender, min_aclr_db: float) -> dict[str, float]:
    return {
        "aclr": reading.aclr_db - min_aclr_db,
        "evm": 20 * (math.log10(most_evm(sender.bits)) - math.log10(reading.evm)),
    }


def _unmet(reading: Reading, sender: Sender, settings: Amplification) -> Misfit:
    least, points = settings.amplifier_min_aclr_db, len(sender.points)
    where = f"{-LOWEST_DB:g} dB below saturation, {sender.scheme._label} with {points} points"
    if reading.gain and reading.aclr_db < least:
        reason = (
            f"no back-off meets it. At {where} has an ACLR of {reading.aclr_db:.1f} dB. Lower it, "
            "or use a more linear amplifier."
        )
        return misfit("amplifier.min_aclr_db", least, reason)
    reason = (
        f"no back-off meets the limit of {most_evm(sender.bits):.1%} on the EVM. At {where} has "
        f"{reading.evm:.1%}. Use a more linear amplifier, or fewer points."
    )
    if settings.amplifier:
        return misfit("amplifier", name_of(settings.amplifier), reason)
    return misfit("amplifier.smoothness", settings.amplifier_smoothness, reason)


def _within_limits(
    bench: Bench, sender: Sender, settings: Amplification, start: float
) -> tuple[float, str]:
    """The highest drive, and what sets it."""

    def slacks(drive: float) -> dict[str, float]:
        return _slacks_db(bench.read(drive), sender, settings.amplifier_min_aclr_db)

    drive = _highest_drive(lambda at: min(slacks(at).values()), start, (LOWEST_DB, SATURATION_DB))
    if drive is None:
        raise _unmet(bench.read(LOWEST_DB), sender, settings)
    there = slacks(drive)
    return drive, "saturation" if drive == SATURATION_DB else min(there, key=there.__getitem__)


def _at_backoff(bench: Bench, reference_db: float, backoff_db: float, start: float) -> float:
    def slack(drive: float) -> float:
        return min(reference_db - bench.read(drive).output_db - backoff_db, MOST_SLACK_DB)

    drive = _highest_drive(slack, start, (LOWEST_DB - WIDEST_BACKOFF_DB, HIGHEST_DB))
    if drive is None:
        reason = "the amplifier gives more power than that at any drive. Give less."
        raise misfit("amplifier.backoff_db", backoff_db, reason)
    if drive == HIGHEST_DB:  # an output may fall again beyond saturation
        most_db = max(bench.read(at).output_db for at in np.linspace(-4, HIGHEST_DB, 13))
        reason = (
            f"the amplifier cannot give that power. Give more than {reference_db - most_db:.2f}."
        )
        raise misfit("amplifier.backoff_db", backoff_db, reason)
    return drive


def _measure_reference(curve: Curve, settings: Amplification) -> float:
    (bench,) = benches_of(REFERENCE, curve)
    drive, _ = _within_limits(bench, REFERENCE, settings, SATURATION_DB)
    return bench.read(drive).output_db + REFERENCE_BACKOFF_DB


def _measure_point(
    sender: Sender,
    curve: Curve,
    settings: Amplification,
    reference_db: float,
    progress: bool | None,
) -> OperatingPoint:
    given, rows = settings.amplifier_backoff_db, []
    drive = SATURATION_DB - max(given or 0, 0)
    with progress_bar(sender.scheme.Q, "Set-up: back-offs", "user", progress) as bar:
        for bench in benches_of(sender, curve):  # each starts from the drive of the one before
            if given is None:
                drive, limit = _within_limits(bench, sender, settings, drive)
            else:
                drive, limit = _at_backoff(bench, reference_db, given, drive), "none"
            at = bench.read(drive)
            backoff_db = reference_db - at.output_db if given is None else given
            figures = at.evm, at.aclr_db, at.linear_share, at.into, at.gain, bench.leakage(at)
            rows.append((backoff_db, limit, *figures))
            bar.update()
    return OperatingPoint(*map(np.array, zip(*rows, strict=True)))


def _kept(machine: Machine, inputs: tuple[object, ...], measure: Callable[[], Output]) -> Output:
    """What the measure gives, unless a job with these inputs has found that before."""
    key = key_of_work(local_devices("auto"), Bench, inputs)
    with numerics():
        return kept(open_store(machine.cache_dir), key, measure)


def _reference_power_db(settings: Amplification, machine: Machine) -> float:
    """In units of the amplifier's output."""
    curve = curve_of(settings, REFERENCE.uplink)
    inputs = curve, settings.amplifier_min_aclr_db
    try:
        return _kept(machine, inputs, partial(_measure_reference, curve, settings))
    except Misfit as unmet:  # then no scheme can go on
        raise SettingError(f"{unmet} That scheme sets the reference power.") from None


def operating_point(sender: Sender, settings: Amplification, machine: Machine) -> OperatingPoint:
    curve = curve_of(settings, sender.uplink)  # first, so that a fault names this frame's shape
    reference_db = _reference_power_db(settings, machine)
    limits = settings.amplifier_min_aclr_db, settings.amplifier_backoff_db
    measure = partial(_measure_point, sender, curve, settings, reference_db, machine.progress)
    return _kept(machine, (sender, curve, reference_db, limits), measure)
