"""Error bars for the rates of rare events, which come in bursts and may not have been seen at all.

The bounds are the gamma intervals of Fay and Feuer, Statistics in Medicine 16(7), 1997. Counting
bits as independent trials would be far too bold, since one deep fade spoils many of them.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv

Z_95 = 1.96  # standard errors in half of a 95% interval
UNSEEN_BURSTS = 2  # in the variance: with none seen, 1.96 errors then come close to the bound of 3
COMMON_BURSTS = 20  # once as many make up the variance, it is known well enough


def _gamma_quantile(mean: float, variance: float, level: float) -> float:
    return float(gammaincinv(mean**2 / variance, level) * variance / mean)


def upper_bound(mean: float, stderr: float, burst: float, level: float = 0.95) -> float:
    """A rate's upper confidence bound, allowing for one unseen event that would add ``burst``."""
    variance = stderr**2 + burst**2
    if not np.isfinite(variance):
        return 1.0
    return min(_gamma_quantile(mean + burst, variance, level), 1.0)


def lower_bound(mean: float, stderr: float, level: float = 0.95) -> float:
    """A bound that the rate lies above, with this confidence."""
    if mean == 0 or not np.isfinite(stderr):
        return 0.0
    return _gamma_quantile(mean, stderr**2, 1 - level) if stderr else mean


def allow_for_unseen(stderr: ArrayLike, burst: ArrayLike) -> np.ndarray:
    """Widen a standard error that rests on few bursts, each of which moves the mean by ``burst``.

    The spread of a few events understates their rate's doubt, and that of none says there is none.
    """
    variance, of_one = np.square(stderr), np.square(burst)
    unseen = UNSEEN_BURSTS * np.maximum(of_one - variance / COMMON_BURSTS, 0)
    return np.sqrt(variance + unseen)
