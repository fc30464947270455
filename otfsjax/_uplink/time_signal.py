"""From the TF grid to the antenna. With the time t in slots and a prefix c, slot n is

    s(t) = sum over m of  X[n, m] e(m (t - n (1 + c))) / sqrt(M),    -c <= t - n (1 + c) < 1.

The samples are evenly spaced from the start of the first prefix, wherever the later slots begin.
"""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from otfsjax._linalg.products import take
from otfsjax._linalg.trig import turn

Signal = Complex[Array, " samples"]

ON_THE_EDGE = 1e-6  # of a sample. One that is this close to a slot's start belongs to that slot


def time_signal_of(grid: Complex[Array, "N M"], prefix: float, oversampling: int) -> Signal:
    N, M = grid.shape
    size = oversampling * M  # of a slot without its prefix, in samples
    if not prefix:
        return _slots(grid, size).ravel()
    period = (1 + prefix) * size
    starts = np.arange(N) * period + prefix * size  # where each prefix ends
    first_samples = np.ceil(starts).astype(int)
    # A prefix need not hold a whole number of samples, so each slot is sampled a little late.
    lateness = turn(np.outer(first_samples - starts, np.arange(M)) / size)
    slots = _slots(grid * lateness.astype(grid.dtype), size)

    samples = np.arange(math.ceil(N * period - ON_THE_EDGE))
    slot = ((samples + ON_THE_EDGE) // period).astype(int)
    places = slot * size + (samples - first_samples[slot]) % size
    return take(slots.ravel(), places.astype(np.int32))


def _slots(grid: Complex[Array, "N M"], size: int) -> Complex[Array, "N size"]:
    return jnp.fft.ifft(grid * (size / math.sqrt(grid.shape[1])), size)
