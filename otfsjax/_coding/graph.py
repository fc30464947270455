"""The LDPC codes of TS 38.212, 5.3.2: two base graphs, each lifted by a size Z. Imports no JAX.

A word is columns of Z bits: the message, four columns of core parity, and one more column for
each further layer. A layer is Z checks. Its check z takes bit (z + shift) mod Z of each of its
columns, and holds if those bits have an even sum.

In arrays a column has ``width`` *cells*, of which it uses the first Z. So a few shapes serve all Z.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Integer

from otfsjax._coding.tables import nr_table

CORE_LAYERS = 4
UNSENT_COLUMNS = 2  # the first of the message
_ODD_FACTORS = (2, 3, 5, 7, 9, 11, 13, 15)  # of each set of lifting sizes. The first has none
_SET_OF_SIZE = {
    factor << power: index
    for index, factor in enumerate(_ODD_FACTORS)
    for power in range(8)
    if factor << power <= 384
}
LIFTING_SIZES = sorted(_SET_OF_SIZE)
WIDTHS = (32, 64, 128, 192, 256, 320, 384)


class Layer(NamedTuple):
    columns: Integer[np.ndarray, " edges"]
    shifts: Integer[np.ndarray, " edges"]


class Graph(NamedTuple):
    base: int  # 1 or 2
    Z: int

    @property
    def message_columns(self) -> int:
        return 22 if self.base == 1 else 10

    @property
    def columns(self) -> int:
        return 68 if self.base == 1 else 52

    @property
    def width(self) -> int:
        return next(width for width in WIDTHS if width >= self.Z)

    def cell_of(self, places: Integer[np.ndarray, "*shape"]) -> Integer[np.ndarray, "*shape"]:
        """The cell of a word's array that holds the bit in this place."""
        column, within_column = np.divmod(places, self.Z)
        return column * self.width + within_column

    def layers(self) -> list[Layer]:
        edges = nr_table(f"base_graph_{self.base}")
        rows, columns, shifts = edges[:, 0], edges[:, 1], edges[:, 2 + _SET_OF_SIZE[self.Z]]
        return [
            Layer(columns[rows == row], shifts[rows == row] % self.Z) for row in np.unique(rows)
        ]

    def bits_of(self, layer: Layer) -> Integer[np.ndarray, "edges Z"]:
        """The places in a word that each of the layer's checks takes."""
        within_column = (np.arange(self.Z) + layer.shifts[:, None]) % self.Z
        return layer.columns[:, None] * self.Z + within_column
