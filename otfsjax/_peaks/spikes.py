"""Spikes that are too brief for ``papr_db`` to see. Imports no JAX."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from otfsjax._peaks.resolution import PEAK_SHARE
from otfsjax._schemes.base import Scheme

# Gaussian noise has 0.8% of its energy above the level, in samples 0.6 dB above it on average.
HARMLESS_SHARE, HARMLESS_HEIGHT_DB = 0.02, 1.8


class Peaks(NamedTuple):
    papr_db: Float[np.ndarray, " users"]
    share_above: Float[np.ndarray, " users"]  # of the energy, in the samples above that level


def spike_warning(scheme: Scheme, peaks: Peaks) -> str | None:
    papr_db, shares = peaks
    heights_db = 10 * np.log10(np.maximum(shares / PEAK_SHARE, 1)) - papr_db
    is_hidden = (shares > HARMLESS_SHARE) & (heights_db > HARMLESS_HEIGHT_DB)
    if not is_hidden.any():
        return None
    user = np.where(is_hidden, shares, 0).argmax()
    return (
        f"papr_db={papr_db[user]:.1f} misses the spikes of {scheme._label}: {shares[user]:.0%} of "
        f"user {user}'s energy lies above that level, in {PEAK_SHARE:.1%} of its samples, which "
        f"are {heights_db[user]:.1f} dB higher on average. frame_ccdf, of task=papr, shows the "
        "peaks. If they are a pilot's, lower pilot.energy."
    )
