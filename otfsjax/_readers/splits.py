"""What a column's values do to a table's rows: whether they split links into copies of themselves.

A link is one user at one antenna in one draw. A part is the rows of a link that share a value.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Num


def rank_combinations(*labels: Num[np.ndarray, " rows"] | list[float]) -> Int[np.ndarray, " rows"]:
    """Each row's rank among the distinct combinations of the labels, in rising order."""
    ranks = np.zeros(len(labels[0]), int)
    for label in labels:
        minor = np.unique(label, return_inverse=True)[1]
        ranks = np.unique(ranks * (minor.max() + 1) + minor, return_inverse=True)[1]
    return ranks


def first_rows(labels: Int[np.ndarray, " rows"]) -> Int[np.ndarray, " labels"]:
    """The row in which each distinct label first stands."""
    return np.unique(labels, return_index=True)[1]


def _count(*labels: Num[np.ndarray, " rows"]) -> int:
    return int(rank_combinations(*labels).max()) + 1


def _runs(labels: Int[np.ndarray, " rows"]) -> int:
    return 1 + int(np.count_nonzero(np.diff(labels)))


class Arrivals(NamedTuple):
    """On which link each row's path arrives, how late, and with what shift."""

    sender: Int[np.ndarray, " rows"]  # a number for each user in each draw
    link: Int[np.ndarray, " rows"]
    delay: Float[np.ndarray, " rows"]
    doppler: Num[np.ndarray, " rows"]


class Split:
    """The parts into which one column's values split the links."""

    def __init__(self, cells: list[str], arrivals: Arrivals) -> None:
        number_of = {cell: number for number, cell in enumerate(dict.fromkeys(cells))}
        self.value_count = len(number_of)
        self._value = np.array([number_of[cell] for cell in cells])
        self._sender, self._link, self._delay, self._doppler = arrivals
        self._part = rank_combinations(self._link, self._value)
        self._rows_in_part = np.bincount(self._part)
        self._parts_in_link = np.bincount(self._link[first_rows(self._part)])

    @cached_property
    def exists(self) -> bool:
        return bool(self._parts_in_link.max() > 1)

    @cached_property
    def has_single_rows(self) -> bool:
        """Whether every part is one row, as under a column that numbers the paths."""
        return bool(self._rows_in_part.max() == 1)

    @cached_property
    def is_shared(self) -> bool:
        """Whether values recur from sender to sender, as receivers' names do."""
        return _count(self._sender, self._value) > self.value_count

    @cached_property
    def is_full(self) -> bool:
        """Whether every link has every value."""
        return bool((self._parts_in_link == self.value_count).all())

    @cached_property
    def is_in_blocks(self) -> bool:
        """Whether the senders start anew as the value changes, as in files that were joined."""
        is_by_delay = (np.diff(self._delay) >= 0).all() and self._delay[-1] > self._delay[0]
        if is_by_delay and not self.has_single_rows:
            return False  # sorting mixes the senders too
        is_broken = _runs(self._sender) > self._sender.max() + 1
        return is_broken and _runs(self._value) < _count(self._sender, self._value)

    @cached_property
    def is_in_runs(self) -> bool:
        """Whether the rows of each sender and value stand together."""
        pairs = rank_combinations(self._sender, self._value)
        return _runs(pairs) == pairs.max() + 1

    @cached_property
    def is_grid(self) -> bool:
        """Whether every link has every value, in several rows."""
        return self.is_full and self._rows_in_part.min() > 1

    @cached_property
    def has_copies(self) -> bool:
        """Whether all parts of a link list the same delays and Doppler shifts."""
        path = rank_combinations(self._link, self._delay, self._doppler)
        parts_with_path = np.bincount(path[first_rows(rank_combinations(path, self._part))])
        return bool((parts_with_path[path] == self._parts_in_link[self._link]).all())

    @cached_property
    def starts_alike(self) -> bool:
        """Whether all parts of a link spread out from one delay, as synchronised links do."""
        first = np.full(len(self._rows_in_part), np.inf)
        np.minimum.at(first, self._part, self._delay)
        is_spread = (self._delay > first[self._part]).any()
        return is_spread and _count(self._link, first[self._part]) == self._link.max() + 1

    def tells_apart(self, labels: Int[np.ndarray, " rows"]) -> bool:
        """Whether labels that recur within links do so only from part to part."""
        return _count(self._link, labels) < _count(self._part, labels) == len(labels)
