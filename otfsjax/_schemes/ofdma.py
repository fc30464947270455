"""OFDMA, the scheme that OTFS is compared against."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from otfsjax._checks import real_number, refusal, whole_number
from otfsjax._grid import Grid
from otfsjax._schemes.base import DEFAULT_USERS, Scheme

NORMAL_PREFIX = 144 / 2048


@dataclass(frozen=True)
class OFDMA(Scheme):
    """Each of ``Q`` users owns M / Q adjacent subcarriers in every slot.

    Every slot has a prefix of ``cp`` seconds, by default 144/2048 of a slot, which is charged.
    """

    Q: int = DEFAULT_USERS
    cp: float | None = None

    name = "ofdma"
    _title = "OFDMA"
    _receivers = (*Scheme._receivers, "one_tap")

    def __post_init__(self) -> None:
        object.__setattr__(self, "Q", whole_number("Q", self.Q))
        if self.cp is not None:
            object.__setattr__(self, "cp", real_number("scheme.cp", self.cp, "seconds"))
        if self.cp is not None and self.cp < 0:
            raise refusal("scheme.cp", self.cp, "give 0 or more, in seconds.")

    @classmethod
    def _from_keys(cls, Q: int | None, grid: Grid, **keys: Any) -> Self:
        return cls(Q or DEFAULT_USERS, keys.get("cp"))

    def _keys(self, grid: Grid) -> dict[str, Any]:
        return {"cp": NORMAL_PREFIX / grid.delta_f if self.cp is None else self.cp}

    def _check(self, grid: Grid) -> None:
        if grid.M % self.Q:
            divisors = ", ".join(str(q) for q in range(1, grid.M + 1) if grid.M % q == 0)
            reason = f"scheme=ofdma needs a Q that divides M={grid.M}. Use one of {divisors}."
            raise refusal("Q", self.Q, reason)
        if self._prefix(grid) > 1:
            reason = f"it is longer than a slot, {1 / grid.delta_f:g} s. Give it in seconds."
            raise refusal("scheme.cp", self.cp, reason)

    def _owner(self, grid: Grid) -> np.ndarray:
        return np.broadcast_to(np.arange(grid.M) // (grid.M // self.Q), (grid.N, grid.M))

    def _prefix(self, grid: Grid) -> float:
        return self._keys(grid)["cp"] * grid.delta_f
