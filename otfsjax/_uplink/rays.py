"""How far the rays of a tap can share their work on an uplink."""

import itertools

from otfsjax._channel.pulses import leaks
from otfsjax._channel.taps import INTERPOLATION_ERROR, count_nodes
from otfsjax._schemes.zak import Zak
from otfsjax._uplink.uplink import Uplink

RAY_ERROR = 5e-3  # of a ray's response, at the worst; its mean square is below -55 dB
FILTER_BINS = 12  # with fewer delay bins, the filter of Zak-OTFS lasts longer than a slot
SHIFTS_IN_A_SLOPE = 8  # a narrower roll-off is as hard to follow as the sinc's edge
WIDEST_COMMON = 0.25  # in subcarrier spacings. The kernel has a pole at 1
MOST_LEAKED = 0.7  # the amplitude that both lags leak, with each offset k counted as 1 / |k|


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


def count_common_nodes(uplink: Uplink, nu_max: float) -> int | None:
    """The nodes with which ``slot_edges.py`` serves all shifts up to this, or None if it cannot."""
    half_width = nu_max / uplink.grid.delta_f
    if isinstance(uplink.scheme, Zak) or uplink.pulse != "rect" or half_width > WIDEST_COMMON:
        return None
    # Chebyshev's bound on the relative error of 1 / (k + v), which is largest at |k| = 1.
    ratio = half_width / (2 * (1 - half_width))
    return next(
        count
        for count in itertools.count(1)
        if MOST_LEAKED * 2 * ratio**count <= INTERPOLATION_ERROR
    )
