"""A signal's energy over frequency, in bins that are centred on its band.

The band is that of M subcarriers, times the scheme's ``stretch``.
"""

import math

import numpy as np
from jaxtyping import Array, Float
from scipy.fft import next_fast_len

from otfsjax._base.grid import Grid
from otfsjax._linalg.fourier import unitary_fft
from otfsjax._linalg.products import abs2
from otfsjax._linalg.trig import turn
from otfsjax._peaks.resolution import BINS_PER_SUBCARRIER, OVERSAMPLING, bin_count
from otfsjax._uplink.time_signal import Signal

FEWEST_POINTS = 8  # of the FFT in a bin. The edges of a short frame's band need that many


def bin_width(grid: Grid) -> float:
    """The width of a frequency bin, in Hz."""
    return grid.delta_f / BINS_PER_SUBCARRIER


def frequencies(grid: Grid) -> Float[np.ndarray, " bins"]:
    """The middle of each bin, in Hz from that of the band."""
    bins = bin_count(grid.M)
    return (np.arange(bins) - (bins - 1) / 2) * bin_width(grid)


def band_centre(M: int, stretch: float) -> float:
    """In cycles a sample, from subcarrier 0."""
    return (stretch * M - 1) / 2 / (OVERSAMPLING * M)


def energy_by_bin(signal: Signal, M: int, stretch: float) -> Float[Array, " bins"]:
    """A frame's energy in each bin. Zeros follow it, or the FFT would join its end to its start."""
    bins = bin_count(M)
    points = next_fast_len(max(math.ceil(2 * len(signal) / bins), FEWEST_POINTS))
    size = bins * points
    first_point = band_centre(M, stretch) - (size - 1) / 2 / size
    shift = turn(-first_point * np.arange(len(signal))).astype(signal.dtype)
    return abs2(unitary_fft(signal * shift, size)).reshape(bins, points).sum(1)


def energy_by_band(
    by_bin: Float[np.ndarray, "*frames bins"], stretch: float
) -> Float[np.ndarray, "*frames 3"]:
    """The energy in the band and in its neighbours below and above, as far as the bins reach."""
    bins = by_bin.shape[-1]
    width = stretch * bins / OVERSAMPLING
    starts = (bins - width) / 2 + width * np.array([[0], [-1], [1]])
    below = np.arange(bins)
    shares = np.clip(starts + width - below, 0, 1) - np.clip(starts - below, 0, 1)
    return (by_bin[..., None, :] * shares).sum(-1)
