"""Each cell's amplitude, sqrt(p_q M N / d_q) times its taper, and whether a receiver keeps it."""

from typing import Any, NamedTuple

import numpy as np

from otfsjax._base.grid import Grid
from otfsjax._schemes import Scheme
from otfsjax._schemes.guards import cell_power


class Loading(NamedTuple):
    """Arrays shaped like the map. As data, they let powers and guards change without compiling."""

    amplitude: Any  # the root of a symbol's energy at 0 dB
    kept: Any  # 1 or 0

    @classmethod
    def of(cls, scheme: Scheme, grid: Grid, dtype: Any, power_db: Any = 0.0) -> "Loading":
        owner = scheme._owner(grid)
        used = owner >= 0
        share = np.bincount(owner[used])[owner] / (grid.M * grid.N)
        amplitude = np.sqrt(cell_power(scheme, grid) / share) * used
        amplitude *= np.broadcast_to(10 ** (np.array(power_db) / 20), scheme.Q)[owner]
        return cls(amplitude.astype(dtype), used.astype(dtype))

    def with_power(self, owner: np.ndarray, power_db: Any) -> "Loading":
        return self._replace(amplitude=self.amplitude * (10 ** (power_db / 20))[owner])
