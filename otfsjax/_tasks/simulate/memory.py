"""A floor under the memory that the SE needs, so that a hopeless job is refused at once."""

import numpy as np

from otfsjax._engine.runner import Demand
from otfsjax._engine.tally import BLOCK
from otfsjax._scenario.own_draws import Channel
from otfsjax._uplink.bands.layout import shape_of
from otfsjax._uplink.response import System

TABLE_BYTES = 60  # of the layout's index tables, for each user and cell of the grid
TALLY_COPIES = 7  # of a block of rates: the rates, their controls, and the fit's own arrays
PATTERN_COPIES = 4  # of the symbols' patterns, while they are built and compiled in


def demand(system: System, channel: Channel, snrs: int, arms: int, precision: str) -> Demand:
    scheme, grid, pulse, receiver = system
    Q, cells = scheme.Q, grid.M * grid.N
    owner, antennas = scheme._owner(grid), channel.antennas
    fixed = TABLE_BYTES * Q * cells + 8 * TALLY_COPIES * BLOCK * Q * snrs * arms
    if scheme._has_map:
        shape = shape_of(scheme, grid, pulse, whole_grid=receiver == "joint")
        kept = shape.steps * shape.block
        columns = max(int((owner == user).any(0).sum()) for user in range(Q))
        # Complex numbers that must be alive together: each path's matrices, one receiver's blocks
        # from one sender, and their Gram matrices with and without the user's own signal.
        coupling = Q * channel.path_count * columns * grid.M * (shape.order != "subcarriers")
        numbers = coupling + (antennas + 2 * antennas**2) * kept * shape.block
        fixed += 16 * PATTERN_COPIES * kept * (Q * kept + cells) * (receiver == "lmmse")
    else:
        numbers = antennas * cells * owner.size  # every symbol as it arrives
        fixed += 16 * PATTERN_COPIES * cells * owner.size
    return Demand(
        f"M={grid.M}, N={grid.N}, Q={Q}: scheme={scheme.name} with receiver={receiver}",
        "lower M or N, use fewer antennas or SNRs, or use precision=float32.",
        fixed,
        2 * np.dtype(precision).itemsize * numbers,
    )
