"""A user's patterns along one axis of the TF grid, in a form that an FFT can apply."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Integer

# The sign in a transform's exponent. Doppler bins take the inverse DFT, and delay bins the DFT.
INVERSE_DFT, IDENTITY, DFT = 1, 0, -1

Bins = Integer[np.ndarray, " bins"]


def _waves(
    sign: int, steps: Integer[np.ndarray, "*shape"], size: int
) -> Complex[np.ndarray, "*shape"]:
    return np.exp(sign * 2j * np.pi * (steps % size) / size)


class Factor(NamedTuple):
    """Orthonormal columns, which are zero but on some evenly spaced cells.

    There they are some ``bins`` of a unitary transform, with a phase for each cell and each bin.
    """

    length: int  # of the axis
    cells: range
    sign: int
    bins: Bins
    cell_phases: Complex[np.ndarray, " cells"]
    bin_phases: Complex[np.ndarray, " bins"]
    # Cells that the transform passes over. Each is the bin of its own number.
    unspread: tuple[int, ...] = ()

    @classmethod
    def on(cls, cells: range, length: int, sign: int, bins: Bins | None = None) -> "Factor":
        """The factor on these cells that has no phases, and by default all bins."""
        bins = np.arange(len(cells)) if bins is None else bins
        ones = np.ones(length, complex)
        return cls(length, cells, sign, bins, ones[: len(cells)], ones[: len(bins)])

    @classmethod
    def in_block(cls, length: int, sign: int, blocks: int, block: int, first_bin: int) -> "Factor":
        """Every ``blocks``-th bin of the whole axis's transform, cut to one block of cells."""
        size = length // blocks
        factor = cls.on(range(block * size, (block + 1) * size), length, sign)
        return factor._replace(cell_phases=_waves(sign, first_bin * np.arange(size), length))

    @classmethod
    def on_comb(cls, length: int, sign: int, gap: int, first_cell: int) -> "Factor":
        """The first bins of the whole axis's transform, cut to every ``gap``-th cell."""
        factor = cls.on(range(first_cell, length, gap), length, sign)
        return factor._replace(bin_phases=_waves(sign, first_cell * factor.bins, length))

    def matrix(self) -> Complex[np.ndarray, "length bins"]:
        size = len(self.cells)
        transform = (np.arange(size)[:, None] == self.bins).astype(complex)
        if self.sign != IDENTITY:
            is_spread = ~np.isin(np.arange(size), self.unspread)
            count, numbers = is_spread.sum(), is_spread.cumsum() - 1
            waves = _waves(self.sign, np.outer(numbers, numbers[self.bins]), count) / np.sqrt(count)
            transform = np.where(np.outer(is_spread, is_spread[self.bins]), waves, transform)
        matrix = np.zeros((self.length, len(self.bins)), complex)
        matrix[self.cells] = self.cell_phases[:, None] * transform * self.bin_phases
        return matrix

    def energy(self, columns: Integer[np.ndarray, " symbols"]) -> Float[np.ndarray, " length"]:
        """The energy that these columns together put into each cell."""
        return abs(self.matrix()) ** 2 @ np.bincount(columns, minlength=len(self.bins))
