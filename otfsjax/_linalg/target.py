"""What code is being compiled for, and the loops that depend on it.

Whoever traces a kernel sets the target, so the code in between never has to pass it on. Every
target gives the same numbers, up to rounding.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, PyTree

Tree = TypeVar("Tree")
Result = TypeVar("Result")


class Target(NamedTuple):
    # Do everything at once, with batched operations only: right for a GPU.
    batched: bool = False
    differentiable: bool = True
    # The compiler respects optimisation barriers. On a CPU that takes an option of the engine's.
    barriers: bool = False


_target = jax.make_user_context(Target())  # JAX keeps the traces of different targets apart


def current_target() -> Target:
    return _target.value


def compiling_for(target: Target) -> AbstractContextManager[None]:
    return _target(target)


def computed_once(values: Tree) -> Tree:
    """XLA (jaxlib 0.10) would otherwise redo the arithmetic behind these at every use of them."""
    return lax.optimization_barrier(values) if current_target().barriers else values


def each(function: Callable[..., Result], items: PyTree) -> Result:
    """Map over the first axis: all at once, or in turn to stay in cache and save memory."""
    return jax.vmap(function)(items) if current_target().batched else lax.map(function, items)


def each_wanted(
    function: Callable[[Tree], Result], items: PyTree, wanted: Bool[Array, " items"]
) -> Result:
    """Map over the first axis in turn. An item that is not wanted is skipped, and gives zeros."""
    traced_once = jax.jit(function)
    first = jax.tree.map(lambda field: field[0], items)
    zeros = jax.tree.map(jnp.zeros_like, traced_once.eval_shape(first))

    def skipped(_: Tree) -> Result:
        return zeros

    def step(entry: tuple[Bool[Array, ""], Tree]) -> Result:
        is_wanted, item = entry
        return lax.cond(is_wanted, traced_once, skipped, item)

    return lax.map(step, (wanted, items))


def users_target() -> Target:
    """For a function that users may put under any transformation, on their default device."""
    return Target(batched=jax.default_backend() != "cpu")
