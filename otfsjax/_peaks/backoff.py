"""The back-off of ``power_limit=peak``: each user's ``papr_db``, on frames that never change."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np
from jaxtyping import Array, Complex, Float, Integer

from otfsjax._base.grid import Grid
from otfsjax._base.types import AnyArray
from otfsjax._engine.devices import local_devices
from otfsjax._engine.identity import key_of_work
from otfsjax._engine.keeping import stored
from otfsjax._engine.kernels import numerics
from otfsjax._engine.machine import Machine
from otfsjax._engine.progress import progress_bar
from otfsjax._engine.pure import bounded_jit
from otfsjax._engine.store import open_store
from otfsjax._linalg.precision import in_precision
from otfsjax._linalg.products import abs2, row_of, take
from otfsjax._linalg.strategy import each
from otfsjax._peaks.resolution import OVERSAMPLING, PEAK_SHARE
from otfsjax._peaks.sender import Sender
from otfsjax._peaks.spikes import Peaks
from otfsjax._schemes.base import Scheme
from otfsjax._transmitter.pilots import Pilots
from otfsjax._transmitter.qam import built_in_constellation
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.waveform import User

SAMPLES = 2**23  # of each user, without its prefixes
ROUNDS = 32  # in which they are taken, if there are that many frames
LABELS = 256  # every constellation's size divides it, so one kernel serves them all

Powers = Float[np.ndarray, " samples"]


@bounded_jit()
def _powers(
    air: AirInterface,
    user: User,
    points: Complex[AnyArray, " labels"],
    labels: Integer[AnyArray, "frames symbols"],
) -> Float[Array, " samples"]:
    def one_frame(labels: Integer[Array, " symbols"]) -> Float[Array, " in_a_frame"]:
        symbols = row_of(air.frame, user).fill(take(points, labels))
        return abs2(air.waveform.time_signal(user, symbols, OVERSAMPLING))

    return each(one_frame, labels).ravel()


def _fixed_labels(grid: Grid, symbols: int) -> Integer[np.ndarray, "rounds frames symbols"]:
    frames = math.ceil(SAMPLES / (OVERSAMPLING * grid.M * grid.N))
    rounds = min(ROUNDS, frames)
    shape = rounds, math.ceil(frames / rounds), symbols
    # RandomState's stream is frozen, so the data stay the same in every version of NumPy.
    return np.random.RandomState(0).randint(LABELS, size=shape, dtype=np.uint8)


def _level(rounds: Iterable[Powers]) -> tuple[float, float]:
    """The level that ``PEAK_SHARE`` of the samples pass, in dB, and their share of the energy."""
    largest, floor, samples, energy = np.empty(0, np.float32), 0.0, 0, 0.0
    for powers in rounds:
        samples += len(powers)
        energy += float(powers.sum())
        largest = np.concatenate([largest, powers[powers >= floor]])
        largest = np.sort(largest)[-math.ceil(PEAK_SHARE * ROUNDS * len(powers)) :]
        floor = float(largest[0])
    above = largest[-math.ceil(PEAK_SHARE * samples) :]
    return 10 * math.log10(max(above[0] * samples / energy, 1)), float(above.sum()) / energy


def _are_alike(first: Powers, second: Powers) -> bool:
    """Whether they hold the same values, as signals do that are shifted in time or frequency."""
    return np.allclose(np.sort(first), np.sort(second), rtol=1e-4, atol=1e-4)


def _measure_peaks(
    scheme: Scheme, grid: Grid, pilots: Pilots, modulation: str, progress: bool | None
) -> Peaks:
    """All users send the same data, so the first round shows who is like the user before."""
    air = in_precision(Sender.of(scheme, grid, pilots, modulation).build_air(), np.float32)
    points = np.resize(built_in_constellation(modulation)._listed_points, LABELS)
    points = points.astype(np.complex64)
    labels = _fixed_labels(grid, symbols=air.frame.order.shape[1])

    def rounds(user: int) -> Iterator[Powers]:
        return (np.asarray(_powers(air, user, points, own)) for own in labels)

    found: list[tuple[float, float]] = []
    bar = progress_bar(scheme.Q, "Set-up: back-offs", "user", progress)
    with bar, numerics():
        for user in range(scheme.Q):
            is_known = user > 0 and _are_alike(next(rounds(user)), next(rounds(user - 1)))
            found.append(found[-1] if is_known else _level(rounds(user)))
            bar.update()
    levels_db, shares = np.transpose(found)
    return Peaks(levels_db.round(2), shares)


@dataclass(frozen=True)
class _Where:
    """The machine, as an argument that a cache does not tell apart."""

    machine: Machine = field(compare=False)


@lru_cache(maxsize=1024)
def _known_peaks(sender: tuple[Scheme, Grid, Pilots, str], where: _Where) -> Peaks:
    key = key_of_work(local_devices("auto"), _measure_peaks, sender)
    measure = partial(_measure_peaks, *sender, where.machine.progress)
    peaks = stored(open_store(where.machine.cache_dir), key, measure)
    for values in peaks:
        values.flags.writeable = False  # every caller gets these same arrays
    return peaks


def peaks_of(
    scheme: Scheme, grid: Grid, pilots: Pilots, modulation: str, machine: Machine | None = None
) -> Peaks:
    """Each user's peaks, for a definite scheme with this modulation.

    The back-off, ``papr_db``, is rounded to 0.01 dB, which hides the device's rounding.
    """
    return _known_peaks((scheme, grid, pilots, modulation), _Where(machine or Machine()))
