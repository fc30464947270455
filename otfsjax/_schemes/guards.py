"""Adjacent bands of delay or Doppler bins, kept apart by guard bins or by a taper."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from jaxtyping import Float, Integer

from otfsjax._base.checks import SettingError, real_numbers, refusal, whole_number
from otfsjax._base.grid import Grid
from otfsjax._base.settings import Setting
from otfsjax._schemes.base import USERS, Map, Scheme
from otfsjax._schemes.maps import EasyAxis, MapScheme
from otfsjax._schemes.patterns import DD, Domain, Separable

# Wider guards seldom win, so under G=best they share this guard's compiled kernel.
WIDEST_COMPILED_GUARD = 2


def _guard_size(key: str, G: object) -> int | str:
    try:
        return "best" if isinstance(G, str) and G == "best" else whole_number(key, G, least=0)
    except SettingError:
        raise refusal(key, G, "give a whole number of bins, 0 or more, or best.") from None


def _taper(key: str, values: object) -> tuple[float, ...]:
    taper = real_numbers(key, values)
    if min(taper) < 0 or max(taper) == 0:
        reason = "a power cannot be negative, and at least one must be above 0."
        raise refusal(key, list(taper), reason)
    return taper


@dataclass(frozen=True)
class GuardScheme(MapScheme):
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

    def _most_symbols(self, grid: Grid) -> int:
        return self._width(grid) * (grid.N if self._axis == "M" else grid.M)

    def _check(self, grid: Grid) -> None:
        band = self._band(grid)
        size = f"{self._axis}={getattr(grid, self._axis)}"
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

    def _along_axis(
        self, grid: Grid, in_bands: Integer[np.ndarray, "#users #width"], elsewhere: int
    ) -> Integer[np.ndarray, "N M"]:
        """The DD grid, with ``in_bands`` in the users' bins."""
        size = getattr(grid, self._axis)
        starts = np.ceil(np.arange(self.Q) * size / self.Q).astype(int)
        line = np.full(size, elsewhere)
        line[starts[:, None] + np.arange(self._width(grid))] = in_bands
        return np.broadcast_to(line if self._axis == "M" else line[:, None], (grid.N, grid.M))

    def _easy_axis(self) -> EasyAxis:
        return EasyAxis("N", 2) if self._axis == "M" else EasyAxis("M", 4)

    def _owner(self, grid: Grid) -> Map:
        return self._along_axis(grid, np.arange(self.Q)[:, None], elsewhere=-1)

    @property
    def _symbol_domain(self) -> Domain:
        return DD

    def _taper_bins(self, grid: Grid) -> Integer[np.ndarray, "N M"]:
        """Each cell's place in its user's band."""
        return self._along_axis(grid, np.arange(self._width(grid))[None], elsewhere=0)

    def _cell_power(self, grid: Grid) -> Float[np.ndarray, "N M"]:
        if self.taper is None:
            return super()._cell_power(grid)
        taper = np.array(self.taper) / max(self.taper)
        return (taper / taper.mean())[self._taper_bins(grid)]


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

    def _patterns(self, grid: Grid, user: int) -> Separable:
        # The paper lets the delay index run fastest in this scheme alone.
        rows, columns = np.nonzero(self._owner(grid) == user)
        return Separable.of(grid, DD, rows, columns)

    def _symbol_power(self, grid: Grid, user: int) -> Float[np.ndarray, " symbols"]:
        return self._cell_power(grid)[self._owner(grid) == user]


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
    host: Scheme  # its cells include the scheme's, and it lends its compiled kernel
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


def variant_count(scheme: Scheme, grid: Grid) -> int:
    return scheme._band(grid) if isinstance(scheme, GuardScheme) and scheme.G == "best" else 1


def widest(scheme: Scheme) -> Scheme:
    """The scheme's first variant: with ``G="best"``, the one without a guard."""
    is_open = isinstance(scheme, GuardScheme) and scheme.G == "best"
    return taperable(scheme) if is_open else scheme


def taperable(scheme: Scheme) -> GuardScheme:
    if not isinstance(scheme, GuardScheme):
        reason = f"scheme={scheme.name} has none. Use gb_delay or gb_doppler."
        raise refusal("over", "taper", reason)
    return replace(scheme, G=0) if scheme.G == "best" else scheme
