"""The least memory that the SE needs on a scheme's own map, from which the batches are planned."""

from typing import NamedTuple

from otfsjax._efficiency.floor import floor_of, se_floor
from otfsjax._engine.floors import Demand
from otfsjax._scenario.given_draws import Channel
from otfsjax._scenario.size import Size
from otfsjax._schemes.maps import MapScheme
from otfsjax._uplink.bands.chain import chain_of
from otfsjax._uplink.uplink import Uplink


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


def se_demand(size: Size, receiver: str) -> Demand:
    if not isinstance(size.uplink.scheme, MapScheme):
        return se_floor(size, receiver)
    return floor_of(size, receiver, *numbers_on_bands(size.uplink, receiver, size.channel))
