"""5G's demodulation reference signal: TS 38.211, 6.4.1.1. Imports no JAX.

It has one layer, mapping type A, type 1 on port 0, and two CDM groups without data. What the
standard calls an OFDM symbol is a slot here.
"""

from functools import partial

import numpy as np
from jaxtyping import Complex

from otfsjax._base.checks import refusal, whole_number
from otfsjax._base.grid import Grid
from otfsjax._schemes.base import Scheme, check_scheme, inner_width
from otfsjax._schemes.ofdma import OFDMA
from otfsjax._schemes.spread import SpreadOFDMA
from otfsjax._transmitter.sequences import gold_qpsk, low_papr_sequence
from otfsjax._transmitter.shaping import normalise_window, repeat_edges

SLOTS, BLOCK_SUBCARRIERS = 14, 12
PLACES = {1: (2,), 2: (2, 11), 3: (2, 7, 11), 4: (2, 5, 8, 11)}  # by how many slots carry it

_refusal = partial(refusal, "pilot.layout", "dmrs")


def dmrs_slots(scheme: Scheme, grid: Grid, count: int) -> tuple[int, ...]:
    """The slots that carry it. A scheme or a grid that cannot is refused."""
    if not isinstance(scheme, OFDMA):
        raise _refusal(
            f"scheme={scheme.name} cannot carry it. Use pilot.layout=auto, or scheme=ofdm, ofdma, "
            "dft_s_ofdm or cp_otfs."
        )
    if grid.N != SLOTS:
        raise _refusal(f"it needs N={SLOTS}, not N={grid.N}. Give that, or pilot.layout=auto.")
    step = BLOCK_SUBCARRIERS * scheme.Q
    if grid.M % step:
        raise _refusal(
            f"each user needs whole blocks of {BLOCK_SUBCARRIERS} subcarriers, which M={grid.M} "
            f"with Q={scheme.Q} does not give. Make M a multiple of {step}."
        )
    size = inner_width(scheme, grid)
    if size % BLOCK_SUBCARRIERS:
        raise _refusal(
            f"it needs whole blocks of {BLOCK_SUBCARRIERS} subcarriers, and scheme.extension "
            f"leaves {size}. Change that or M, or use pilot.layout=auto."
        )
    if count not in PLACES:
        raise refusal("pilot.slots", count, "pilot.layout=dmrs has 1 to 4. Give one of those.")
    return PLACES[count]


def dmrs_cells(scheme: Scheme, grid: Grid, count: int, user: int) -> Complex[np.ndarray, "N own"]:
    """On the user's own subcarriers, before any shaping, where a cell of data has a power of 1."""
    slots, width = dmrs_slots(scheme, grid, count), inner_width(scheme, grid)
    cells, length = np.zeros((grid.N, width), complex), width // 2
    for slot in slots:
        if isinstance(scheme, SpreadOFDMA):
            cells[slot, ::2] = low_papr_sequence(length)
        else:  # it is counted from the first subcarrier of the whole band
            cells[slot, ::2] = gold_qpsk(slot, (user + 1) * length)[-length:]
    return np.sqrt(2) * cells


def dmrs(scheme: Scheme, grid: Grid, pilot_slots: int = 3) -> Complex[np.ndarray, "users N M"]:
    """Each user's TF grid of 5G's DMRS, (Q, 14, M), where a cell of data has a power of 1.

    It takes the even subcarriers of ``pilot_slots`` slots, at twice the power. `~otfsjax.OFDM` and
    `~otfsjax.OFDMA` have QPSK from `gold_sequence`; `~otfsjax.DFTsOFDM` and `~otfsjax.CPOTFS` have
    the standard's sequence of low peaks, which is extended and shaped as the data are. A `Link`
    with ``pilot_layout="dmrs"`` sends it.

    >>> cells = phy.dmrs(oj.OFDM(), oj.Grid(12, 14), pilot_slots=2)[0]
    >>> np.flatnonzero(cells.any(1)).tolist(), np.flatnonzero(cells[2]).tolist()
    ([2, 11], [0, 2, 4, 6, 8, 10])
    """
    check_scheme(scheme, grid)
    count, width = whole_number("pilot_slots", pilot_slots), grid.M // scheme.Q
    grids = np.zeros((scheme.Q, grid.N, grid.M), complex)
    window, edge = scheme._window(grid), scheme._edge(grid)
    for user, own in enumerate(grids):
        cells = np.pad(dmrs_cells(scheme, grid, count, user), ((0, 0), (edge, edge)))
        if window is not None:
            cells = repeat_edges(cells, edge) * normalise_window(window, edge)
        own[:, user * width : (user + 1) * width] = cells
    return grids
