"""Adjacent bands of delay or Doppler bins, kept apart by guard bins or by a taper."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np

from otfsjax._checks import SettingError, real_numbers, refusal, whole_number
from otfsjax._grid import Grid
from otfsjax._schemes.base import DD, DEFAULT_USERS, Domain, Scheme, cell_patterns

# Wider guards seldom win, so under G=best they share this guard's compiled solver.
WIDEST_COMPILED_GUARD = 2


@dataclass(frozen=True)
class GuardScheme(Scheme):
    Q: int = DEFAULT_USERS
    G: int | Literal["best"] = "best"
    taper: tuple[float, ...] | None = None

    _axis: ClassVar[str]

    def __post_init__(self) -> None:
        object.__setattr__(self, "Q", whole_number("Q", self.Q))
        if not (isinstance(self.G, str) and self.G == "best"):
            try:
                object.__setattr__(self, "G", whole_number("scheme.G", self.G, least=0))
            except SettingError:
                reason = "give a whole number of bins, 0 or more, or best."
                raise refusal("scheme.G", self.G, reason) from None
        if self.taper is not None:
            taper = real_numbers("scheme.taper", self.taper)
            if min(taper) < 0 or max(taper) == 0:
                reason = "a power cannot be negative, and at least one must be above 0."
                raise refusal("scheme.taper", list(taper), reason)
            object.__setattr__(self, "taper", taper)
            # A taper takes the place of the search for a guard.
            object.__setattr__(self, "G", 0 if self.G == "best" else self.G)

    @classmethod
    def _from_keys(cls, Q: int | None, grid: Grid, **keys: Any) -> Self:
        return cls(Q or DEFAULT_USERS, keys.get("G", "best"), keys.get("taper"))

    def _keys(self, grid: Grid) -> dict[str, Any]:
        return {"G": self.G, "taper": self.taper}

    def _band(self, grid: Grid) -> int:
        return getattr(grid, self._axis) // self.Q

    def _width(self, grid: Grid) -> int:
        if self.G == "best":
            reason = "the best guard is that of a mean over draws. Give a number, or use simulate."
            raise refusal("scheme.G", self.G, reason)
        return self._band(grid) - self.G

    def _check(self, grid: Grid) -> None:
        band, size = self._band(grid), f"{self._axis}={getattr(grid, self._axis)}"
        if band == 0:
            reason = f"scheme={self.name} needs a bin for each user. Lower Q, or raise {size}."
            raise refusal("Q", self.Q, reason)
        if self.G != "best" and self.G >= band:
            raise refusal(
                "scheme.G",
                self.G,
                f"it leaves no symbols: with {size} and Q={self.Q} a user has {band} bins. "
                f"Use 0 to {band - 1}, or best.",
            )
        if self.taper is not None and len(self.taper) != self._width(grid):
            raise refusal(
                "scheme.taper",
                list(self.taper),
                f"it has {len(self.taper)} values. With {size}, Q={self.Q} and G={self.G}, "
                f"give {self._width(grid)}: one for each bin of a user's band.",
            )

    def _along_axis(self, grid: Grid, in_bands: np.ndarray, elsewhere: int) -> np.ndarray:
        """An (N, M) map that holds ``in_bands``, of shape (Q, width), in the users' bins."""
        size = getattr(grid, self._axis)
        starts = -(-np.arange(self.Q) * size // self.Q)
        line = np.full(size, elsewhere)
        line[starts[:, None] + np.arange(self._width(grid))] = in_bands
        return np.broadcast_to(line if self._axis == "M" else line[:, None], (grid.N, grid.M))

    def _owner(self, grid: Grid) -> np.ndarray:
        return self._along_axis(grid, np.arange(self.Q)[:, None], elsewhere=-1)

    @property
    def _symbol_domain(self) -> Domain:
        return DD

    def _taper_bins(self, grid: Grid) -> np.ndarray:
        return self._along_axis(grid, np.arange(self._width(grid)), elsewhere=0)

    def _tapered(self, taper: tuple[float, ...] | None) -> Self:
        return replace(self, G=0 if self.G == "best" else self.G, taper=taper)

    def _cell_power(self, grid: Grid) -> np.ndarray:
        if self.taper is None:
            return super()._cell_power(grid)
        taper = np.array(self.taper) / max(self.taper)
        return (taper / taper.mean())[self._taper_bins(grid)]

    def _candidates(self, grid: Grid) -> list[Self]:
        if self.G != "best":
            return [self]
        return [replace(self, G=G) for G in range(self._band(grid))]

    def _choice(self) -> dict[str, int]:
        return {"G": int(self.G)}

    def _host(self, among_candidates: bool) -> Self:
        G = min(int(self.G), WIDEST_COMPILED_GUARD) if among_candidates else self.G
        return replace(self, G=G, taper=None)


@dataclass(frozen=True)
class DelayGuard(GuardScheme):
    """Each of ``Q`` users owns M // Q - G adjacent delay bins, at every Doppler.

    ``G="best"`` lets ``simulate`` take the guard with the highest mean sum SE at each SNR.
    ``taper`` gives the relative power of each of a user's bins; with it, ``G`` defaults to 0.
    """

    name = "gb_delay"
    _title = "Delay guards"
    _axis = "M"
    # All the Doppler bins span the same space as all the slots, where the channel is banded.
    _domain = Domain(doppler=False, delay=True)

    def _symbols(self, grid: Grid, user: int) -> np.ndarray:
        # The paper lets the delay index run fastest in this scheme alone.
        return cell_patterns(grid, DD, *np.nonzero(self._owner(grid) == user))

    def _symbol_power(self, grid: Grid, user: int) -> np.ndarray:
        return self._cell_power(grid)[self._owner(grid) == user]


@dataclass(frozen=True)
class DopplerGuard(GuardScheme):
    """Each of ``Q`` users owns N // Q - G adjacent Doppler bins, at every delay.

    ``G`` and ``taper`` are as for ``DelayGuard``.
    """

    name = "gb_doppler"
    _title = "Doppler guards"
    _axis = "N"
    _domain = Domain(doppler=True, delay=False)
