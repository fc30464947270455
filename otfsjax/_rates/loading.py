"""How strongly each cell is sent, and which cells the receivers keep."""

from typing import Any, NamedTuple

import numpy as np

from otfsjax._grid import Grid
from otfsjax._schemes import Scheme


class Loading(NamedTuple):
    """Two (N, M) maps. They are data, so powers, tapers and guards change without compiling."""

    amplitude: Any  # the root of a symbol's energy at 0 dB
    kept: Any  # 1 or 0

    @classmethod
    def of(cls, scheme: Scheme, grid: Grid, dtype: Any) -> "Loading":
        """Every user at a mean received power of 1."""
        owner = scheme._owner(grid)
        used = owner >= 0
        share = np.bincount(owner[used])[owner] / owner.size
        amplitude = np.sqrt(scheme._cell_power(grid) / share) * used
        return cls(amplitude.astype(dtype), used.astype(dtype))

    def with_power(self, owner: np.ndarray, power_db: Any) -> "Loading":
        return self._replace(amplitude=self.amplitude * (10 ** (power_db / 20))[owner])
