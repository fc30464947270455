"""Compiled kernels as bytes, so that a later process neither traces nor compiles them."""

import pickle
import threading
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax
import numpy as np
from jax.experimental import serialize_executable
from jaxtyping import PyTree

from otfsjax._engine.devices import Devices
from otfsjax._engine.store import Store
from otfsjax._linalg.factors import cholesky

_this_thread = threading.local()


class Compiled(NamedTuple):
    executable: jax.stages.Compiled
    call_bytes: int  # what XLA says one call takes on one device


@cache
def _watch_jaxs_cache() -> None:
    def note(event: str, **_: object) -> None:
        if event == "/jax/compilation_cache/cache_hits":
            _this_thread.has_hit = True

    jax.monitoring.register_event_listener(note)


@cache
def _link_lapack() -> None:
    """JAX looks up LAPACK's routines when it first lowers one. Until then, a call would crash."""
    square = jax.ShapeDtypeStruct((1, 1), np.float32)
    jax.jit(cholesky).trace(square).lower(lowering_platforms=("cpu",))


def _load(content: bytes, devices: Devices, inputs: tuple[PyTree, ...]) -> Compiled:
    _link_lapack()
    code, outputs, call_bytes = pickle.loads(content)
    executable = serialize_executable.deserialize_and_load(
        code, jax.tree.structure((inputs, {})), outputs, devices[0].client, devices
    )
    return Compiled(executable, call_bytes)


def load_or_compile(
    store: Store,
    key: str,
    compile: Callable[[], Compiled],
    devices: Devices,
    inputs: tuple[PyTree, ...],
) -> Compiled:
    if content := store.read(key):
        return _load(content, devices, inputs)
    _watch_jaxs_cache()
    _this_thread.has_hit = False
    compiled = compile()
    # What JAX has loaded from its own cache would be written without its machine code.
    if not _this_thread.has_hit:
        try:
            code, _, outputs = serialize_executable.serialize(compiled.executable)
        except NotImplementedError:  # JAX may pass a large constant as a hidden argument
            return compiled
        store.write(key, pickle.dumps((code, outputs, compiled.call_bytes)))
    return compiled
