"""A floor under the memory that peak power needs. Imports no JAX."""

from otfsjax._base.grid import Grid
from otfsjax._engine.floors import Demand
from otfsjax._engine.machine import Machine
from otfsjax._engine.tally import FOLD
from otfsjax._peaks.resolution import COUNTED_DB, OVERSAMPLING, bin_count
from otfsjax._scenario.sampling import Sampling
from otfsjax._scenario.size import complex_bytes
from otfsjax._schemes import Scheme

SENDER_BYTES = 200  # of the frame's and the modem's tables, for each cell of the grid
TALLY_COPIES = 4  # of a fold's series: as they are held, joined, centred and squared


def papr_floor(scheme: Scheme, grid: Grid, sampling: Sampling, machine: Machine) -> Demand:
    cells = grid.M * grid.N
    series = 2 * scheme.Q * len(COUNTED_DB) + bin_count(grid.M)
    tally_bytes = 8 * TALLY_COPIES * min(sampling.draws, FOLD) * series
    return Demand(
        job=f"M={grid.M}, N={grid.N}, Q={scheme.Q}: scheme={scheme.name} with task=papr",
        remedy="lower M, N or Q, or use precision=float32.",
        fixed_bytes=SENDER_BYTES * cells + scheme._table_bytes + tally_bytes,
        draw_bytes=complex_bytes(machine.precision) * scheme.Q * OVERSAMPLING * cells,
    )
