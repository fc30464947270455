"""Levels in dB where amplitudes belong, and linear powers where dB belong.

Either could be meant as it stands, so each gets a warning and no refusal.
"""

import warnings

import numpy as np
from jaxtyping import Float, Num

# A passive channel's amplitudes are no larger than about 1, and fading seldom triples one.
LOWEST_MEAN = -3
LOWEST_AMPLITUDE = -5
LOSSES_DB = (30, 300)  # from a metre of free space to what programs write for no path

NOT_IN_DB = (
    "its values lie between 0 and 1, as linear powers do, but are read as dB, which makes the "
    "paths almost equally strong. If they are linear, give 10*log10 of them, or in a table name "
    "the column power_linear."
)


def _are_levels(gains: Num[np.ndarray, " paths"]) -> bool:
    """Whether gains look like dB: real, and too far below zero for signs or for random draws."""
    if gains.imag.any():
        return False
    levels = gains.real
    is_lopsided = levels.min() <= min(LOWEST_AMPLITUDE, -2 * levels.max())
    return bool(is_lopsided or levels.mean() <= LOWEST_MEAN)


def _are_losses(gains: Num[np.ndarray, " paths"]) -> bool:
    """Whether the gains' magnitudes look like path losses in dB."""
    least, most = LOSSES_DB
    sizes = np.abs(gains)
    return bool(sizes.min() >= least and np.median(sizes) <= most)


def warn_of_decibels(gain: Num[np.ndarray, "..."]) -> None:
    present = gain[np.isfinite(gain) & (gain != 0)]
    if present.size and (_are_levels(present) or _are_losses(present)):
        shown = present.real if not present.imag.any() else np.abs(present)
        # From this one line, so that Python shows it once for a reader and the task after it.
        warnings.warn(
            f"paths.gain: its values, from {shown.min():g} to {shown.max():g}, look like dB, "
            "but are read as amplitudes. If they are in dB, give them as power_db, or a loss as "
            "path_loss_db, beside phase_deg in a dict or a file. For Paths, the gain is "
            "10 ** (power_db / 20) times exp(j phase).",
            stacklevel=1,
        )


def look_linear(powers_db: Float[np.ndarray, " paths"]) -> bool:
    """Whether powers in dB look like linear shares, of the total or of the strongest path."""
    powers = powers_db[np.isfinite(powers_db)]
    return bool(powers.size and 0 < powers.min() < powers.max() <= 1)
