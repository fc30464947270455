"""How the public pure functions are compiled, so that a loop over shapes does not fill the memory.

``jax.jit`` keeps a kernel for every shape that it has seen, for as long as its function lives. So
does each eager operation of ``jax.numpy``, whose function never dies: use none on users' arrays.
"""

import itertools
import threading
import time
from collections.abc import Callable, Hashable
from functools import lru_cache, partial, wraps
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from otfsjax._base.types import Output
from otfsjax._engine import crowding
from otfsjax._linalg.strategy import compiling_with, users_strategy

MOST_KEPT = 64  # kernels, of all pure functions together. Each holds some 5 MB
MOST_TRACED = 512  # shapes. JAX keeps about 1 MB of its own functions' traces for each, for ever

_lock = threading.Lock()
_shapes_seen = itertools.count(1)


def is_traced(value: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def as_array(values: Any) -> Array:
    """What ``jnp.asarray`` gives, without compiling for the shape."""
    if isinstance(values, jax.Array):
        return values
    return jnp.asarray(values) if is_traced(values) else jax.device_put(np.asarray(values))


@crowding.cleared_when_crowded
@lru_cache(maxsize=MOST_KEPT)
def _jitted(
    function: Callable[..., Output], static: tuple[Hashable, ...], shapes: Hashable
) -> Callable[..., Output]:
    """A function of its own for these shapes, which takes its kernels with it when it goes."""
    if next(_shapes_seen) % MOST_TRACED == 0:
        jax.clear_caches()
    crowding.make_room()
    return jax.jit(partial(function, *static))


@lru_cache(maxsize=1)
def _make_room_once_in(second: int) -> None:
    crowding.make_room()


def bounded_jit(static: int = 0) -> Callable[[Callable[..., Output]], Callable[..., Output]]:
    """``jax.jit`` under the users' strategy, which keeps only the kernels that were used last.

    The first ``static`` arguments are static.
    """

    def decorate(function: Callable[..., Output]) -> Callable[..., Output]:
        @wraps(function)
        def call(*arguments: Any) -> Output:
            leaves, structure = jax.tree.flatten(arguments[static:])
            shapes = structure, *map(np.shape, leaves)
            if is_traced(leaves):  # vmap compiles for every length of an axis that is hidden here
                _make_room_once_in(int(time.monotonic()))
            with _lock:  # or two threads could each make one, and compile it twice
                jitted = _jitted(function, arguments[:static], shapes)
            with compiling_with(users_strategy()):
                return jitted(*arguments[static:])

        return call

    return decorate
