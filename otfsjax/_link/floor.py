"""A floor under the memory of error rates that builds no table, nor the receiver's prior."""

import math

from otfsjax._channel.pulses import leaks
from otfsjax._efficiency.floor import se_floor
from otfsjax._engine.floors import Demand
from otfsjax._link.detection import Detection
from otfsjax._scenario.fading import Fading
from otfsjax._scenario.size import COMPLEX_BYTES, Size
from otfsjax._schemes.maps import MapScheme
from otfsjax._schemes.patterns import TFScheme
from otfsjax._transmitter.pilots import Pilots

ESTIMATOR_COPIES = 3  # of its arrays: as they are made, padded, and put on the device
RESPONSE_COPIES = 2  # that a turbo round's estimator holds: as they arrive, and whitened
COVARIANCES = 3  # that the exact estimator holds for all SNRs: of noise, data and other users
MOST_BAND_NUMBERS = 2**24  # in a draw. Beyond, the bands would take several GB
WAVEFORM_BYTES = 200  # of the frame's and the modem's tables, for each cell of the grid


def _least_nodes(size: Size) -> tuple[int, int]:
    """The prior's clusters of scattered power, and the nodes of each: one for every two radians."""
    channel, uplink = size.channel, size.uplink
    if not isinstance(channel, Fading):
        return 1, 1
    clusters = channel.path_count - (channel.profile.specular_row is not None)
    nu_max = channel.reach().doppler if clusters and not channel.is_constant else channel.cfo_hz
    shifts = math.pi * nu_max * uplink.grid.N / uplink.grid.delta_f
    delays = math.pi / 2 * channel.timing_offset * uplink.bandwidth
    return max(clusters, 1), max(int(shifts), 1) * max(int(delays), 1)


def bytes_by_operator(size: Size, nodes: int) -> tuple[int, int]:
    """The fixed bytes and a draw's under the operator, for an estimator with so many nodes."""
    arrays = ESTIMATOR_COPIES * size.snrs + nodes  # the interference's, and the estimator's
    fixed_bytes = WAVEFORM_BYTES * size.cells + COMPLEX_BYTES * size.users * size.symbols * arrays
    fixed_bytes += size.uplink.scheme._table_bytes
    channel = size.channel
    return fixed_bytes, size.number_bytes * size.cells * (channel.antennas + channel.path_count)


def bytes_of_factors(size: Size) -> int:
    """The bytes of the dense matrix that takes symbols to the slots, on the bands."""
    return COMPLEX_BYTES * size.uplink.grid.N**2


def bytes_of_matrices(size: Size, pilots: Pilots, nodes: float) -> tuple[float, int]:
    """The fixed bytes and a draw's that dense matrices add to those of the SE."""
    Q, d = size.users, size.symbols
    received = size.channel.antennas * d
    matrices = size.snrs if pilots.csi == "pilot" else Q
    draw_bytes = size.number_bytes * received * (matrices * d + 2 * received)
    if not has_dense_set_up(pilots, Q):
        return 0, draw_bytes
    # The nodes' matrices, and then the modes: as they are padded, or put on the device.
    matrices_each = 2 * nodes + ESTIMATOR_COPIES * (size.snrs + COVARIANCES)
    return COMPLEX_BYTES * Q * d**2 * matrices_each, draw_bytes


def bytes_of_rounds(size: Size, detection: Detection, pilots: Pilots) -> int:
    """The bytes of a draw in a turbo round: the nodes' responses, and any matrices."""
    if not detection.turbo_rounds:
        return 0
    _, nodes = _least_nodes(size)
    received = size.channel.antennas * size.symbols
    numbers = RESPONSE_COPIES * nodes * size.symbols * (pilots.csi == "pilot")
    numbers += received * (size.users * size.symbols + 2 * received) * detection.has_dense_rounds
    return size.number_bytes * numbers


def has_dense_set_up(pilots: Pilots, Q: int) -> bool:
    """Whether ``solver=exact`` builds the prior's matrices, if only for the other users' sake."""
    return pilots.csi == "pilot" or (pilots.csi != "perfect" and Q > 1)


def _bytes_of_receiver(size: Size, detection: Detection, pilots: Pilots) -> tuple[float, float]:
    """Follow ``plan_for``, and take the smaller plan where that needs tables to choose."""
    is_known, has_map = pilots.csi == "perfect", isinstance(size.uplink.scheme, MapScheme)
    clusters, nodes = _least_nodes(size)
    by_operator = bytes_by_operator(size, nodes if pilots.csi == "pilot" else 0)
    _, _, fixed_bytes, draw_bytes = se_floor(size._replace(variants=1), "optimal")
    if is_known and detection.needs.uses == "one_tap" and not leaks(size.uplink.pulse):
        return by_operator
    if detection.solver == "fast":
        has_short_bands = draw_bytes <= size.number_bytes * MOST_BAND_NUMBERS
        if is_known and has_map and size.users > 1 and has_short_bands:
            return min(by_operator, (fixed_bytes, draw_bytes), key=sum)
        return by_operator
    if is_known and detection.needs.uses == "one_tap":
        return fixed_bytes, draw_bytes
    if is_known and has_map and detection.needs.uses == "lmmse":
        return fixed_bytes + bytes_of_factors(size), draw_bytes
    dense_nodes = 0 if has_map else clusters * nodes  # a map's may be Kronecker products
    more_fixed, more_in_a_draw = bytes_of_matrices(size, pilots, dense_nodes)
    return fixed_bytes + more_fixed, draw_bytes + more_in_a_draw


def errors_floor(size: Size, detection: Detection, pilots: Pilots) -> Demand:
    detection = detection.with_definite_solver(size)
    fixed_bytes, draw_bytes = _bytes_of_receiver(size, detection, pilots)
    if isinstance(size.uplink.scheme, TFScheme):  # each user sends a whole grid
        draw_bytes = max(draw_bytes, size.number_bytes * size.users * size.cells)
    draw_bytes = max(draw_bytes, bytes_of_rounds(size, detection, pilots))
    return Demand(detection.describe(size), detection.memory_remedy, fixed_bytes, draw_bytes)
