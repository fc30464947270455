"""Belief propagation on one LDPC word, a layer at a time.

A word is *columns* of Z bits, each in an array of some *width*. A *layer* is Z checks, and each of
its *edges* takes one column, rotated. ``graph.py`` has the standard's layers.

It is the exact sum-product rule, written on odds, P(0) / P(1), so that it needs no logarithm. A
check turns each bit's odds v into t = (v - 1) / (v + 1). With T the product of the other bits' t,
it answers with the odds (1 + T) / (1 - T).

Each edge of the base graph keeps its own copy of its column's beliefs, in the order of its checks.
A layer so reads one slice from the last edge that saw each of its columns, and writes in one piece.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Integer

from otfsjax._coding.beliefs import Beliefs, Index, Rows, blank_beliefs, read_rotated, write_rows
from otfsjax._coding.schedule import MOST_ROUNDS, Layers, Schedule
from otfsjax._linalg.loops import most_in_batch, result_of_loop
from otfsjax._linalg.products import row_of, take

SETTLED_DOUBT = 0.01  # it stops before the last round, once it expects no more wrong bits than this
STALLED_CHANGE = 0.002  # or once a round changes that number by less than this share
# These keep float32 from overflowing, and from dividing by zero.
STRONGEST_LLR, STRONGEST_ODDS, SUREST_CHECK, LEAST_T = 20.0, 1e30, 1 - 2**-20, 1e-8

WordLlrs = Float[Array, "columns width"]
DecodedLlrs = Float[Array, "decoded_columns width"]


class _Edges(NamedTuple):
    beliefs: Beliefs
    answers: Rows  # of the checks


class _State(NamedTuple):
    edges: _Edges
    rounds: Integer[Array, ""]
    doubt: Float[Array, ""]  # the wrong bits that the beliefs let one expect in the message
    is_stalled: Bool[Array, ""]


def _within_one(t: Rows) -> Rows:
    """Bound t = tanh(LLR / 2). A GPU's inexact division can exceed 1, and make odds negative."""
    return jnp.clip(t, -1, 1)


def _update_odds(beliefs: Rows, earlier_answers: Rows) -> tuple[Rows, Rows]:
    odds = beliefs / earlier_answers
    t = jnp.where(odds == 1, LEAST_T, _within_one((odds - 1) / (odds + 1)))
    of_all = SUREST_CHECK * reduce(jnp.multiply, t)[None]
    answers = (t + of_all) / (t - of_all)
    return jnp.clip(odds * answers, 1 / STRONGEST_ODDS, STRONGEST_ODDS), answers


def _update_llrs(beliefs: Rows, earlier_answers: Rows) -> tuple[Rows, Rows]:
    llrs, strongest = beliefs - earlier_answers, math.log(STRONGEST_ODDS)
    is_own = np.eye(len(llrs), dtype=bool)[..., None]
    of_others = jnp.where(is_own, 1, _within_one(jnp.tanh(llrs / 2))[None]).prod(1)
    answers = 2 * jnp.arctanh(SUREST_CHECK * of_others)
    return jnp.clip(llrs + answers, -strongest, strongest), answers


class _Domain(NamedTuple):
    """The form in which beliefs are kept."""

    neutral: float
    of_llrs: Callable[[Array], Array]
    to_llrs: Callable[[Array], Array]
    to_odds: Callable[[Array], Array]
    update: Callable[[Rows, Rows], tuple[Rows, Rows]]  # a layer's beliefs, and its checks' answers
    is_differentiable: bool


_ODDS = _Domain(1.0, jnp.exp, jnp.log, jnp.asarray, _update_odds, is_differentiable=False)
# The same rule, more slowly. On odds its derivative would overflow, and cancel, in float32.
_LLRS = _Domain(0.0, jnp.asarray, jnp.asarray, jnp.exp, _update_llrs, is_differentiable=True)


