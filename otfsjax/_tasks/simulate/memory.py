"""A floor under the memory that the SE needs, so that a hopeless job is refused at once."""

from typing import NamedTuple

import numpy as np

from otfsjax._engine.runner import Demand
from otfsjax._engine.tally import FOLD
from otfsjax._scenario.own_draws import Channel
from otfsjax._scenario.scenario import Scenario
from otfsjax._schemes.base import symbol_counts
from otfsjax._schemes.maps import MapScheme
from otfsjax._schemes.patterns import TFScheme
from otfsjax._uplink.bands.chain import chain_of
from otfsjax._uplink.uplink import Uplink

COMPLEX_BYTES = 16
TABLE_BYTES = 60  # of the layout's index tables, for each user and cell of the grid
TALLY_COPIES = 7  # of a fold of rates: the rates, their controls, and the fit's own arrays
PATTERN_COPIES = 4  # of the symbols' patterns, while they are built and compiled in


class Numbers(NamedTuple):
    """Complex numbers that must be alive together."""

    in_patterns: int
    in_a_draw: int


def numbers_on_bands(uplink: Uplink, receiver: str, channel: Channel) -> Numbers:
    Q, grid, antennas = uplink.scheme.Q, uplink.grid, channel.antennas
    chain = chain_of(uplink, whole_grid=receiver == "joint")
    kept = chain.steps * chain.block
    # One receiver's blocks from one sender, and their Gram matrices with and without its own.
    in_a_draw = (antennas + 2 * antennas**2) * kept * chain.block
    if chain.order != "subcarriers":
        owner = uplink.map_scheme._owner(grid)
        columns = max(int((owner == user).any(0).sum()) for user in range(Q))
        in_a_draw += Q * channel.path_count * columns * grid.M  # each path's matrices
    in_patterns = kept * (Q * kept + grid.M * grid.N) if receiver == "lmmse" else 0
    return Numbers(in_patterns, in_a_draw)


def _numbers_on_matrices(uplink: Uplink, channel: Channel) -> Numbers:
    """One receiver's matrices. On the TF grid, every symbol as it is sent and as it arrives."""
    scheme, grid, _ = uplink
    symbols = max(symbol_counts(scheme, grid))
    if not isinstance(scheme, TFScheme):
        return Numbers(0, channel.antennas * scheme.Q * symbols**2)
    sent = grid.M * grid.N * scheme.Q * symbols
    return Numbers(sent, channel.antennas * sent)


def se_demand(scenario: Scenario, uplink: Uplink, receiver: str, arms: int) -> Demand:
    scheme, grid, _ = uplink
    if isinstance(scheme, MapScheme):
        numbers = numbers_on_bands(uplink, receiver, scenario.channel)
    else:
        numbers = _numbers_on_matrices(uplink, scenario.channel)
    tables = TABLE_BYTES * scheme.Q * grid.M * grid.N
    tallies = 8 * TALLY_COPIES * FOLD * scheme.Q * len(scenario.link.snr_db) * arms
    return Demand(
        job=f"M={grid.M}, N={grid.N}, Q={scheme.Q}: scheme={scheme.name} with receiver={receiver}",
        remedy="lower M or N, use fewer antennas or SNRs, or use precision=float32.",
        fixed_bytes=tables + tallies + COMPLEX_BYTES * PATTERN_COPIES * numbers.in_patterns,
        draw_bytes=2 * np.dtype(scenario.machine.precision).itemsize * numbers.in_a_draw,
    )
