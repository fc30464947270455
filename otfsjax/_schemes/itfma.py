"""Interleaved time-frequency multiple access."""

from dataclasses import dataclass

import numpy as np

from otfsjax._base.grid import Grid
from otfsjax._base.settings import Setting
from otfsjax._schemes.base import Map
from otfsjax._schemes.factor import DFT, INVERSE_DFT, Factor
from otfsjax._schemes.factored import FactoredMap, factor
from otfsjax._schemes.patterns import Separable


@dataclass(frozen=True)
class ITFMA(FactoredMap):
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
        first_slot, first_subcarrier = divmod(user, self.g3)
        return Separable.of_all_bins(
            Factor.on_comb(grid.N, INVERSE_DFT, self.g4, first_slot),
            Factor.on_comb(grid.M, DFT, self.g3, first_subcarrier),
        )

    def _pictures(self, grid: Grid) -> dict[str, Map]:
        return {"tf": self._owner(grid)}