def _after_layer(
    domain: _Domain,
    Z: Index,
    layers: Layers,
    rounds: Integer[Array, ""],
    layer: Integer[Array, ""],
    edges: _Edges,
) -> _Edges:
    first, starts = row_of((layers.first, row_of(layers.starts, jnp.minimum(rounds, 1))), layer)
    earlier_answers = lax.dynamic_slice_in_dim(edges.answers, first, len(starts))
    beliefs = read_rotated(edges.beliefs, starts, Z, edges.answers.shape[1])
    beliefs, answers = domain.update(beliefs, earlier_answers)
    return _Edges(
        write_rows(edges.beliefs, beliefs, first, Z),
        lax.dynamic_update_slice_in_dim(edges.answers, answers, first, axis=0),
    )


def _is_used(schedule: Schedule, width: int) -> Bool[Array, "1 width"]:
    return jnp.arange(width, dtype=schedule.Z.dtype)[None] < schedule.Z


def _after_round(domain: _Domain, schedule: Schedule, state: _State) -> _State:
    """It may take unsent layers too. They do no harm, since no edge reads their beliefs."""
    edges, width = state.edges, state.edges.answers.shape[1]
    for layers in schedule.by_degree:
        step = partial(_after_layer, domain, schedule.Z, layers, state.rounds)
        if domain.is_differentiable:  # JAX runs only a loop of a fixed length backwards
            edges = lax.fori_loop(0, len(layers.first), step, edges)
        else:
            edges = lax.fori_loop(np.uint32(0), most_in_batch(layers.sent), step, edges)
    odds = domain.to_odds(take(edges.beliefs, schedule.last_edges)[:, :width])
    doubt = jnp.sum(jnp.minimum(odds, 1) / (1 + odds), where=_is_used(schedule, width))
    is_stalled = (abs(doubt - state.doubt) < STALLED_CHANGE * doubt) & schedule.may_stall
    return _State(edges, state.rounds + 1, doubt, is_stalled)


def _goes_on(state: _State) -> Bool[Array, ""]:
    return (state.rounds < MOST_ROUNDS) & (state.doubt > SETTLED_DOUBT) & ~state.is_stalled


def _start(domain: _Domain, schedule: Schedule, llrs: WordLlrs) -> _State:
    columns, width = llrs.shape
    heard = domain.of_llrs(jnp.clip(llrs, -STRONGEST_LLR, STRONGEST_LLR))
    blank = blank_beliefs(schedule.edges + columns, heard, domain.neutral)
    beliefs = write_rows(blank, heard, np.uint32(schedule.edges), schedule.Z)
    edges = _Edges(beliefs, answers=jnp.full((schedule.edges, width), domain.neutral, llrs.dtype))
    return _State(edges, jnp.int32(0), jnp.array(jnp.inf, llrs.dtype), jnp.bool(False))


def _decoded_llrs(columns: int, domain: _Domain, schedule: Schedule, state: _State) -> DecodedLlrs:
    beliefs, width = state.edges.beliefs, state.edges.answers.shape[1]
    llrs = domain.to_llrs(read_rotated(beliefs, schedule.to_columns[:columns], schedule.Z, width))
    return jnp.where(_is_used(schedule, width), llrs, STRONGEST_LLR)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def decode_word(columns: int, schedule: Schedule, llrs: WordLlrs) -> DecodedLlrs:
    """From a word's LLRs to the decoder's beliefs in its first columns, as LLRs too."""
    one_round = partial(_after_round, _ODDS, schedule)
    start = _start(_ODDS, schedule, llrs)
    return result_of_loop(
        _goes_on, one_round, start, partial(_decoded_llrs, columns, _ODDS, schedule)
    )


@decode_word.defjvp
def _decode_word_jvp(
    columns: int, primals: tuple[Schedule, WordLlrs], tangents: tuple[Schedule, WordLlrs]
) -> tuple[DecodedLlrs, DecodedLlrs]:
    """The same rounds in loops of a fixed length, which JAX can run backwards."""
    schedule, llrs = primals

    @jax.checkpoint
    def one_round(state: _State, _: None) -> tuple[_State, None]:
        after = _after_round(_LLRS, schedule, state)
        return jax.tree.map(partial(jnp.where, _goes_on(state)), after, state), None

    def decode(llrs: WordLlrs) -> DecodedLlrs:
        end, _ = lax.scan(one_round, _start(_LLRS, schedule, llrs), length=MOST_ROUNDS)
        return _decoded_llrs(columns, _LLRS, schedule, end)

    return jax.jvp(decode, (llrs,), tangents[1:])
