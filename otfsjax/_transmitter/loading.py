"""How strongly each cell or symbol is sent: sqrt(p_q M N / d_q) times its taper. Imports no JAX."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Integer

from otfsjax._base.grid import Grid
from otfsjax._base.padding import stack_padded
from otfsjax._base.types import AnyArray, DType
from otfsjax._schemes.base import Scheme, cell_count, symbol_counts
from otfsjax._schemes.maps import MapScheme


def frame_energy(
    scheme: Scheme, grid: Grid, power_db: Float[np.ndarray, " users"] | Sequence[float] | float
) -> Float[np.ndarray, " users"]:
    """What each user sends in one frame at an SNR of 0 dB, over the noise density."""
    return cell_count(scheme, grid) * np.broadcast_to(10 ** (np.array(power_db) / 10), scheme.Q)


def loading_owner(scheme: Scheme, grid: Grid) -> Integer[np.ndarray, "rows columns"]:
    """The user of each entry of a loading, or -1: the map, or else a row of symbols for each."""
    if isinstance(scheme, MapScheme):
        return scheme._owner(grid)
    counts = np.array(symbol_counts(scheme, grid))[:, None]
    return np.where(np.arange(counts.max()) < counts, np.arange(scheme.Q)[:, None], -1)


def _relative_power(scheme: Scheme, grid: Grid) -> Float[np.ndarray, "rows columns"]:
    if isinstance(scheme, MapScheme):
        return scheme._cell_power(grid)
    return stack_padded([scheme._symbol_power(grid, user) for user in range(scheme.Q)])


class Loading(NamedTuple):
    """Each cell's amplitude, as arrays, so that powers and guards change without compiling."""

    amplitude: Float[AnyArray, "rows columns"]  # the root of a symbol's energy at 0 dB
    kept: Float[AnyArray, "rows columns"]  # 1 if its receiver keeps it, else 0

    @classmethod
    def of(
        cls,
        scheme: Scheme,
        grid: Grid,
        real: DType,
        power_db: Float[np.ndarray, " users"] | float = 0.0,
    ) -> "Loading":
        owner = loading_owner(scheme, grid)
        used = owner >= 0
        mean_energy = frame_energy(scheme, grid, power_db) / np.bincount(owner[used])
        amplitude = np.sqrt(_relative_power(scheme, grid) * mean_energy[owner]) * used
        return cls(amplitude.astype(real), used.astype(real))

    def with_power(
        self, owner: Integer[np.ndarray, "rows columns"], power_db: Float[AnyArray, " users"]
    ) -> "Loading":
        return self._replace(amplitude=self.amplitude * (10 ** (power_db / 20))[owner])
