"""How a kernel is to be compiled, and the loops that depend on that.

Whoever traces a kernel sets the strategy, so the code in between never has to pass it on. Every
strategy gives the same numbers, up to rounding.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, PyTree

from otfsjax._base.types import Output, Tree


class Strategy(NamedTuple):
    # Do everything at once, with batched operations only: right for a GPU.
    batched: bool = False
    differentiable: bool = True
    # The compiler respects optimisation barriers. On a CPU that takes an option of the engine's.
    barriers: bool = False
    # Though batched, take the SNRs in turn, since even one draw is too large with all of them.
    frugal: bool = False
    # The kernel takes so little of a job's time that it should rather compile soon than run fast.
    brief: bool = False


_strategy = jax.make_user_context(Strategy())  # JAX keeps the traces of different strategies apart


def current_strategy() -> Strategy:
    return _strategy.value


def compiling_with(strategy: Strategy) -> AbstractContextManager[None]:
    return _strategy(strategy)


def compute_once(values: Tree) -> Tree:
    """The values behind a barrier, or XLA (jaxlib 0.10) would recompute them at every use."""
    return lax.optimization_barrier(values) if current_strategy().barriers else values


def each(function: Callable[..., Output], items: PyTree) -> Output:
    """Map over the first axis: all at once, or in turn to stay in cache and save memory."""
    return jax.vmap(function)(items) if current_strategy().batched else lax.map(function, items)


def sum_over(function: Callable[..., Array], items: PyTree) -> Array:
    """The sum over the first axis. In turn, no more than one term is held at a time."""
    if current_strategy().batched:
        return jax.vmap(function)(items).sum(0)
    traced_once = jax.jit(function)
    zeros = jnp.zeros_like(traced_once.eval_shape(jax.tree.map(lambda field: field[0], items)))
    total, _ = lax.scan(lambda total, item: (total + traced_once(item), None), zeros, items)
    return total


def each_wanted(
    function: Callable[[Tree], Output], items: PyTree, wanted: Bool[Array, " items"]
) -> Output:
    """Map over the first axis, as `each` does. An item that is not wanted gives zeros."""
    strategy = current_strategy()
    if strategy.batched and not strategy.frugal:
        return _wanted_together(function, items, wanted)
    return _wanted_in_turn(function, items, wanted)


def _wanted_together(
    function: Callable[[Tree], Output], items: PyTree, wanted: Bool[Array, " items"]
) -> Output:
    """Vectorise, with a wanted item in place of each other one, which could prolong a loop."""

    def where_wanted(values: Array, others: Array) -> Array:
        return jnp.where(jnp.expand_dims(wanted, range(1, values.ndim)), values, others)

    first_wanted = jnp.argmax(wanted)
    items = jax.tree.map(lambda field: where_wanted(field, field[first_wanted][None]), items)
    found = jax.vmap(function)(items)
    return jax.tree.map(lambda field: where_wanted(field, jnp.zeros_like(field)), found)


def _wanted_in_turn(
    function: Callable[[Tree], Output], items: PyTree, wanted: Bool[Array, " items"]
) -> Output:
    """Loop, and skip the items that are not wanted. On a GPU, the host waits for each decision."""
    traced_once = jax.jit(function)
    first = jax.tree.map(lambda field: field[0], items)
    zeros = jax.tree.map(jnp.zeros_like, traced_once.eval_shape(first))

    def skip(_: Tree) -> Output:
        return zeros

    def step(entry: tuple[Bool[Array, ""], Tree]) -> Output:
        is_wanted, item = entry
        return lax.cond(is_wanted, traced_once, skip, item)

    return lax.map(step, (wanted, items))


def users_strategy() -> Strategy:
    """The strategy of a public function, which may be put under any transformation."""
    return Strategy(batched=jax.default_backend() != "cpu")
