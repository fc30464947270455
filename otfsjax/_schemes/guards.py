"""Adjacent bands of delay or Doppler bins, kept apart by guard bins or by a taper."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from otfsjax._base.checks import SettingError, real_numbers, refusal, whole_number
from otfsjax._base.grid import Grid
from otfsjax._base.settings import Setting
from otfsjax._schemes.base import DD, USERS, Domain, EasyAxis, Scheme, Separated

# Wider guards seldom win, so under G=best they share this guard's compiled solver.
WIDEST_COMPILED_GUARD = 2


def _guard_size(key: str, G: Any) -> int | str:
    try:
        return "best" if isinstance(G, str) and G == "best" else whole_number(key, G, least=0)
    except SettingError:
        raise refusal(key, G, "give a whole number of bins, 0 or more, or best.") from None


def _taper(key: str, values: Any) -> tuple[float, ...]:
    taper = real_numbers(key, values)
    if min(taper) < 0 or max(taper) == 0:
        reason = "a power cannot be negative, and at least one must be above 0."
        raise refusal(key, list(taper), reason)
    return taper


@dataclass(frozen=True)
class GuardScheme(Scheme):
    Q: Setting[int, int] = USERS
    G: Setting[int | str, int | Literal["best"]] = Setting(
        "best", _guard_size, "the guard size, or best", "bins", key="scheme.G"
    )
    taper: Setting[Sequence[float], tuple[float, ...] | None] = Setting(
        None, _taper, "the relative power of each bin of a band", key="scheme.taper", unset="flat"
    )

    _axis: ClassVar[str]

    def __post_init__(self) -> None:
        if self.taper is not None and self.G == "best":
            object.__setattr__(self, "G", 0)  # a taper takes the place of the search for a guard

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

    def _easy_axis(self) -> EasyAxis:
        return EasyAxis("N", 2) if self._axis == "M" else EasyAxis("M", 4)

    def _owner(self, grid: Grid) -> np.ndarray:
        return self._along_axis(grid, np.arange(self.Q)[:, None], elsewhere=-1)

    @property
    def _symbol_domain(self) -> Domain:
        return DD

    def _taper_bins(self, grid: Grid) -> np.ndarray:
        return self._along_axis(grid, np.arange(self._width(grid)), elsewhere=0)


@dataclass(frozen=True)
class DelayGuard(GuardScheme):
    """Each of ``Q`` users owns M // Q - G adjacent delay bins, at every Doppler.

    ``G="best"`` lets ``simulate`` take the guard with the highest mean sum SE at each SNR.
    ``taper`` gives the relative power of each of a user's bins; with it, ``G`` defaults to 0.

    >>> oj.DelayGuard(6, taper=[2, 2, 1, 1, 0, 0]).G
    0
    """

    name = "gb_delay"
    _title = "Delay guards"
    _axis = "M"
    # All the Doppler bins span the same space as all the slots, where the channel is banded.
    _domain = Domain(doppler=False, delay=True)

    def _separated(self, grid: Grid, user: int) -> Separated:
        # The paper lets the delay index run fastest in this scheme alone.
        return Separated.of(grid, DD, *np.nonzero(self._owner(grid) == user))


@dataclass(frozen=True)
class DopplerGuard(GuardScheme):
    """Each of ``Q`` users owns N // Q - G adjacent Doppler bins, at every delay.

    ``G`` and ``taper`` are as for `DelayGuard`. User q's band starts at bin ceil(q N / Q).

    >>> oj.DopplerGuard(Q=6, G=1)
    DopplerGuard(Q=6, G=1, taper=None)
    """

    name = "gb_doppler"
    _title = "Doppler guards"
    _axis = "N"
    _domain = Domain(doppler=True, delay=False)


class Variant(NamedTuple):
    """One of the definite schemes among which a simulation takes the best."""

    scheme: Scheme
    host: Scheme  # its cells include the scheme's, and it lends its compiled solver
    choice: dict[str, int]  # what sets the variant apart


def variants(scheme: Scheme, grid: Grid) -> list[Variant]:
    if not isinstance(scheme, GuardScheme):
        return [Variant(scheme, scheme, {})]
    if scheme.G != "best":
        return [Variant(scheme, replace(scheme, taper=None), {"G": scheme.G})]
    return [
        Variant(replace(scheme, G=G), replace(scheme, G=min(G, WIDEST_COMPILED_GUARD)), {"G": G})
        for G in range(scheme._band(grid))
    ]


def taperable(scheme: Scheme) -> GuardScheme:
    if not isinstance(scheme, GuardScheme):
        reason = f"scheme={scheme.name} has none. Use gb_delay or gb_doppler."
        raise refusal("over", "taper", reason)
    return replace(scheme, G=0) if scheme.G == "best" else scheme


def cell_power(scheme: Scheme, grid: Grid) -> np.ndarray:
    """Each cell's power relative to its user's mean, shaped like the scheme's map."""
    if not isinstance(scheme, GuardScheme) or scheme.taper is None:
        return np.ones(scheme._owner(grid).shape)
    taper = np.array(scheme.taper) / max(scheme.taper)
    return (taper / taper.mean())[scheme._taper_bins(grid)]


def symbol_power(scheme: Scheme, grid: Grid, user: int) -> np.ndarray:
    """(d,): ``cell_power`` in the order of the user's symbols."""
    power, mine = cell_power(scheme, grid), scheme._owner(grid) == user
    return power[mine] if isinstance(scheme, DelayGuard) else power.T[mine.T]
