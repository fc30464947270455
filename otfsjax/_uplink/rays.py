"""How far the rays of a tap can share their work on an uplink."""

from otfsjax._channel.pulses import leaks
from otfsjax._channel.taps import count_nodes
from otfsjax._schemes.zak import Zak
from otfsjax._uplink.uplink import Uplink

RAY_ERROR = 5e-3  # of a ray's response, at the worst; its mean square is below -55 dB
FILTER_BINS = 12  # with fewer delay bins, the filter of Zak-OTFS lasts longer than a slot
SHIFTS_IN_A_SLOPE = 8  # a narrower roll-off is as hard to follow as the sinc's edge


def count_ray_nodes(uplink: Uplink, nu_max: float) -> int | None:
    """The interpolation nodes that stand for a tap's rays, or None if no few will do."""
    scheme, grid, pulse = uplink
    half_width = nu_max / grid.delta_f
    if not isinstance(scheme, Zak):
        return count_nodes(half_width, RAY_ERROR) if leaks(pulse) else 1
    if scheme.filter == "sinc":
        return 3  # not nodes, but as many exact terms
    m, _ = scheme._bins(grid)
    if scheme.rolloff and scheme.rolloff < SHIFTS_IN_A_SLOPE * half_width / m:
        return None
    return count_nodes(half_width * max(1, FILTER_BINS / m), RAY_ERROR)
