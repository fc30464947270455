"""What kernels are compiled for."""

import math
from typing import NamedTuple

from otfsjax._base.grid import Grid
from otfsjax._schemes.base import Scheme, cell_count
from otfsjax._schemes.maps import MapScheme


class Uplink(NamedTuple):
    """A scheme on a grid, with a pulse."""

    scheme: Scheme
    grid: Grid
    pulse: str

    @property
    def prefix(self) -> float:
        """The length of each slot's prefix, in slots."""
        return self.scheme._prefix(self.grid)

    @property
    def duration(self) -> float:
        """The length of a frame with its prefixes, in seconds."""
        return (1 + self.prefix) * self.scheme._stretch * self.grid.N / self.grid.delta_f

    @property
    def bandwidth(self) -> float:
        """The width of the whole band, in Hz."""
        return self.scheme._stretch * self.grid.M * self.grid.delta_f

    @property
    def map_scheme(self) -> MapScheme:
        """The scheme, for code that only serves those with a map."""
        if not isinstance(self.scheme, MapScheme):
            raise TypeError(f"scheme={self.scheme.name} has no map.")
        return self.scheme

    @property
    def charged_cells(self) -> float:
        """The bits in a frame at 1 bit/s/Hz."""
        return (1 + self.prefix) * cell_count(self.scheme, self.grid)

    @property
    def nats_per_unit(self) -> float:
        """The nats in a frame at 1 bit/s/Hz."""
        return math.log(2) * self.charged_cells
