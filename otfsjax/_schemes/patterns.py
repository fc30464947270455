"""Schemes on the TF grid: a user sends X = U x, and each column of U is a symbol's *pattern*.

A user's patterns are orthonormal. They come in three forms, of which only the last holds U itself.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Inexact, Integer

from otfsjax._base.grid import Grid
from otfsjax._linalg.trig import fourier_matrix
from otfsjax._schemes.base import Scheme
from otfsjax._schemes.factor import DFT, IDENTITY, INVERSE_DFT, Factor


class Domain(NamedTuple):
    """Whether rows are Doppler bins or slots, and columns delay bins or subcarriers."""

    doppler: bool
    delay: bool


TF = Domain(doppler=False, delay=False)
DD = Domain(doppler=True, delay=True)


def time_patterns(N: int, doppler: bool) -> Inexact[np.ndarray, "N N"]:
    """The unitary matrix whose column k is row k of a domain, over the slots."""
    return fourier_matrix(N).conj() if doppler else np.eye(N)


def frequency_patterns(M: int, delay: bool) -> Inexact[np.ndarray, "M M"]:
    """The unitary matrix whose column l is column l of a domain, over the subcarriers."""
    return fourier_matrix(M) if delay else np.eye(M)


class Separable(NamedTuple):
    """Symbol i is column ``rows[i]`` of ``time`` times column ``columns[i]`` of ``frequency``."""

    time: Factor
    frequency: Factor
    rows: Integer[np.ndarray, " symbols"]
    columns: Integer[np.ndarray, " symbols"]

    @classmethod
    def of(
        cls,
        grid: Grid,
        domain: Domain,
        rows: Integer[np.ndarray, " symbols"],
        columns: Integer[np.ndarray, " symbols"],
    ) -> "Separable":
        """One symbol on each of these cells of the domain."""
        used_rows, own_rows = np.unique(rows, return_inverse=True)
        used_columns, own_columns = np.unique(columns, return_inverse=True)
        time = Factor.on(
            range(grid.N), grid.N, INVERSE_DFT if domain.doppler else IDENTITY, used_rows
        )
        frequency = Factor.on(
            range(grid.M), grid.M, DFT if domain.delay else IDENTITY, used_columns
        )
        return cls(time, frequency, own_rows, own_columns)

    @classmethod
    def of_all_bins(cls, time: Factor, frequency: Factor) -> "Separable":
        """One symbol for each pair of bins. The row runs fastest."""
        columns, rows = np.indices((len(frequency.bins), len(time.bins))).reshape(2, -1)
        return cls(time, frequency, rows, columns)

    @property
    def symbols(self) -> int:
        return len(self.rows)

    def slot_energy(self) -> Float[np.ndarray, " N"]:
        return self.time.energy(self.rows)


class Chirps(NamedTuple):
    """Over the frame's L samples t, symbol i is ``phases[i] base_chirp[t] e(tones[i] t / L)``."""

    base_chirp: Complex[np.ndarray, "N M"]  # the samples of each slot
    tones: Integer[np.ndarray, " symbols"]
    phases: Complex[np.ndarray, " symbols"]

    @property
    def symbols(self) -> int:
        return len(self.tones)

    def slot_energy(self) -> Float[np.ndarray, " N"]:
        return np.ones(len(self.base_chirp))


class Explicit(NamedTuple):
    grids: Inexact[np.ndarray, "N M symbols"]

    @property
    def symbols(self) -> int:
        return self.grids.shape[-1]

    def slot_energy(self) -> Float[np.ndarray, " N"]:
        return (abs(self.grids) ** 2).sum((1, 2))


Patterns = Separable | Chirps | Explicit


class TFScheme(Scheme):
    """A scheme whose symbols are patterns on the TF grid."""

    _receivers: ClassVar[tuple[str, ...]] = (*Scheme._receivers, "joint")

    @abstractmethod
    def _patterns(self, grid: Grid, user: int) -> Patterns:
        """A user's patterns, in one form for all users and in ``effective_channel``'s order."""

    def _papers_patterns(self, grid: Grid) -> Sequence[Patterns] | None:
        """What each receiver of ``effective_channel`` correlates with, if not its own patterns."""
        return None

    def _symbol_power(self, grid: Grid, user: int) -> Float[np.ndarray, " symbols"]:
        return np.ones(self._patterns(grid, user).symbols)

    def _slot_power(self, grid: Grid) -> Float[np.ndarray, "users N"]:
        energy = np.array([self._patterns(grid, user).slot_energy() for user in range(self.Q)])
        return energy / energy.mean(1, keepdims=True)
