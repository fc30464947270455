"""Each receiver's chain, as index tables into the map."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Integer, Shaped

from otfsjax._base.types import AnyArray
from otfsjax._uplink.bands.chain import Chain, chain_of, oriented_owner
from otfsjax._uplink.uplink import Uplink

Indices = Integer[np.ndarray, " indices"]


class Senders(NamedTuple):
    """The sent cells that a receiver's steps take in, at one lag."""

    users: Integer[AnyArray, "*receivers senders"]
    pick: Integer[AnyArray, "*receivers steps 2 sent"]  # into (senders, 2, steps, own columns)
    cells: Integer[AnyArray, "*receivers steps sent"]  # into the flat map; its size for padding
    owners: Integer[AnyArray, "*receivers steps sent"]  # each cell's user, or -1 for padding


class ReceiverTables(NamedTuple):
    user: Integer[AnyArray, "*receivers"]
    steps: Integer[AnyArray, "*receivers steps"]  # the row of the map that each stands for
    rows: Integer[AnyArray, "*receivers rows"]  # those of the map that it uses
    columns: Integer[AnyArray, "*receivers columns"]
    pick: Integer[AnyArray, "*receivers steps block"]  # the kept cells, into its rows and columns
    cells: Integer[AnyArray, "*receivers steps block"]  # the kept cells, into the flat map
    own: Integer[AnyArray, "*receivers steps block"]  # where its own stand among those sent
    linked: Bool[AnyArray, "*receivers steps"]  # whether a step directly follows the one before
    current: Senders
    previous: Senders

    def senders(self, lag: int) -> Senders:
        return self.previous if lag else self.current


@dataclass(frozen=True, eq=False)
class Layout:
    chain: Chain
    rows: Integer[np.ndarray, "users own_rows"]
    columns: Integer[np.ndarray, "users own_columns"]
    receivers: ReceiverTables
    keeps_rectangle: bool  # every receiver keeps all of its rows x columns

    @property
    def transposed(self) -> bool:
        return self.chain.order == "subcarriers"


def _pad(values: Indices, length: int, fill: int = 0) -> Integer[np.ndarray, " length"]:
    return np.concatenate([values, np.full(length - len(values), fill)]).astype(np.int32)


def _stack_rows(rows: Sequence[np.ndarray], fill: int = 0) -> Integer[np.ndarray, "rows longest"]:
    longest = max(1, *map(len, rows))
    return np.stack([_pad(row, longest, fill) for row in rows])


def _in_chain_order(active: Bool[np.ndarray, " height"]) -> Indices:
    """The active rows, starting after an idle one so that only a full cycle wraps around."""
    start = int(np.argmin(active))
    return np.roll(np.arange(len(active)), -start)[np.roll(active, -start)]


