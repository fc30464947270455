"""The structure that a scheme's map implies, as index tables. NumPy only.

A receiver receives a chain of *steps*, usually its slots. In a step it keeps a block of cells, into
which the cells sent in that step, and in the one before, leak. A map over Doppler bins has no
such order, so it makes one dense step.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from otfsjax._base.grid import Grid
from otfsjax._channel.pulses import spills
from otfsjax._schemes import Scheme

Chain = Literal["separate", "open", "cyclic"]
Order = Literal["slots", "subcarriers", "dense"]

# How many steps one elimination touches. A cycle is unrolled into a band twice as wide.
WINDOW_STEPS: dict[Chain, int] = {"separate": 1, "open": 2, "cyclic": 3}


class Shape(NamedTuple):
    """All that the cost of a layout depends on, known before any table is built."""

    order: Order
    chain: Chain
    steps: int
    block: int
    by_sender: bool = False  # one dense step, sent by users who each fill a rectangle of one size

    def at(self, antennas: int) -> "Shape":
        return self._replace(block=self.block * antennas)


class Sources(NamedTuple):
    """The sent cells of one slot that a receiver's steps take in."""

    users: Int[np.ndarray, " senders"]
    pick: Int[np.ndarray, "steps 2 sent"]  # index into (senders, 2, steps, a user's columns)
    cells: Int[np.ndarray, "steps sent"]  # index into the flat map; one past its end for padding
    senders: Int[np.ndarray, "steps sent"]  # the user, or -1 for padding


class Slots(NamedTuple):
    current: Sources
    previous: Sources


class Receiver(NamedTuple):
    """One receiver. In a ``Layout`` each field has a first axis over receivers."""

    user: np.ndarray
    steps: np.ndarray  # the row of the map that each step stands for
    rows: np.ndarray  # the rows of the map that it uses
    columns: np.ndarray  # the columns of the map that it uses
    pick: Int[np.ndarray, "steps block"]  # index of the kept cells into its rows and columns
    cells: Int[np.ndarray, "steps block"]  # as in Sources
    own: Int[np.ndarray, "steps block"]  # where its own cells stand among those sent
    linked: Bool[np.ndarray, " steps"]  # whether a step directly follows the one before
    sources: Slots


@dataclass(frozen=True, eq=False)
class Layout:
    shape: Shape
    rows: Int[np.ndarray, "users own_rows"]
    columns: Int[np.ndarray, "users own_columns"]
    receivers: Receiver
    keeps_rectangle: bool  # every receiver keeps all of its rows x columns

    @property
    def transposed(self) -> bool:
        return self.shape.order == "subcarriers"


def _order(scheme: Scheme, pulse: str) -> Order:
    if not scheme._domain.doppler:
        return "slots"
    # Without spill the subcarriers do not mix, and can stand in for slots.
    return "dense" if spills(pulse) or scheme._domain.delay else "subcarriers"


def _oriented_owner(scheme: Scheme, grid: Grid, pulse: str) -> np.ndarray:
    owner = scheme._owner(grid)
    return owner.T if _order(scheme, pulse) == "subcarriers" else owner


def shape_of(scheme: Scheme, grid: Grid, pulse: str, whole_grid: bool = False) -> Shape:
    order, owner = _order(scheme, pulse), _oriented_owner(scheme, grid, pulse)
    keeper, count = (np.zeros_like(owner), 1) if whole_grid else (owner, scheme.Q)
    kept = np.array([np.bincount(row[row >= 0], minlength=count) for row in keeper])
    if order == "dense":
        rows, columns = (
            max(int((owner == user).any(axis).sum()) for user in range(scheme.Q)) for axis in (1, 0)
        )
        filled = scheme.Q * rows * columns == int((owner >= 0).sum())
        return Shape(order, "separate", 1, int(kept.sum(0).max()), filled)
    active = kept > 0
    chain: Chain = "separate"
    if spills(pulse) and len(owner) > 1 and (active & np.roll(active, 1, 0)).any():
        chain = "cyclic" if active.all(0).any() else "open"
    return Shape(order, chain, int(active.sum(0).max()), int(kept.max()))


def _padded(values: np.ndarray, length: int, fill: int = 0) -> np.ndarray:
    return np.concatenate([values, np.full(length - len(values), fill)]).astype(np.int32)


def _stacked(rows: list[np.ndarray], fill: int = 0) -> np.ndarray:
    longest = max(1, *map(len, rows))
    return np.stack([_padded(row, longest, fill) for row in rows])


def _chain_of_rows(active: np.ndarray) -> np.ndarray:
    """The active rows, starting after an idle one so that only a full cycle wraps around."""
    start = int(np.argmin(active))
    return np.roll(np.arange(len(active)), -start)[np.roll(active, -start)]


