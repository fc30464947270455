"""The order in which the decoder takes a graph's edges, and where each reads. Imports no JAX."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Integer

from otfsjax._base.types import AnyArray
from otfsjax._coding.graph import Graph

MOST_ROUNDS = 10  # they do the work of 20 rounds that take all checks at once


def decoding_order(degrees: Integer[np.ndarray, " layers"]) -> Integer[np.ndarray, " layers"]:
    """Layers of few edges go first, as they learn most."""
    return np.argsort(degrees, kind="stable")


class Layers(NamedTuple):
    """The layers that have one number of edges, which gives them one shape."""

    sent: Integer[AnyArray, ""]  # only so many, the first, check bits that are sent
    first: Integer[AnyArray, " layers"]  # edge
    starts: Integer[
        AnyArray, "2 layers degree"
    ]  # what each edge reads: in the first round, and later


class Schedule(NamedTuple):
    """The decoder's beliefs have a row for each edge, and then one for each column of the word.

    A *start* is where a rotation of one begins, if each row takes twice the graph's width.
    """

    Z: Integer[AnyArray, ""]
    by_degree: tuple[Layers, ...]  # in the ``decoding_order``
    last_edges: Integer[AnyArray, " message_columns"]  # the last to see each in a round
    to_columns: Integer[AnyArray, " columns"]  # the starts of each column's last beliefs, unshifted
    may_stall: Bool[AnyArray, ""]  # whether a round that changes nothing ends the decoding

    @property
    def edges(self) -> int:
        return sum(layers.starts.size // 2 for layers in self.by_degree)

    @classmethod
    def of(cls, graph: Graph, is_sent: Bool[np.ndarray, " layers"], may_stall: bool) -> "Schedule":
        def starts(rows: np.ndarray, shifts: np.ndarray) -> Integer[np.ndarray, "..."]:
            return (2 * graph.width * rows + shifts % graph.Z).astype(np.uint32)

        layers = graph.layers()
        columns, shifts = np.hstack(layers)
        degrees = np.array([len(layer.columns) for layer in layers])
        layer_of_edge = np.repeat(np.arange(len(layers)), degrees)
        in_turn = decoding_order(degrees[layer_of_edge])
        sent_in_turn = in_turn[is_sent[layer_of_edge[in_turn]]]

        by_column = [sent_in_turn[columns[sent_in_turn] == c] for c in range(graph.columns)]
        previous = np.arange(len(columns))
        for edges in by_column:
            previous[edges] = np.roll(edges, 1)
        later = starts(previous, shifts - shifts[previous])
        at_first = later.copy()
        openers = [edges[0] for edges in by_column if len(edges)]
        at_first[openers] = starts(len(columns) + columns[openers], shifts[openers])
        reads = np.stack([at_first, later])
        last = [edges[-1] if len(edges) else len(columns) + c for c, edges in enumerate(by_column)]
        to_columns = starts(np.array(last), -np.pad(shifts, (0, graph.columns))[last])
        last_edges = np.array(last[: graph.message_columns], np.uint32)

        by_degree = []
        for degree in np.unique(degrees):
            edges = np.flatnonzero(degrees[layer_of_edge] == degree).reshape(-1, degree)
            edges = edges[np.argsort(~is_sent[degrees == degree], kind="stable")]
            sent = np.array(is_sent[degrees == degree].sum(), np.uint32)
            by_degree.append(Layers(sent, edges[:, 0].astype(np.uint32), reads[:, edges]))
        Z = np.array(graph.Z, np.uint32)
        return cls(Z, tuple(by_degree), last_edges, to_columns, np.array(may_stall))
