"""What a scheme says so that it can take pilots."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
from jaxtyping import Complex, Integer

from otfsjax._base.grid import Grid
from otfsjax._channel.paths import Reach


class PilotLayout(NamedTuple):
    """Each of a user's symbols by its row and column among the user's own, counted from 0."""

    rows: Integer[np.ndarray, " symbols"]
    columns: Integer[np.ndarray, " symbols"]


def zadoff_chu(
    places: Integer[np.ndarray, " places"], length: int
) -> Complex[np.ndarray, " places"]:
    """The Zadoff-Chu sequence of root 1, whose DFT is flat at any length, prime or not.

    Of all roots it has the lowest peaks between the samples, since it sweeps the band just once.
    """
    return np.exp(-1j * np.pi * places * (places + length % 2) / length)


class TakesPilots(ABC):
    _guard_unit: ClassVar[str] = "delay bins"  # what the columns are, in messages

    @property
    @abstractmethod
    def _has_dd_pilot(self) -> bool:
        """Whether one pilot stands between empty columns. If not, pilots fill some slots."""

    @abstractmethod
    def _pilot_layout(self, grid: Grid, user: int) -> PilotLayout: ...

    def _slot_pilots(self, grid: Grid, user: int) -> Complex[np.ndarray, " symbols"]:
        """What each symbol carries if its slot is one of pilots. By default, random QPSK."""
        symbols = len(self._pilot_layout(grid, user).rows)
        # RandomState's stream is frozen, so the pilots stay the same in every version of NumPy.
        quarters = np.random.RandomState(user).randint(4, size=symbols)
        return np.exp(0.5j * np.pi * (quarters + 0.5))

    def _needed_guard(self, grid: Grid, reach: Reach) -> int | None:
        """The guard that this channel needs, if the default is in another unit, and it fits."""
        return None

    def _guard_warning(self, grid: Grid, guard: int, reach: Reach) -> str | None:
        """Why this guard around the DD pilot is too short for the channel, if it is."""
        return None
