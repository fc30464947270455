"""A floor under the memory of the SE, by arithmetic alone. Imports no JAX."""

from otfsjax._channel.pulses import spills
from otfsjax._engine.floors import Demand
from otfsjax._engine.tally import FOLD
from otfsjax._scenario.size import COMPLEX_BYTES, Size, complex_bytes, describe_size
from otfsjax._schemes.maps import MapScheme
from otfsjax._schemes.patterns import TFScheme
from otfsjax._uplink.uplink import Uplink

TABLE_BYTES = 60  # of the layout's index tables, for each user and cell of the grid
TALLY_COPIES = 7  # of a fold of rates: the rates, their controls, and the fit's own arrays
PATTERN_COPIES = 4  # of the symbols' patterns, while they are built and compiled in
SMALLER = "lower M or N, use fewer users, antennas or SNRs, or use precision=float32."


def _least_on_bands(uplink: Uplink, receiver: str, antennas: int, paths: int) -> tuple[int, int]:
    """The complex numbers in the patterns and in a draw, if users had their cells in every step."""
    scheme, grid = uplink.map_scheme, uplink.grid
    cells, symbols = grid.M * grid.N, scheme._most_symbols(grid)
    by_subcarrier = scheme._domain.doppler and not (spills(uplink.pulse) or scheme._domain.delay)
    steps = grid.M if by_subcarrier else 1 if scheme._domain.doppler else grid.N
    kept = cells if receiver == "joint" else symbols
    in_a_draw = (antennas + 2 * antennas**2) * kept * (kept // steps)
    if not by_subcarrier:
        in_a_draw += scheme.Q * paths * (symbols // grid.N) * grid.M
    return kept * (scheme.Q * kept + cells) if receiver == "lmmse" else 0, in_a_draw


def _least_numbers(uplink: Uplink, receiver: str, antennas: int, paths: int = 1) -> tuple[int, int]:
    """The complex numbers that must be alive together: in the patterns, and in a draw."""
    scheme, grid, _ = uplink
    if isinstance(scheme, MapScheme):
        return _least_on_bands(uplink, receiver, antennas, paths)
    symbols = scheme._most_symbols(grid)
    if isinstance(scheme, TFScheme):  # every symbol's pattern, as it is sent and as it arrives
        sent = grid.M * grid.N * scheme.Q * symbols
        return sent, antennas * sent
    return 0, antennas * scheme.Q * symbols**2  # one receiver's matrices


def _demand(
    uplink: Uplink, receiver: str, precision: str, in_patterns: int, in_a_draw: int
) -> Demand:
    scheme, grid, _ = uplink
    tables = TABLE_BYTES * scheme.Q * grid.M * grid.N + scheme._table_bytes
    return Demand(
        job=f"{describe_size(uplink)} with receiver={receiver}",
        remedy=SMALLER,
        fixed_bytes=tables + COMPLEX_BYTES * PATTERN_COPIES * in_patterns,
        draw_bytes=complex_bytes(precision) * in_a_draw,
    )


def one_draw_floor(uplink: Uplink, receiver: str, antennas: int, precision: str) -> Demand:
    """The least memory of the SE of a single draw, however few its paths."""
    return _demand(uplink, receiver, precision, *_least_numbers(uplink, receiver, antennas))


def floor_of(size: Size, receiver: str, in_patterns: int, in_a_draw: int) -> Demand:
    """The memory of a job whose patterns and draws hold so many complex numbers."""
    demand = _demand(size.uplink, receiver, size.machine.precision, in_patterns, in_a_draw)
    tallies = 8 * TALLY_COPIES * FOLD * size.users * size.snrs * size.variants
    return demand._replace(fixed_bytes=demand.fixed_bytes + tallies)


def se_floor(size: Size, receiver: str) -> Demand:
    numbers = _least_numbers(size.uplink, receiver, size.channel.antennas, size.channel.path_count)
    return floor_of(size, receiver, *numbers)