class _Builder:
    """Builds the tables of one map."""

    def __init__(
        self, owner: Integer[np.ndarray, "height width"], Q: int, chain: Chain, whole_grid: bool
    ) -> None:
        self.chain = chain
        self.is_dense = chain.order == "dense"
        self.height, self.width = owner.shape
        self.padding = owner.size
        self.owner = np.append(owner.ravel(), -1)
        masks = [owner == user for user in range(Q)]
        self.keepers = [np.ones_like(masks[0])] if whole_grid else masks
        self.most_columns = max(int(mask.any(0).sum()) for mask in self.keepers)
        self.rows = _stack_rows([np.flatnonzero(mask.any(1)) for mask in masks])
        self.columns = _stack_rows([np.flatnonzero(mask.any(0)) for mask in masks])
        # Each cell's place among its owner's rows and columns.
        self.row_rank, self.column_rank = np.zeros((2, owner.size + 1), int)
        for mask in masks:
            n, m = np.nonzero(mask)
            self.row_rank[n * self.width + m] = np.cumsum(mask.any(1))[n] - 1
            self.column_rank[n * self.width + m] = np.cumsum(mask.any(0))[m] - 1
        by_step = np.arange(owner.size).reshape(1 if self.is_dense else self.height, -1)
        self.sent = _stack_rows([self._by_user(cells) for cells in by_step], self.padding)

    def _by_user(self, cells: Integer[np.ndarray, " cells"]) -> Indices:
        used = cells[self.owner[cells] >= 0]
        return used[np.argsort(self.owner[used], kind="stable")]

    def _senders(self, steps: Integer[np.ndarray, " steps"]) -> Senders:
        cells = self.sent[steps]
        owners = self.owner[cells]
        users = np.unique(owners[owners >= 0])
        rows = self.rows.shape[1] if self.is_dense else len(steps)
        row = self.row_rank[cells] if self.is_dense else np.arange(len(steps))[:, None]
        part = 2 * np.searchsorted(users, owners)[:, None] + np.arange(2)[:, None]
        column = self.column_rank[cells]
        pick = (part * rows + row[:, None]) * self.columns.shape[1] + column[:, None]
        return Senders(users, pick, cells, owners)

    def _kept_cells(self, by_step: Sequence[np.ndarray]) -> Integer[np.ndarray, "steps block"]:
        cells = np.full((self.chain.steps, self.chain.block), self.padding)
        for step, kept in enumerate(by_step):
            cells[step, : len(kept)] = kept
        return cells

    def receiver(self, user: int) -> ReceiverTables:
        mask = self.keepers[user]
        columns = np.flatnonzero(mask.any(0))
        if self.is_dense:
            rows = np.flatnonzero(mask.any(1))
            steps = np.zeros(1, int)
            cells = self._kept_cells([np.flatnonzero(mask)])
        else:
            rows = _in_chain_order(mask.any(1))
            steps = _pad(rows, self.chain.steps)
            cells = self._kept_cells([row * self.width + np.flatnonzero(mask[row]) for row in rows])
        is_real = cells < self.padding
        pick = np.searchsorted(columns, cells % self.width)
        if self.is_dense:
            pick += np.searchsorted(rows, cells // self.width) * self.most_columns

        current = self._senders(steps)
        previous = self._senders((np.roll(steps, -1) - 1) % len(self.sent))
        first_own = np.argmax(current.owners == user, axis=1)
        own = (first_own[:, None] + np.arange(self.chain.block)) * is_real
        own = np.minimum(own, self.sent.shape[1] - 1)
        follows = steps == (np.roll(steps, 1) + 1) % self.height
        linked = follows & is_real[:, 0] & np.roll(is_real[:, 0], 1)
        return ReceiverTables(
            np.array(user),
            steps,
            rows,
            columns,
            pick * is_real,
            cells,
            own,
            linked,
            current,
            previous,
        )


def _over_receivers(*tables: np.ndarray) -> Shaped[np.ndarray, "receivers ..."]:
    if tables[0].dtype == bool:
        return np.stack(tables)
    # Only lists of indices differ in length from one receiver to the next.
    return _stack_rows(tables) if tables[0].ndim == 1 else np.stack(tables).astype(np.int32)


@lru_cache(maxsize=64)
def layout_of(uplink: Uplink, whole_grid: bool = False) -> Layout:
    """The index tables of the receivers whose chain `chain_of` gives."""
    chain = chain_of(uplink, whole_grid)
    builder = _Builder(oriented_owner(uplink), uplink.scheme.Q, chain, whole_grid)
    each_receiver = [builder.receiver(user) for user in range(len(builder.keepers))]
    receivers = jax.tree.map(_over_receivers, *each_receiver)
    rectangle = builder.most_columns * (receivers.rows.shape[1] if builder.is_dense else 1)
    keeps_rectangle = chain.block == rectangle and (receivers.pick == np.arange(rectangle)).all()
    return Layout(chain, builder.rows, builder.columns, receivers, bool(keeps_rectangle))
