"""The back-off of ``power_limit=peak``: each user's ``papr_db``, on frames that never change."""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np
from jaxtyping import Array, Complex, Float, Integer

from otfsjax._base.grid import Grid
from otfsjax._base.types import AnyArray
from otfsjax._engine.kernels import numerics
from otfsjax._engine.pure import bounded_jit
from otfsjax._linalg.precision import in_precision
from otfsjax._linalg.products import squared, take
from otfsjax._linalg.strategy import each
from otfsjax._peaks.sender import OVERSAMPLING, PEAK_SHARE, Sender
from otfsjax._schemes.base import Scheme
from otfsjax._transmitter import qam
from otfsjax._transmitter.pilots import Pilots
from otfsjax._uplink.waveform import User

SAMPLES = 2**23  # of each user, without its prefixes
ROUNDS = 32  # in which they are taken, if there are that many frames
LABELS = 256  # every constellation's size divides it, so one kernel serves them all

Powers = Float[np.ndarray, " samples"]


@bounded_jit()
def _powers(
    sender: Sender,
    user: User,
    points: Complex[AnyArray, " labels"],
    labels: Integer[AnyArray, "frames symbols"],
) -> Float[Array, " samples"]:
    return each(lambda own: squared(sender.signal(user, take(points, own))), labels).ravel()


def _fixed_labels(grid: Grid, symbols: int) -> Integer[np.ndarray, "rounds frames symbols"]:
    frames = math.ceil(SAMPLES / (OVERSAMPLING * grid.M * grid.N))
    rounds = min(ROUNDS, frames)
    shape = rounds, math.ceil(frames / rounds), symbols
    # RandomState's stream is frozen, so the data stay the same in every version of NumPy.
    return np.random.RandomState(0).randint(LABELS, size=shape, dtype=np.uint8)


def _papr_db(rounds: Iterable[Powers]) -> float:
    """At least 0 dB. Only the largest powers so far are kept."""
    largest, floor, samples, energy = np.empty(0, np.float32), 0.0, 0, 0.0
    for powers in rounds:
        samples += len(powers)
        energy += float(powers.sum())
        largest = np.concatenate([largest, powers[powers >= floor]])
        largest = np.sort(largest)[-math.ceil(PEAK_SHARE * ROUNDS * len(powers)) :]
        floor = float(largest[0])
    level = largest[-math.ceil(PEAK_SHARE * samples)]
    return 10 * math.log10(max(level * samples / energy, 1))


def _are_alike(first: Powers, second: Powers) -> bool:
    """The same values in any order, as of two signals that are shifted in time or frequency."""
    return np.allclose(np.sort(first), np.sort(second), rtol=1e-4, atol=1e-4)


@lru_cache(maxsize=1024)
def peak_backoff_db(
    scheme: Scheme, grid: Grid, pilots: Pilots, bits: int
) -> Float[np.ndarray, " users"]:
    """For a definite scheme, with this many bits in a symbol.

    It is rounded to 0.01 dB, which is below its sampling error and hides the device's rounding.
    All users send the same data, so the first round shows who is like the user before.
    """
    sender = in_precision(Sender.of(scheme, grid, pilots), np.float32)
    points = np.resize(qam.constellation(bits), LABELS).astype(np.complex64)
    labels = _fixed_labels(grid, symbols=sender.frame.order.shape[1])

    def rounds(user: int) -> Iterator[Powers]:
        return (np.asarray(_powers(sender, user, points, own)) for own in labels)

    found: list[float] = []
    with numerics():
        for user in range(scheme.Q):
            is_known = user > 0 and _are_alike(next(rounds(user)), next(rounds(user - 1)))
            found.append(found[-1] if is_known else _papr_db(rounds(user)))
    backoff_db = np.round(found, 2)
    backoff_db.flags.writeable = False  # every caller gets this one array
    return backoff_db
