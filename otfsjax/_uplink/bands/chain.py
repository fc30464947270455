"""The chain that a map gives each receiver, which is known before any table is built.

A receiver takes in a chain of *steps*, usually its slots. In a step it keeps a *block* of cells,
into which the cells sent in that step, and in the one before, leak. A map over Doppler bins has no
such order, so it makes one dense step.
"""

from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Integer

from otfsjax._channel.pulses import spills
from otfsjax._linalg.band import BandShape
from otfsjax._uplink.uplink import Uplink

Linkage = Literal["separate", "open", "cyclic"]  # whether neighbouring steps share sent cells
Order = Literal["slots", "subcarriers", "dense"]  # what a step is

# The blocks in a column of the band. A cycle is unrolled into a band twice as wide.
_WINDOW: dict[Linkage, int] = {"separate": 1, "open": 2, "cyclic": 3}


class Chain(NamedTuple):
    order: Order
    linkage: Linkage
    steps: int
    block: int
    by_sender: bool = False  # one dense step, sent by users who each fill a rectangle of one size

    def band_shape(self, antennas: int) -> BandShape:
        return BandShape(self.steps, _WINDOW[self.linkage], self.block * antennas)

    def band_order(self) -> Integer[np.ndarray, " steps"]:
        """The steps as the band has them. 0, L-1, 1, L-2, ... keeps a cycle's neighbours close."""
        index = np.arange(self.steps)
        if self.linkage != "cyclic":
            return index
        return np.where(index % 2, self.steps - 1 - index // 2, index // 2)


def _order(uplink: Uplink) -> Order:
    domain = uplink.map_scheme._domain
    if not domain.doppler:
        return "slots"
    # Without spill the subcarriers do not mix, and can stand in for slots.
    return "dense" if spills(uplink.pulse) or domain.delay else "subcarriers"


def oriented_owner(uplink: Uplink) -> Integer[np.ndarray, "height width"]:
    """The map, turned so that its rows are the steps."""
    owner = uplink.map_scheme._owner(uplink.grid)
    return owner.T if _order(uplink) == "subcarriers" else owner


def _fill_equal_rectangles(owner: Integer[np.ndarray, "height width"], Q: int) -> bool:
    masks = [owner == user for user in range(Q)]
    rows = max(int(mask.any(1).sum()) for mask in masks)
    columns = max(int(mask.any(0).sum()) for mask in masks)
    return Q * rows * columns == int((owner >= 0).sum())


def chain_of(uplink: Uplink, whole_grid: bool = False) -> Chain:
    """The chain of each user's receiver or, with ``whole_grid``, of one that keeps every cell."""
    order = _order(uplink)
    owner = oriented_owner(uplink)
    keeper = np.zeros_like(owner) if whole_grid else owner
    receivers = 1 if whole_grid else uplink.scheme.Q
    pairs = (keeper + receivers * np.arange(len(keeper))[:, None])[keeper >= 0]
    kept = np.bincount(pairs, minlength=len(keeper) * receivers).reshape(-1, receivers)
    if order == "dense":
        by_sender = _fill_equal_rectangles(owner, uplink.scheme.Q)
        return Chain(order, "separate", 1, int(kept.sum(0).max()), by_sender)
    active = kept > 0
    has_neighbours = len(owner) > 1 and (active & np.roll(active, 1, 0)).any()
    linkage: Linkage = "separate"
    if spills(uplink.pulse) and has_neighbours:
        linkage = "cyclic" if active.all(0).any() else "open"
    return Chain(order, linkage, int(active.sum(0).max()), int(kept.max()))
