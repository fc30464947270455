"""Schemes with a *map*, which gives each cell of the grid to one user or to none."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Integer

from otfsjax._base.grid import Grid
from otfsjax._channel.paths import Reach
from otfsjax._schemes.base import Map, Scheme
from otfsjax._schemes.delay_bins import DelayBins, short_guard_warning
from otfsjax._schemes.patterns import DD, TF, Domain, Separable, TFScheme
from otfsjax._schemes.pilots import PilotLayout, TakesPilots


class EasyAxis(NamedTuple):
    """An axis of the grid, "M" or "N", along which a scheme's mean SE hardly changes."""

    name: str
    shortest: int  # the least length that behaves like a long one


class MapScheme(TFScheme, TakesPilots):
    """A scheme in which a user's symbols span its cells, so that its channel is banded.

    Only ``_owner`` is needed. By default each symbol is one cell.
    """

    _domain: Domain = TF  # of the map

    @abstractmethod
    def _owner(self, grid: Grid) -> Map: ...

    @property
    def _symbol_domain(self) -> Domain:
        """The domain in which each symbol is one cell."""
        return self._domain

    def _patterns(self, grid: Grid, user: int) -> Separable:
        # The row runs fastest.
        columns, rows = np.nonzero((self._owner(grid) == user).T)
        return Separable.of(grid, self._symbol_domain, rows, columns)

    def _all_patterns(self, grid: Grid) -> list[Separable]:
        return [self._patterns(grid, user) for user in range(self.Q)]

    def _pictures(self, grid: Grid) -> dict[str, Map]:
        return {"dd" if self._symbol_domain == DD else "tf": self._owner(grid)}

    def _cells_used(self, grid: Grid, user: int) -> Bool[np.ndarray, "N M"]:
        # A Doppler bin is sent in every slot, and a delay bin on every subcarrier.
        owns = self._owner(grid) == user
        return np.outer(owns.any(1) | self._domain.doppler, owns.any(0) | self._domain.delay)

    def _easy_axis(self) -> EasyAxis | None:
        return None

    def _cell_power(self, grid: Grid) -> Float[np.ndarray, "N M"]:
        """Each cell's power, over its user's mean."""
        return np.ones((grid.N, grid.M))

    def _symbol_power(self, grid: Grid, user: int) -> Float[np.ndarray, " symbols"]:
        return self._cell_power(grid).T[self._owner(grid).T == user]

    def _symbol_slots(self, grid: Grid, user: int) -> Integer[np.ndarray, " symbols"] | None:
        return None if self._symbol_domain.doppler else self._patterns(grid, user).rows

    def _slot_power(self, grid: Grid) -> Float[np.ndarray, "users N"]:
        if self._domain.doppler:
            return np.ones((self.Q, grid.N))
        owner = self._owner(grid)
        cells = np.array([(owner == user).sum(1) for user in range(self.Q)])
        return cells / cells.mean(1, keepdims=True)

    @property
    def _has_dd_pilot(self) -> bool:
        return self._symbol_domain == DD

    def _pilot_layout(self, grid: Grid, user: int) -> PilotLayout:
        patterns = self._patterns(grid, user)
        return PilotLayout(patterns.rows, patterns.columns)

    def _delay_bins(self, grid: Grid, user: int) -> DelayBins:
        """A user's delay bins, each one over the band that its subcarriers and their gaps span."""
        over_band = self._patterns(grid, user).frequency
        period = len(over_band.cells)
        return DelayBins(over_band.bins, period, period * over_band.cells.step * grid.delta_f)

    def _guard_warning(self, grid: Grid, guard: int, reach: Reach) -> str | None:
        users = [self._delay_bins(grid, user) for user in range(self.Q)]
        return short_guard_warning(self._label, users, guard, reach.delay)


def easy_axis(scheme: Scheme) -> EasyAxis | None:
    return scheme._easy_axis() if isinstance(scheme, MapScheme) else None
