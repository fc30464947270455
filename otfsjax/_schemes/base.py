"""What every scheme has."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from jaxtyping import Bool, Float, Integer

from otfsjax._base.checks import SettingError, refusal, whole_number
from otfsjax._base.grid import Grid, check_grid
from otfsjax._base.settings import Setting, list_settings, stored_settings, without
from otfsjax._base.types import Inputs, Settings

Map = Integer[np.ndarray, "N M"]  # the user of each cell, or -1

DEFAULT_USERS = 6
USERS: Setting[int, int] = Setting(
    DEFAULT_USERS,
    whole_number,
    "users",
    unset=f"from the factors or the map, 1 for otfs and ofdm, else {DEFAULT_USERS}",
)


class Scheme(ABC):
    """A way to share the grid. Immutable and hashable, so it can be static under ``jit``.

    Members with a leading underscore are the contract between schemes and the rest of the
    package. They are not part of the public interface.
    """

    name: ClassVar[str]  # in configs and results
    _title: ClassVar[str]  # in figures
    _receivers: ClassVar[tuple[str, ...]] = ("optimal", "lmmse")

    if TYPE_CHECKING:

        @property
        def Q(self) -> int: ...

    @abstractmethod
    def _check(self, grid: Grid) -> None:
        """Refuse a grid that the scheme does not fit."""

    def _check_pulse(self, pulse: str) -> None:  # noqa: B027
        """Refuse a pulse that the scheme cannot be sent with."""

    @abstractmethod
    def _symbol_power(self, grid: Grid, user: int) -> Float[np.ndarray, " symbols"]:
        """The power of each of a user's symbols, over their mean."""

    def _most_symbols(self, grid: Grid) -> int:
        """The most symbols of any user. A formula here lets an oversized job be refused at once."""
        return max(symbol_counts(self, grid))

    @property
    def _table_bytes(self) -> int:
        """The bytes of the waveform's tables that grow with the users, and not with the grid."""
        return 0

    @abstractmethod
    def _slot_power(self, grid: Grid) -> Float[np.ndarray, "users N"]:
        """A user's power in each slot, over its mean."""

    def _symbol_slots(self, grid: Grid, user: int) -> Integer[np.ndarray, " symbols"] | None:
        """The slot of each of a user's symbols, if each has just one."""
        return None

    def _prefix(self, grid: Grid) -> float:
        """The prefix of each slot, in slots."""
        return 0.0

    def _window(self, grid: Grid) -> Float[np.ndarray, " width"] | None:
        """What a user's subcarriers are multiplied by as they are sent, in any scale."""
        return None

    def _edge(self, grid: Grid) -> int:
        """How many of them, on either side, repeat the other edge of the rest."""
        return 0

    @property
    def _stretch(self) -> float:
        """How many times as long as N slots the frame is, and as wide as M subcarriers."""
        return 1.0

    @classmethod
    def _stored_stretch(cls, settings: Settings) -> float:
        """The `_stretch` of the scheme that a result with these settings was computed for."""
        return 1.0

    @classmethod
    def _keys_in_label(cls, settings: Settings) -> list[str]:
        """The keys of a result that make it another waveform, so that a figure always says them."""
        return []

    def _cells_used(self, grid: Grid, user: int) -> Bool[np.ndarray, "N M"]:
        """Where on the TF grid a user sends."""
        return np.ones((grid.N, grid.M), bool)

    def _pictures(self, grid: Grid) -> dict[str, Map]:
        """The map in each domain, "tf" or "dd", where users own whole cells."""
        raise SettingError(f"scheme={self.name} has no map of cells. Use plot_channel.")

    @property
    def _label(self) -> str:
        """The name that sets the scheme apart in a ranking."""
        return self.name

    @classmethod
    def _from_keys(cls, Q: int | None, grid: Grid, **keys: Any) -> Self:
        """Build from the keys of the scheme's config group, filling in those left unset."""
        given = keys | {"Q": Q}
        return cls(**{name: given.get(name) for name in list_settings(cls)})

    @classmethod
    def _family(cls, Q: int, grid: Grid) -> list[Self]:
        """The members worth ranking. Raises ``SettingError`` if none fits the grid."""
        member = cls._from_keys(Q, grid)
        member._check(grid)
        return [member]

    def _keys(self, grid: Grid) -> Settings:
        """The settings that a result stores, from which ``_from_keys`` rebuilds the scheme."""
        return without(stored_settings(self), "Q")

    def _inputs(self) -> Inputs:
        """The arrays that the scheme was given, for the result to keep."""
        return {}

    def _describe_inputs(self) -> list[str]:
        """Lines for the summary, such as how a given map was read."""
        return []


def check_scheme(scheme: Scheme, grid: Grid) -> None:
    if not isinstance(scheme, Scheme):
        raise refusal("scheme", repr(scheme), "give a scheme object, such as IDDMA(3, 2).")
    check_grid(grid)
    scheme._check(grid)


def cell_count(scheme: Scheme, grid: Grid) -> float:
    """The frame's time by its band, without prefixes. It is also a user's energy at 0 dB."""
    return grid.M * grid.N * scheme._stretch**2


def symbol_counts(scheme: Scheme, grid: Grid) -> list[int]:
    return [len(scheme._symbol_power(grid, user)) for user in range(scheme.Q)]


def inner_width(scheme: Scheme, grid: Grid) -> int:
    """Of a user's M / Q subcarriers, those that repeat no other."""
    return grid.M // scheme.Q - 2 * scheme._edge(grid)
