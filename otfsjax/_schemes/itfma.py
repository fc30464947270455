"""Interleaved time-frequency multiple access."""

from dataclasses import dataclass

import numpy as np

from otfsjax._base.grid import Grid
from otfsjax._base.settings import Setting
from otfsjax._schemes.factored import FactoredScheme, factor
from otfsjax._schemes.maps import Map
from otfsjax._schemes.patterns import DD, Separable


@dataclass(frozen=True)
class ITFMA(FactoredScheme):
    r"""Q = g3 g4 users, each on every ``g3``-th subcarrier of every ``g4``-th slot.

    User :math:`q` owns the subcarriers :math:`m \equiv q \pmod{g_3}` in the slots
    :math:`n \equiv \lfloor q / g_3 \rfloor \pmod{g_4}`. ``g3`` divides M and ``g4`` divides N.

    >>> oj.ITFMA.for_users(6, oj.Grid(8, 9))
    ITFMA(g3=2, g4=3)
    """

    g3: Setting[int, int] = factor("g3", "M")
    g4: Setting[int, int] = factor("g4", "N")

    name = "itfma"
    _title = "ITFMA"
    _factor_names = ("g3", "g4")

    def _owner(self, grid: Grid) -> Map:
        n, m = np.indices((grid.N, grid.M))
        return m % self.g3 + self.g3 * (n % self.g4)

    def _patterns(self, grid: Grid, user: int) -> Separable:
        columns, rows = np.indices((grid.M // self.g3, grid.N // self.g4)).reshape(2, -1)
        cells = Separable.of(grid, DD, rows, columns)
        mine = self._owner(grid) == user
        return cells._replace(
            time=cells.time * mine.any(1)[:, None] * np.sqrt(self.g4),
            frequency=cells.frequency * mine.any(0)[:, None] * np.sqrt(self.g3),
        )

    def _pictures(self, grid: Grid) -> dict[str, Map]:
        return {"tf": self._owner(grid)}