class _Tables:
    """Builds the receivers of one map."""

    def __init__(self, owner: np.ndarray, Q: int, shape: Shape, whole_grid: bool) -> None:
        self.shape, self.width, self.padding = shape, owner.shape[1], owner.size
        self.height = len(owner)
        self.owner = np.append(owner.ravel(), -1)
        masks = [owner == user for user in range(Q)]
        self.keepers = [np.ones_like(masks[0])] if whole_grid else masks
        self.rows = _stacked([np.flatnonzero(mask.any(1)) for mask in masks])
        self.columns = _stacked([np.flatnonzero(mask.any(0)) for mask in masks])
        # Each cell's place among its owner's rows and columns.
        self.row_rank, self.column_rank = np.zeros((2, owner.size + 1), int)
        for mask in masks:
            n, m = np.nonzero(mask)
            self.row_rank[n * self.width + m] = np.cumsum(mask.any(1))[n] - 1
            self.column_rank[n * self.width + m] = np.cumsum(mask.any(0))[m] - 1
        cells = np.arange(owner.size).reshape(1 if shape.order == "dense" else self.height, -1)
        self.sent = _stacked([self._by_user(step) for step in cells], self.padding)

    def _by_user(self, cells: np.ndarray) -> np.ndarray:
        used = cells[self.owner[cells] >= 0]
        return used[np.argsort(self.owner[used], kind="stable")]

    def sources(self, steps: np.ndarray) -> Sources:
        cells = self.sent[steps]
        senders = self.owner[cells]
        users = np.unique(senders[senders >= 0])
        dense = self.shape.order == "dense"
        rows, row = self.rows.shape[1], self.row_rank[cells][:, None]
        if not dense:
            rows, row = len(steps), np.arange(len(steps))[:, None, None]
        half = 2 * np.searchsorted(users, senders)[:, None] + np.arange(2)[:, None]
        pick = (half * rows + row) * self.columns.shape[1] + self.column_rank[cells][:, None]
        return Sources(users, pick, cells, senders)

    def receiver(self, user: int, most_columns: int) -> Receiver:
        mask = self.keepers[user]
        rows, columns = _chain_of_rows(mask.any(1)), np.flatnonzero(mask.any(0))
        if self.shape.order == "dense":
            rows, steps, kept = np.sort(rows), np.zeros(1, int), [np.flatnonzero(mask)]
        else:
            steps = _padded(rows, self.shape.steps)
            kept = [row * self.width + np.flatnonzero(mask[row]) for row in rows]
        cells = np.full((self.shape.steps, self.shape.block), self.padding)
        for step, step_cells in enumerate(kept):
            cells[step, : len(step_cells)] = step_cells
        real = cells < self.padding
        pick = np.searchsorted(columns, cells % self.width)
        if self.shape.order == "dense":
            pick += np.searchsorted(rows, cells // self.width) * most_columns
        current = self.sources(steps)
        first_own = np.argmax(current.senders == user, axis=1)
        own = (first_own[:, None] + np.arange(self.shape.block)) * real
        follows = steps == (np.roll(steps, 1) + 1) % self.height
        linked = follows & real[:, 0] & np.roll(real[:, 0], 1)
        previous = self.sources((np.roll(steps, -1) - 1) % len(self.sent))
        own = np.minimum(own, self.sent.shape[1] - 1)
        lags = Slots(current, previous)
        return Receiver(np.array(user), steps, rows, columns, pick * real, cells, own, linked, lags)


def _stack_fields(items: list) -> tuple:
    """Stack named tuples of tables, padding the one-dimensional tables to a common length."""
    fields: list[tuple | np.ndarray] = []
    for values in map(list, zip(*items, strict=True)):
        if isinstance(values[0], tuple):
            fields.append(_stack_fields(values))
        elif values[0].ndim == 1 and values[0].dtype != bool:
            fields.append(_stacked(values))
        else:
            fields.append(np.stack(values).astype(bool if values[0].dtype == bool else np.int32))
    return type(items[0])(*fields)


@lru_cache(maxsize=64)
def layout_of(scheme: Scheme, grid: Grid, pulse: str, whole_grid: bool = False) -> Layout:
    """One receiver for each user or, with ``whole_grid``, a single one that keeps every cell."""
    shape = shape_of(scheme, grid, pulse, whole_grid)
    tables = _Tables(_oriented_owner(scheme, grid, pulse), scheme.Q, shape, whole_grid)
    most_columns = max(int(mask.any(0).sum()) for mask in tables.keepers)
    receivers = Receiver(
        *_stack_fields([tables.receiver(q, most_columns) for q in range(len(tables.keepers))])
    )
    full_block = most_columns * (receivers.rows.shape[1] if shape.order == "dense" else 1)
    keeps_rectangle = shape.block == full_block and (receivers.pick == np.arange(full_block)).all()
    return Layout(shape, tables.rows, tables.columns, receivers, bool(keeps_rectangle))
