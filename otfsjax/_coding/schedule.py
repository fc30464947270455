"""The order in which the decoder takes a graph's edges, and where each reads. Imports no JAX."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Integer

from otfsjax._base.types import AnyArray
from otfsjax._coding.graph import Graph


class Layers(NamedTuple):
    """All that have one number of edges, which gives them one shape."""

    sent: Integer[AnyArray, ""]  # only so many, the first, check bits that are sent
    first: Integer[AnyArray, " layers"]  # edge
    starts: Integer[AnyArray, "layers degree"]  # of the beliefs that each edge reads


class Schedule(NamedTuple):
    """A *start* is where a rotation of a row begins, among rows of twice the graph's width."""

    Z: Integer[AnyArray, ""]
    by_degree: tuple[Layers, ...]  # those of few edges go first, as they learn most
    from_columns: Integer[AnyArray, " edges"]  # the start of each edge in a word
    last_edges: Integer[AnyArray, " message_columns"]  # the last to see each in a round
    to_columns: Integer[AnyArray, " message_columns"]  # the starts there that undo its shift

    @classmethod
    def of(cls, graph: Graph, sent_layers: int) -> "Schedule":
        def starts(rows: np.ndarray, shifts: np.ndarray) -> Integer[np.ndarray, "..."]:
            return (2 * graph.width * rows + shifts % graph.Z).astype(np.uint32)

        layers = graph.layers()
        columns, shifts = np.hstack(layers)
        degrees = np.array([len(layer.columns) for layer in layers])
        layer_of_edge = np.repeat(np.arange(len(layers)), degrees)
        in_turn = np.argsort(degrees[layer_of_edge], kind="stable")
        sent_in_turn = in_turn[layer_of_edge[in_turn] < sent_layers]

        by_column = [sent_in_turn[columns[sent_in_turn] == c] for c in range(graph.columns)]
        previous = np.arange(len(columns))
        for edges in by_column:
            previous[edges] = np.roll(edges, 1)
        reads = starts(previous, shifts - shifts[previous])
        last = np.array([edges[-1] for edges in by_column[: graph.message_columns]], np.uint32)

        by_degree = []
        for degree in np.unique(degrees):
            edges = np.flatnonzero(degrees[layer_of_edge] == degree).reshape(-1, degree)
            sent = np.array((degrees[:sent_layers] == degree).sum(), np.uint32)
            by_degree.append(Layers(sent, edges[:, 0].astype(np.uint32), reads[edges]))
        Z = np.array(graph.Z, np.uint32)
        return cls(Z, tuple(by_degree), starts(columns, shifts), last, starts(last, -shifts[last]))
