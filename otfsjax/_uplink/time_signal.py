"""Between the TF grid and the antenna. With the time t in slots and a prefix c, slot n is

    s(t) = sum over m of  X[n, m] e(m (t - n (1 + c))) / sqrt(M),    -c <= t - n (1 + c) < 1.

The samples are evenly spaced from the start of the first prefix, wherever the later slots begin.
"""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Integer

from otfsjax._base.types import AnyArray
from otfsjax._linalg.products import take
from otfsjax._linalg.trig import turn
from otfsjax._uplink.uplink import Uplink

Signal = Complex[Array, " samples"]
Signals = Complex[Array, "signals samples"]  # one for each user, or for each antenna

ON_THE_EDGE = 1e-6  # of a sample. One that is this close to a slot's start belongs to that slot


def count_samples(uplink: Uplink, oversampling: int) -> int:
    """The samples of one frame, with its prefixes."""
    grid = uplink.grid
    return math.ceil(oversampling * grid.M * grid.delta_f * uplink.duration - ON_THE_EDGE)


def _slot_starts(
    uplink: Uplink, size: int
) -> tuple[Integer[np.ndarray, " N"], Complex[AnyArray, "N M"]]:
    """The first sample after each prefix, and how far each subcarrier has turned by then.

    A prefix need not hold a whole number of samples, so a slot is sampled a little late.
    """
    M, N, prefix = uplink.grid.M, uplink.grid.N, uplink.prefix
    starts = np.arange(N) * (1 + prefix) * size + prefix * size
    first_samples = np.ceil(starts - ON_THE_EDGE).astype(int)
    return first_samples, turn(np.outer(first_samples - starts, np.arange(M)) / size)


def to_samples(uplink: Uplink, grid: Complex[Array, "N M"], oversampling: int) -> Signal:
    size = oversampling * uplink.grid.M  # of a slot without its prefix, in samples
    if not uplink.prefix:
        return _slots(grid, size).ravel()
    first_samples, lateness = _slot_starts(uplink, size)
    slots = _slots(grid * lateness.astype(grid.dtype), size)

    samples = np.arange(count_samples(uplink, oversampling))
    slot = ((samples + ON_THE_EDGE) // ((1 + uplink.prefix) * size)).astype(int)
    places = slot * size + (samples - first_samples[slot]) % size
    return take(slots.ravel(), places.astype(np.int32))


def to_grid(uplink: Uplink, samples: Signal, oversampling: int) -> Complex[Array, "N M"]:
    """Undo `to_samples`. The prefixes are dropped, and so is all outside the M subcarriers."""
    M, size = uplink.grid.M, oversampling * uplink.grid.M
    first_samples, lateness = _slot_starts(uplink, size)
    slots = take(samples, (first_samples[:, None] + np.arange(size)).astype(np.int32))
    return jnp.fft.fft(slots)[:, :M] * (math.sqrt(M) / size * lateness.conj()).astype(slots.dtype)


def _slots(grid: Complex[Array, "N M"], size: int) -> Complex[Array, "N size"]:
    return jnp.fft.ifft(grid * (size / math.sqrt(grid.shape[1])), size)
