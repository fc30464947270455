"""OFDMA, the scheme that OTFS is compared against."""

from dataclasses import dataclass

import numpy as np

from otfsjax._base.checks import non_negative, refusal
from otfsjax._base.grid import Grid
from otfsjax._base.settings import Setting
from otfsjax._base.types import Settings
from otfsjax._schemes.base import USERS, Map
from otfsjax._schemes.maps import EasyAxis, MapScheme

NORMAL_PREFIX = 144 / 2048


@dataclass(frozen=True)
class OFDMA(MapScheme):
    r"""Each of ``Q`` users owns M / Q adjacent subcarriers in every slot.

    Every slot has a prefix of ``cp`` seconds, by default 144/2048 of a slot. It is charged: the
    SE is divided by :math:`1 + \mathrm{cp} \cdot \Delta f`.

    >>> oj.OFDMA(Q=4, cp=4.7e-6).name
    'ofdma'
    """

    Q: Setting[int, int] = USERS
    cp: Setting[float, float | None] = Setting(
        None, non_negative, "each slot's prefix", "s", key="scheme.cp", unset="144/2048 of a slot"
    )

    name = "ofdma"
    _title = "OFDMA"
    _receivers = (*MapScheme._receivers, "one_tap")

    def _keys(self, grid: Grid) -> Settings:
        return {"cp": NORMAL_PREFIX / grid.delta_f if self.cp is None else self.cp}

    def _check(self, grid: Grid) -> None:
        if grid.M % self.Q:
            divisors = ", ".join(str(q) for q in range(1, grid.M + 1) if grid.M % q == 0)
            reason = f"scheme={self.name} needs a Q that divides M={grid.M}. Use one of {divisors}."
            raise refusal("Q", self.Q, reason)
        if self._prefix(grid) > 1:
            reason = f"it is longer than a slot, {1 / grid.delta_f:g} s. Give it in seconds."
            raise refusal("scheme.cp", self.cp, reason)

    def _most_symbols(self, grid: Grid) -> int:
        return grid.M * grid.N // self.Q

    def _easy_axis(self) -> EasyAxis:
        return EasyAxis("N", 2)

    def _owner(self, grid: Grid) -> Map:
        return np.broadcast_to(np.arange(grid.M) // (grid.M // self.Q), (grid.N, grid.M))

    def _prefix(self, grid: Grid) -> float:
        return self._keys(grid)["cp"] * grid.delta_f
