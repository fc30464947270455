"""A floor under the memory of the SE, by arithmetic alone. Imports no JAX."""

from otfsjax._channel.pulses import spills
from otfsjax._engine.floors import Demand
from otfsjax._engine.tally import FOLD
from otfsjax._scenario.size import COMPLEX_BYTES, Size
from otfsjax._schemes.maps import MapScheme
from otfsjax._schemes.patterns import TFScheme

TABLE_BYTES = 60  # of the layout's index tables, for each user and cell of the grid
TALLY_COPIES = 7  # of a fold of rates: the rates, their controls, and the fit's own arrays
PATTERN_COPIES = 4  # of the symbols' patterns, while they are built and compiled in
SMALLER = "lower M or N, use fewer users, antennas or SNRs, or use precision=float32."


def least_on_bands(size: Size, receiver: str) -> tuple[int, int]:
    """The complex numbers in the patterns and in a draw, if users had their cells in every step."""
    scheme, grid, pulse = size.uplink.map_scheme, size.uplink.grid, size.uplink.pulse
    by_subcarrier = scheme._domain.doppler and not (spills(pulse) or scheme._domain.delay)
    steps = grid.M if by_subcarrier else 1 if scheme._domain.doppler else grid.N
    kept = size.cells if receiver == "joint" else size.symbols
    antennas = size.channel.antennas
    in_a_draw = (antennas + 2 * antennas**2) * kept * (kept // steps)
    if not by_subcarrier:
        in_a_draw += size.users * size.channel.path_count * (size.symbols // grid.N) * grid.M
    return kept * (size.users * kept + size.cells) if receiver == "lmmse" else 0, in_a_draw


def numbers_on_matrices(size: Size) -> tuple[int, int]:
    """One receiver's matrices. On the TF grid, every symbol as it is sent and as it arrives."""
    if not isinstance(size.uplink.scheme, TFScheme):
        return 0, size.channel.antennas * size.users * size.symbols**2
    sent = size.cells * size.users * size.symbols
    return sent, size.channel.antennas * sent


def floor_of(size: Size, receiver: str, in_patterns: int, in_a_draw: int) -> Demand:
    """With this many complex numbers that must be alive together."""
    tables = TABLE_BYTES * size.users * size.cells + size.uplink.scheme._table_bytes
    tallies = 8 * TALLY_COPIES * FOLD * size.users * size.snrs * size.variants
    return Demand(
        job=f"{size.description} with receiver={receiver}",
        remedy=SMALLER,
        fixed_bytes=tables + tallies + COMPLEX_BYTES * PATTERN_COPIES * in_patterns,
        draw_bytes=size.number_bytes * in_a_draw,
    )


def se_floor(size: Size, receiver: str) -> Demand:
    if isinstance(size.uplink.scheme, MapScheme):
        return floor_of(size, receiver, *least_on_bands(size, receiver))
    return floor_of(size, receiver, *numbers_on_matrices(size))
