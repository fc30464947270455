"""The known sequence that ``pilot.layout=superimposed`` lays on a user's data. Imports no JAX.

A chirp is flat before a DFT and after it. So a chirp along the rows of a user's symbols, times one
along their columns, is flat over symbols, cells and samples alike.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Integer

from otfsjax._base.grid import Grid
from otfsjax._schemes.base import Scheme
from otfsjax._schemes.patterns import Chirps, Explicit, Separable, TFScheme
from otfsjax._schemes.pilots import TakesPilots, zadoff_chu

FLATTENINGS = 30
LEAST_SHARE = 0.01  # of a second start, in case the user's patterns hold nothing of the first

Values = Complex[np.ndarray, " symbols"]
TFGrid = Complex[np.ndarray, "N M"]


class Superimposed(NamedTuple):
    values: Values  # in any scale
    slot_power: Float[np.ndarray, " N"]  # over its mean


def _chirp(places: Integer[np.ndarray, " places"], lateness: float) -> Values:
    """Each user's is cyclically shifted by another share of its length, its ``lateness``."""
    length = places.max() + 1
    return zadoff_chu(places - int(lateness * length), length)


def _chirp_on_cells(is_used: np.ndarray, lateness: float) -> TFGrid:
    slots, subcarriers = (np.maximum(is_used.any(axis).cumsum() - 1, 0) for axis in (1, 0))
    return np.outer(_chirp(slots, lateness), _chirp(subcarriers, lateness))


def _on_separable(patterns: Separable, lateness: float) -> tuple[Values, TFGrid]:
    time, frequency, rows, columns = patterns
    last_sent = len(frequency.bins) - len(frequency.unspread) - 1  # an extension sends nothing
    values = _chirp(rows, lateness) * _chirp(np.minimum(columns, last_sent), lateness)
    array = np.zeros((len(time.bins), len(frequency.bins)), complex)
    array[rows, columns] = values
    by_slot = time.matrix() @ (array / time.bin_phases[:, None])
    return values / (time.bin_phases[rows] * frequency.bin_phases[columns]), by_slot


def _on_chirps(patterns: Chirps, lateness: float) -> tuple[Values, TFGrid]:
    """A user who has all chirps can fill the grid evenly. Any other has stripes across it."""
    base_chirp, tones, phases = patterns
    spectrum = np.zeros(base_chirp.size, complex)
    if len(tones) == base_chirp.size:
        samples = np.fft.ifft(_chirp_on_cells(np.ones(base_chirp.shape, bool), lateness))
        spectrum = np.fft.fft((samples / base_chirp).ravel())
    else:
        spectrum[tones] = _chirp(np.arange(len(tones)), lateness)
    return spectrum[tones] / phases, np.fft.ifft(spectrum).reshape(base_chirp.shape)


def _on_explicit(patterns: Explicit, lateness: float) -> tuple[Values, TFGrid]:
    """Give the samples and the cells, in turn, the mean power that the data have there."""
    U = patterns.grids
    of_cells, of_samples = (np.linalg.norm(u, axis=-1) for u in (U, np.fft.ifft(U, axis=1)))

    def nearest(cells: TFGrid) -> Values:
        return np.tensordot(cells.conj(), U).conj()

    values = nearest(_chirp_on_cells(of_cells > 1e-9, lateness))
    values += LEAST_SHARE * _chirp(np.arange(patterns.symbols), lateness)
    for _ in range(FLATTENINGS):
        samples = np.fft.ifft(U @ values)
        values = nearest(np.fft.fft(of_samples * np.exp(1j * np.angle(samples))))
        values = nearest(of_cells * np.exp(1j * np.angle(U @ values)))
    return values, U @ values


def superimposed(scheme: Scheme, grid: Grid, user: int) -> Superimposed:
    lateness = user / scheme.Q
    if not isinstance(scheme, TFScheme):
        in_a_row = [np.arange(len(scheme._symbol_power(grid, user)))]
        axes = scheme._pilot_layout(grid, user) if isinstance(scheme, TakesPilots) else in_a_row
        values = np.prod([_chirp(places, lateness) for places in axes], 0)
        return Superimposed(values, scheme._slot_power(grid)[user])
    match patterns := scheme._patterns(grid, user):
        case Separable():
            values, by_slot = _on_separable(patterns, lateness)
        case Chirps():
            values, by_slot = _on_chirps(patterns, lateness)
        case Explicit():
            values, by_slot = _on_explicit(patterns, lateness)
    energy = (abs(by_slot) ** 2).sum(1)
    return Superimposed(values, energy / energy.mean())
