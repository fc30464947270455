"""Belief propagation on one LDPC word, a layer at a time.

It is the exact sum-product rule, written on odds, P(0) / P(1), so that it needs no logarithm. A
check turns each bit's odds v into t = (v - 1) / (v + 1). With T the product of the other bits' t,
it answers with the odds (1 + T) / (1 - T).

Each edge of the base graph keeps its own copy of its column's belief, in the order of its checks.
A layer so reads one slice from the last edge that saw each column, and writes in one piece.
"""

from collections import Counter
from collections.abc import Iterator
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Integer, UInt8

from otfsjax._base.types import AnyArray
from otfsjax._coding.graph import Graph
from otfsjax._linalg.products import take

MOST_ROUNDS = 10  # they do what 20 rounds do that take all checks at once
SETTLED_DOUBT = 0.01  # it stops sooner, once it expects no more wrong bits than this
# These keep float32 from overflowing, and from dividing by zero.
STRONGEST_LLR, STRONGEST_ODDS, SUREST_CHECK, LEAST_T = 20.0, 1e30, 1 - 2**-20, 1e-8


def _starts(
    Z: int, rows: Integer[np.ndarray, " chosen"], shifts: Integer[np.ndarray, " chosen"]
) -> Integer[np.ndarray, " chosen"]:
    """Where these rotations of these rows start, once each row is laid out twice."""
    return (2 * Z * rows + shifts % Z).astype(np.uint32)


class _Layers(NamedTuple):
    first: Integer[AnyArray, "*layers"]  # edge
    starts: Integer[AnyArray, "*layers degree"]  # of the beliefs that each edge reads


class _Schedule(NamedTuple):
    """The edges in the order of their turns. Layers of few edges go first, as they learn most."""

    degrees: list[int]  # the edges of each layer
    columns: Integer[np.ndarray, " edges"]
    shifts: Integer[np.ndarray, " edges"]
    previous: Integer[np.ndarray, " edges"]  # the edge of the same column whose turn came before
    last: Integer[np.ndarray, " message_columns"]  # the edge that ends a round, for each

    @classmethod
    def of(cls, graph: Graph, count: int) -> "_Schedule":
        layers = sorted(graph.layers()[:count], key=lambda layer: len(layer.columns))
        columns, shifts = np.hstack(layers)
        by_column = [np.flatnonzero(columns == column) for column in np.unique(columns)]
        previous = np.empty_like(columns)
        for edges in by_column:
            previous[edges] = np.roll(edges, 1)
        last = np.array([edges[-1] for edges in by_column[: graph.message_columns]])
        return cls([len(layer.columns) for layer in layers], columns, shifts, previous, last)

    def by_degree(self, Z: int) -> Iterator[_Layers]:
        """A scan needs layers of one shape."""
        starts = _starts(Z, self.previous, self.shifts - self.shifts[self.previous])
        first = 0
        for degree, count in Counter(self.degrees).items():
            edges = np.arange(first, first + count * degree, dtype=np.uint32).reshape(count, degree)
            yield _Layers(edges[:, 0], starts[edges])
            first += edges.size


class _Edges(NamedTuple):
    beliefs: Float[Array, "edges 2 Z"]  # twice over, so that any rotation is one slice
    answers: Float[Array, "edges Z"]  # of the checks


class _State(NamedTuple):
    edges: _Edges
    rounds: Integer[Array, ""]
    doubt: Float[Array, ""]  # the wrong bits that the beliefs let one expect in the message


def _twice(rows: Float[Array, "rows Z"]) -> Float[Array, "rows 2 Z"]:
    return jnp.broadcast_to(rows[:, None], (len(rows), 2, rows.shape[1]))


def _rotated(
    twice: Float[Array, "rows 2 Z"], starts: Integer[AnyArray, " chosen"]
) -> Float[Array, "chosen Z"]:
    Z = twice.shape[-1]
    return jax.vmap(lambda start: lax.dynamic_slice_in_dim(twice.ravel(), start, Z))(starts)


def _answers(odds: Float[Array, "degree Z"]) -> Float[Array, "degree Z"]:
    t = jnp.where(odds == 1, LEAST_T, (odds - 1) / (odds + 1))
    of_all = SUREST_CHECK * reduce(jnp.multiply, t)[None]
    return (t + of_all) / (t - of_all)


def _after_layer(edges: _Edges, layer: _Layers) -> tuple[_Edges, None]:
    first, starts = layer
    earlier_answers = lax.dynamic_slice_in_dim(edges.answers, first, len(starts))
    odds = _rotated(edges.beliefs, starts) / earlier_answers
    answers = _answers(odds)
    beliefs = jnp.clip(odds * answers, 1 / STRONGEST_ODDS, STRONGEST_ODDS)
    put = partial(lax.dynamic_update_slice_in_dim, start_index=first, axis=0)
    return _Edges(put(edges.beliefs, _twice(beliefs)), put(edges.answers, answers)), None


def _after_round(schedule: _Schedule, state: _State) -> _State:
    edges = state.edges
    for layers in schedule.by_degree(Z=edges.answers.shape[1]):
        edges, _ = lax.scan(_after_layer, edges, layers)
    odds = take(edges.beliefs, schedule.last)[:, 0]
    return _State(edges, state.rounds + 1, (jnp.minimum(odds, 1) / (1 + odds)).sum())


def _goes_on(state: _State) -> Bool[Array, ""]:
    return (state.rounds < MOST_ROUNDS) & (state.doubt > SETTLED_DOUBT)


def decoded(
    graph: Graph, layers: int, llrs: Float[Array, "columns Z"]
) -> UInt8[Array, "message_columns Z"]:
    """From float32 LLRs of a word, as far as its first ``layers`` reach."""
    schedule = _Schedule.of(graph, layers)
    odds = jnp.exp(jnp.clip(llrs, -STRONGEST_LLR, STRONGEST_LLR))
    beliefs = _rotated(_twice(odds), _starts(graph.Z, schedule.columns, schedule.shifts))
    edges = _Edges(_twice(beliefs), jnp.ones_like(beliefs))
    start = _State(edges, rounds=jnp.int32(0), doubt=jnp.float32(jnp.inf))
    end = lax.while_loop(_goes_on, partial(_after_round, schedule), start)
    unshifted = _starts(graph.Z, schedule.last, -schedule.shifts[schedule.last])
    # A tie gives a one, since the word of all zeros would pass its CRC.
    return (~(_rotated(end.edges.beliefs, unshifted) > 1)).astype(jnp.uint8)
