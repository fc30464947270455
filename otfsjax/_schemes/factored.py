"""What IDDMA, ITFMA and Zak-OTFS share: Q split into a factor of M and a factor of N."""

import math
from typing import Any, ClassVar, Self

import numpy as np

from otfsjax._base.checks import SettingError, refusal, whole_number
from otfsjax._base.grid import PAPER_GRID, Grid, check_grid
from otfsjax._base.settings import Setting
from otfsjax._schemes.base import DEFAULT_USERS, Map, Scheme
from otfsjax._schemes.maps import EasyAxis, MapScheme
from otfsjax._schemes.patterns import DD, Domain


def valid_factors(Q: int, grid: Grid) -> list[tuple[int, int]]:
    firsts = [g for g in range(1, min(Q, grid.M) + 1) if Q % g == 0 and grid.M % g == 0]
    return [(g, Q // g) for g in firsts if grid.N % (Q // g) == 0]


def factor(name: str, axis: str) -> Setting[int, int]:
    meaning = f"the factor of Q that divides {axis}"
    unset = "from the most nearly square pair"
    return Setting(..., whole_number, meaning, key=f"scheme.{name}", unset=unset)


def tiles(grid: Grid, across: int, along: int) -> Map:
    """Equal tiles, so many ``across`` the band and ``along`` the frame, counted in time first."""
    n, m = np.indices((grid.N, grid.M))
    return n // (grid.N // along) + along * (m // (grid.M // across))


class FactoredScheme(Scheme):
    _factor_names: ClassVar[tuple[str, str]]

    def __init__(self, first: int, second: int) -> None: ...

    @property
    def _factors(self) -> list[int]:
        return [getattr(self, name) for name in self._factor_names]

    @property
    def Q(self) -> int:
        """The number of users."""
        return math.prod(self._factors)

    def _most_symbols(self, grid: Grid) -> int:
        return grid.M * grid.N // self.Q

    @property
    def _label(self) -> str:
        return "{}({},{})".format(self.name, *self._factors)

    @classmethod
    def for_users(cls, Q: int, grid: Grid = PAPER_GRID) -> Self:
        """The most nearly square factors of ``Q`` that divide the grid, the larger one first.

        >>> oj.IDDMA.for_users(12)
        IDDMA(g1=4, g2=3)
        """
        check_grid(grid)
        members = cls._family(whole_number("Q", Q), grid)
        return min(members, key=lambda member: (sum(member._factors), member._factors[1]))

    @classmethod
    def _family(cls, Q: int, grid: Grid) -> list[Self]:
        pairs = valid_factors(Q, grid)
        if not pairs:
            raise refusal("Q", Q, f"it does not fit scheme={cls.name}. {cls._remedy(Q, grid)}")
        return [cls(*pair) for pair in pairs]

    @classmethod
    def _remedy(cls, Q: int, grid: Grid) -> str:
        first, second = cls._factor_names
        sizes = f"M={grid.M}, N={grid.N}"
        if pairs := valid_factors(Q, grid):
            listed = ", ".join(f"({a}, {b})" for a, b in pairs)
            return f"For Q={Q} on {sizes}, ({first}, {second}) can be {listed}."
        counts = range(1, min(2 * Q + 2, 500))
        fitting = sorted((q for q in counts if valid_factors(q, grid)), key=lambda q: abs(q - Q))
        return (
            f"No {first} that divides M and {second} that divides N multiply to Q={Q} on {sizes}. "
            f"Change the grid, or use Q = {', '.join(map(str, sorted(fitting[:4])))}."
        )

    @classmethod
    def _from_keys(cls, Q: int | None, grid: Grid, **keys: Any) -> Self:
        given = {
            name: whole_number(f"scheme.{name}", keys[name])
            for name in cls._factor_names
            if keys.get(name) is not None
        }
        product = math.prod(given.values())
        Q = Q or (product if len(given) == 2 else DEFAULT_USERS)
        if not given:
            return cls.for_users(Q, grid)
        scheme = cls(*(given.get(name, max(Q // product, 1)) for name in cls._factor_names))
        if scheme.Q != Q:
            named = ", ".join(f"scheme.{name}={value}" for name, value in given.items())
            raise SettingError(
                f"{named}: the factors do not multiply to Q={Q}. {cls._remedy(Q, grid)}"
            )
        return scheme

    def _check(self, grid: Grid) -> None:
        for name, value, axis in zip(self._factor_names, self._factors, "MN", strict=True):
            if (size := getattr(grid, axis)) % value:
                reason = f"it does not divide {axis}={size}. {self._remedy(self.Q, grid)}"
                raise refusal(f"scheme.{name}", value, reason)


class FactoredMap(FactoredScheme, MapScheme):
    """A factored scheme whose symbols are DD cells, and whose map is over TF cells."""

    @property
    def _symbol_domain(self) -> Domain:
        return DD

    def _easy_axis(self) -> EasyAxis:
        return EasyAxis("N", 2 * self._factors[1])
