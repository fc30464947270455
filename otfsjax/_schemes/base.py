"""What every scheme tells the solvers."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from otfsjax._base.checks import (
    refusal,
    whole_number,
)
from otfsjax._base.grid import Grid, check_grid
from otfsjax._base.settings import Setting, declared, stored
from otfsjax._base.types import Inputs

DEFAULT_USERS = 6
USERS: Setting[int, int] = Setting(
    DEFAULT_USERS, whole_number, "users", unset=f"from the factors or the map, else {DEFAULT_USERS}"
)


class Domain(NamedTuple):
    """Whether a map's rows are Doppler bins or slots, and its columns delay bins or subcarriers."""

    doppler: bool
    delay: bool


class EasyAxis(NamedTuple):
    """An axis of the grid, "M" or "N", along which a scheme's mean SE hardly changes."""

    name: str
    shortest: int  # the least length that behaves like a long one


TF = Domain(doppler=False, delay=False)
DD = Domain(doppler=True, delay=True)


def time_patterns(N: int, doppler: bool) -> np.ndarray:
    """The unitary matrix whose column k is row k of a map, over the slots."""
    n = np.arange(N)
    return np.exp(2j * np.pi * (np.outer(n, n) % N) / N) / np.sqrt(N) if doppler else np.eye(N)


def frequency_patterns(M: int, delay: bool) -> np.ndarray:
    """The unitary matrix whose column l is column l of a map, over the subcarriers."""
    return time_patterns(M, delay).conj()


class Separated(NamedTuple):
    """A user's symbols, in the paper's order. Symbol i is ``time[:, rows[i]]`` over the slots times
    ``frequency[:, columns[i]]`` over the subcarriers."""

    time: np.ndarray
    frequency: np.ndarray
    rows: np.ndarray
    columns: np.ndarray

    @classmethod
    def of(cls, grid: Grid, domain: Domain, rows: np.ndarray, columns: np.ndarray) -> "Separated":
        """Some cells of a map."""
        (used_rows, rows), (used_columns, columns) = (
            np.unique(bins, return_inverse=True) for bins in (rows, columns)
        )
        time = time_patterns(grid.N, domain.doppler)[:, used_rows]
        return cls(time, frequency_patterns(grid.M, domain.delay)[:, used_columns], rows, columns)

    def patterns(self) -> np.ndarray:
        return self.time[:, None, self.rows] * self.frequency[None, :, self.columns]


def padded(arrays: list[np.ndarray]) -> np.ndarray:
    """A stack in which zeros fill up the shorter last axes."""
    most = max(array.shape[-1] for array in arrays)
    return np.stack(
        [np.pad(a, [(0, 0)] * (a.ndim - 1) + [(0, most - a.shape[-1])]) for a in arrays]
    )


class Scheme(ABC):
    """A way to share the grid. Immutable and hashable, so it can be static under ``jit``.

    Methods with a leading underscore are the contract between schemes and the rest of the
    package. They are not part of the public interface.
    """

    name: ClassVar[str]
    _title: ClassVar[str]
    _domain: Domain = TF
    _has_map: ClassVar[bool] = True
    _receivers: ClassVar[tuple[str, ...]] = ("optimal", "lmmse", "joint")

    if TYPE_CHECKING:

        @property
        def Q(self) -> int: ...

    @property
    def _label(self) -> str:
        """The name that sets it apart in a ranking."""
        return self.name

    @classmethod
    def _from_keys(cls, Q: int | None, grid: Grid, **keys: Any) -> Self:
        """Build from the keys of the scheme's config group, filling in those left unset."""
        return cls(**{name: Q if name == "Q" else keys.get(name) for name in declared(cls)})

    @classmethod
    def _family(cls, Q: int, grid: Grid) -> list[Self]:
        """The members worth ranking. Raises ``SettingError`` if none fits the grid."""
        member = cls._from_keys(Q, grid)
        member._check(grid)
        return [member]

    def _keys(self, grid: Grid) -> dict[str, Any]:
        """The settings that a result stores, from which ``_from_keys`` rebuilds the scheme."""
        return {name: value for name, value in stored(self).items() if name != "Q"}

    @abstractmethod
    def _check(self, grid: Grid) -> None:
        """Refuse a grid that the scheme does not fit."""

    @abstractmethod
    def _owner(self, grid: Grid) -> np.ndarray:
        """(N, M) in ``_domain``: the user of each cell, or -1."""

    def _separated(self, grid: Grid, user: int) -> Separated:
        """For a scheme that has a map."""
        columns, rows = np.nonzero((self._owner(grid) == user).T)
        return Separated.of(grid, self._symbol_domain, rows, columns)

    def _symbols(self, grid: Grid, user: int) -> np.ndarray:
        """(N, M, d): the orthonormal TF patterns of a user's symbols."""
        return self._separated(grid, user).patterns()

    @property
    def _symbol_domain(self) -> Domain:
        return self._domain

    def _detector(self, grid: Grid, user: int) -> np.ndarray:
        """(N, M, d): the patterns that the paper's receiver correlates with, in its scale."""
        return self._symbols(grid, user)

    def _maps(self, grid: Grid) -> dict[str, np.ndarray]:
        """The allocation in each domain, "tf" or "dd", where users own whole cells."""
        return {"dd" if self._symbol_domain == DD else "tf": self._owner(grid)}

    def _slot_power(self, grid: Grid) -> np.ndarray:
        """(Q, N): a user's power in each slot, over its mean."""
        owner = self._owner(grid)
        cells = np.array([(owner == user).sum(1) for user in range(self.Q)])
        return (
            np.ones(cells.shape) if self._domain.doppler else cells / cells.mean(1, keepdims=True)
        )

    def _symbol_bins(self, grid: Grid, user: int) -> tuple[np.ndarray, np.ndarray] | None:
        """Each symbol's row and column among the user's own, which is what pilots are placed by."""
        return self._separated(grid, user)[2:]

    def _arrays(self) -> Inputs:
        return {}

    def _easy_axis(self) -> EasyAxis | None:
        return None

    def _understood(self) -> list[str]:
        """What was made of the user's own data, for the summary."""
        return []

    def _prefix(self, grid: Grid) -> float:
        """The prefix of each slot, in slots."""
        return 0.0


def check_scheme(scheme: Scheme, grid: Grid) -> None:
    if not isinstance(scheme, Scheme):
        raise refusal("scheme", repr(scheme), "give a scheme object, such as IDDMA(3, 2).")
    check_grid(grid)
    scheme._check(grid)
