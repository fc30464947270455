"""Shortcuts through JAX's internals for a process that traces thousands of tiny programs.

They leave each program's operations as they are. Other versions of JAX go without them.
"""

import jax


def take_shortcuts():
    if jax.__version__ != "0.10.2":
        return
    from jax._src import pjit, util
    from jax._src.interpreters import mlir

    # JAX wraps each new operation in a function, in case it recurs in the program. Few do.
    mlir._uncacheable_primitives.update(p for p, rule in mlir._lowerings.items() if rule.inline)
    mlir.source_info_to_location = lambda *_: mlir.ir.Location.unknown()
    # The traces of jax.numpy's functions recur from test to test, but 2048 last for a few kernels.
    pjit._infer_params_cached = util.weakref_lru_cache(
        lambda *_: pjit.InferParamsCacheEntry(), maxsize=None
    )
