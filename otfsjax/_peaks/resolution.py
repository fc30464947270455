"""How finely a signal is sampled, and its power and its spectrum counted. Imports no JAX."""

import numpy as np

OVERSAMPLING = 4  # samples in 1 / (M delta_f)
PEAK_SHARE = 1e-3  # of a user's samples lie above its papr_db
BINS_PER_SUBCARRIER = 4
STEPS_PER_DB = 20
# Over the mean power. No signal has more than PEAK_SHARE of its samples above the last.
LEVELS_DB = np.arange(30 * STEPS_PER_DB + 1) / STEPS_PER_DB
# Over a power of 1, since the mean is known only at the end. Prefixes or a roll-off
# move it by 3 dB at most.
COUNTED_DB = np.arange(-4 * STEPS_PER_DB, 34 * STEPS_PER_DB + 1) / STEPS_PER_DB


def bin_count(M: int) -> int:
    return OVERSAMPLING * M * BINS_PER_SUBCARRIER
