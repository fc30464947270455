"""Loops of unknown length that suit a batch.

Under ``vmap``, JAX holds each member that has finished by copying the whole state in every turn.
"""

from collections.abc import Callable
from functools import partial, wraps
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool, PyTree, Shaped

from otfsjax._base.types import Output, Tree
from otfsjax._linalg.strategy import current_strategy


@custom_vmap
def most_in_batch(value: Shaped[Array, ""]) -> Shaped[Array, ""]:
    """The largest count or flag over every ``vmap`` around this call. It has no derivative."""
    return value


@most_in_batch.def_vmap
def _most_along_axis(size: int, batched: list[bool], values: Array) -> tuple[Array, bool]:
    return most_in_batch(values.max(initial=0)), False


class _Running(NamedTuple):
    state: PyTree
    is_open: Bool[Array, ""]
    found: PyTree


def result_of_loop(
    goes_on: Callable[[Tree], Bool[Array, ""]],
    step: Callable[[Tree], Tree],
    start: Tree,
    result: Callable[[Tree], Output],
) -> Output:
    """``result(while_loop(goes_on, step, start))``.

    In a batch, all members step on until the last has finished, and only their results are held.
    """
    if not current_strategy().batched:
        return result(lax.while_loop(goes_on, step, start))

    @wraps(goes_on)  # the benchmarks know a loop by the name of its condition
    def any_goes_on(running: _Running) -> Bool[Array, ""]:
        return most_in_batch(running.is_open)

    def step_all(running: _Running) -> _Running:
        state = step(running.state)
        found = jax.tree.map(partial(jnp.where, running.is_open), result(state), running.found)
        return _Running(state, running.is_open & goes_on(state), found)

    running = _Running(start, goes_on(start), result(start))
    return lax.while_loop(any_goes_on, step_all, running).found
