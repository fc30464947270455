"""Interleaved delay-Doppler multiple access."""

from dataclasses import dataclass

import numpy as np

from otfsjax._base.grid import Grid
from otfsjax._base.settings import Setting
from otfsjax._schemes.base import Map
from otfsjax._schemes.factor import DFT, INVERSE_DFT, Factor
from otfsjax._schemes.factored import FactoredMap, factor, tiles
from otfsjax._schemes.patterns import Separable


@dataclass(frozen=True)
class IDDMA(FactoredMap):
    r"""Q = g1 g2 users on interleaved DD cells, each sent in one tile of the TF grid.

    User :math:`q` owns the delay bins :math:`l \equiv q \pmod{g_1}` and the Doppler bins
    :math:`k \equiv \lfloor q / g_1 \rfloor \pmod{g_2}`. ``g1`` divides M and ``g2`` divides N.

    >>> oj.IDDMA(3, 2).Q
    6
    """

    g1: Setting[int, int] = factor("g1", "M")
    g2: Setting[int, int] = factor("g2", "N")

    name = "iddma"
    _title = "IDDMA"
    _factor_names = ("g1", "g2")

    def _owner(self, grid: Grid) -> Map:
        return tiles(grid, self.g1, self.g2)

    def _dd_owner(self, grid: Grid) -> Map:
        doppler, delay = np.indices((grid.N, grid.M))
        return delay % self.g1 + self.g1 * (doppler % self.g2)

    def _in_tile(self, grid: Grid, user: int, cells_of: int) -> Separable:
        """The DD cells of user ``cells_of``, cut to one tile and moved to that of ``user``."""
        first_doppler, first_delay = divmod(cells_of, self.g1)
        across, down = divmod(user, self.g2)
        return Separable.of_all_bins(
            Factor.in_block(grid.N, INVERSE_DFT, self.g2, down, first_doppler),
            Factor.in_block(grid.M, DFT, self.g1, across, first_delay),
        )

    def _patterns(self, grid: Grid, user: int) -> Separable:
        return self._in_tile(grid, user, cells_of=user)

    def _papers_patterns(self, grid: Grid) -> list[Separable]:
        def scaled(patterns: Separable) -> Separable:
            time = patterns.time._replace(cell_phases=patterns.time.cell_phases / self.Q)
            return patterns._replace(time=time)

        return [scaled(self._in_tile(grid, user, cells_of=0)) for user in range(self.Q)]

    def _pictures(self, grid: Grid) -> dict[str, Map]:
        return {"dd": self._dd_owner(grid), "tf": self._owner(grid)}
