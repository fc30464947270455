"""Functions of one draw, compiled for a batch on the devices."""

import threading
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import cache, lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Bool, PyTree

from otfsjax._engine import crowding
from otfsjax._engine.devices import Devices
from otfsjax._engine.executables import Compiled, load_or_compile
from otfsjax._engine.identity import key_of_work
from otfsjax._engine.stack import call_with_room
from otfsjax._engine.store import Store
from otfsjax._linalg.strategy import Strategy, compiling_with, each_wanted

# Tuned on jaxlib 0.10.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_backend_optimization_level": 1,  # runs as fast as the default, and compiles far sooner
    "xla_cpu_prefer_vector_width": 512,  # it acts only on processors with AVX-512
    # Our own threads fill the cores, so XLA should not spread its small loops over them too.
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    # The second pass would drop optimisation barriers before they have kept fusions apart.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander",
}
if jax.__version_info__[:2] == (0, 11):
    # Large FFTs wait there for XLA's pool of threads, and hang once every thread is in one.
    _CPU_OPTIONS["xla_cpu_multi_thread_eigen"] = False

# The older code generator takes 40% less time, and most code 5% to 20% more. JAX 0.11 lacks it.
_BRIEF_OPTIONS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}

# Measured on an H100 with jaxlib 0.11. A kernel's size is known only once it is compiled, so
# compiling one that proves too large must cost little.
_GPU_OPTIONS: dict[str, Any] = {
    # The autotuner runs products at their full size, and keeps that memory from other processes.
    "xla_gpu_autotune_level": 0,
    "xla_gpu_enable_triton_gemm": False,  # untuned, cuBLAS is quicker
    "xla_disable_hlo_passes": "rematerialization",  # a smaller batch saves memory more cheaply
}


def _cpu_options(strategy: Strategy) -> dict[str, Any]:
    """XLA's options on a CPU, without optimisation if JAX's switch for quick compiling is on."""
    is_quick = jax.config.values.get("jax_disable_most_optimizations")
    options = _CPU_OPTIONS | (_BRIEF_OPTIONS if strategy.brief else {})
    return options | ({"xla_backend_optimization_level": 0} if is_quick else {})


@contextmanager
def numerics() -> Iterator[None]:
    """The JAX settings that a job needs, for this thread alone."""
    with (
        jax.enable_x64(True),
        jax.threefry_partitionable(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


def takes_batches(device: jax.Device) -> bool:
    """Whether the device computes a batch at once. A CPU takes draws in turn, to stay in cache."""
    return device.platform != "cpu"


@cache
def keeps_barriers(device: jax.Device) -> bool:
    """Whether optimisation barriers survive. XLA may rename the pass that drops them, so try."""
    if device.platform != "cpu":
        return True
    probe = jax.jit(lambda x: jax.lax.optimization_barrier(x * x) + 1).lower(np.ones(2, "f4"))
    try:
        return "opt-barrier" in (probe.compile(_CPU_OPTIONS).as_text() or "")
    except jax.errors.JaxRuntimeError:
        return False


def sharding(devices: Devices, *axes: str) -> NamedSharding:
    return NamedSharding(Mesh(np.array(devices), ("draws",)), PartitionSpec(*axes))


def _over_draws(
    function: Callable[..., PyTree],
    strategy: Strategy,
    wanted: Bool[Array, " draws"],
    draws: PyTree,
    shared: PyTree,
) -> PyTree:
    """Map the function over the draws. In turn it skips the padding, so a short batch is quick."""

    def one(draw: PyTree) -> PyTree:
        return function(draw, shared)

    with compiling_with(strategy):
        return (
            jax.vmap(jax.jit(one))(draws) if strategy.batched else each_wanted(one, draws, wanted)
        )


def _signature(inputs: tuple[PyTree, ...]) -> Hashable:
    leaves, structure = jax.tree.flatten(inputs)
    return structure, *((leaf.shape, leaf.dtype) for leaf in leaves)


class Kernel:
    """``function(*static, draw, shared)`` mapped over draws that the devices share out.

    Any thread may use it. It compiles once for each shape of its inputs, unless the store has that.
    """

    def __init__(
        self,
        function: Callable[..., PyTree],
        static: tuple[Hashable, ...],
        devices: Devices,
        strategy: Strategy,
        store: Store | None = None,
    ) -> None:
        self._work, self._devices, self._store = (function, static, strategy), devices, store
        split = sharding(devices, "draws")
        whole = sharding(devices)
        on_each_device = jax.shard_map(
            partial(_over_draws, partial(function, *static), strategy),
            mesh=split.mesh,
            in_specs=(split.spec, split.spec, whole.spec),
            out_specs=split.spec,
            check_vma=False,
        )
        self.jitted = jax.jit(on_each_device, in_shardings=(split, split, whole))
        self._options = _cpu_options(strategy) if devices[0].platform == "cpu" else _GPU_OPTIONS
        self._compiled: dict[Hashable, Compiled] = {}
        self._lock = threading.Lock()

    def compiled(self, *inputs: PyTree) -> Compiled:
        signature = _signature(inputs)
        with self._lock, numerics():
            if signature not in self._compiled:
                crowding.make_room()
                self._compiled[signature] = self._load_or_compile(inputs)
            return self._compiled[signature]

    def start_compiling(self, pool: Executor, *inputs: PyTree) -> PyTree:
        """The shapes of the outputs. If it takes the compiler, that is left to the pool."""
        with numerics():
            if _signature(inputs) in self._compiled or self._is_stored(inputs):
                return self.compiled(*inputs).executable.out_info
            outputs = call_with_room(self.jitted.eval_shape, *inputs)
        pool.submit(self.compiled, *inputs)
        return outputs

    def _is_stored(self, inputs: tuple[PyTree, ...]) -> bool:
        return self._store is not None and self._key(inputs) in self._store

    def _key(self, inputs: tuple[PyTree, ...]) -> str | None:
        """Its entry in the store, if it can have one."""
        if self._store is None:
            return None
        leaves, structure = jax.tree.flatten(inputs)
        types = [(aval.shape, aval.dtype.name, aval.weak_type) for aval in map(jax.typeof, leaves)]
        return key_of_work(self._devices, self._work, self._options, structure, types)

    def _load_or_compile(self, inputs: tuple[PyTree, ...]) -> Compiled:
        key, compile = self._key(inputs), partial(self._compile, inputs)
        if self._store is None or key is None:
            return compile()
        return load_or_compile(self._store, key, compile, self._devices, inputs)

    def _compile(self, inputs: tuple[PyTree, ...]) -> Compiled:
        lowered = call_with_room(self.jitted.lower, *inputs)
        try:
            executable = lowered.compile(self._options)
        except jax.errors.JaxRuntimeError as error:
            # XLA retires options from time to time, and these only tune it.
            if "option" not in str(error):
                raise
            executable = lowered.compile()
        sizes = executable.memory_analysis()
        assert sizes is not None
        arrays = sizes.argument_size_in_bytes + sizes.output_size_in_bytes
        return Compiled(executable, sizes.temp_size_in_bytes + arrays)


@crowding.cleared_when_crowded
@lru_cache(maxsize=256)
def _kernels(
    function: Callable[..., PyTree],
    static: tuple[Hashable, ...],
    devices: Devices,
    strategy: Strategy,
    store: Store | None,
    structure: Hashable,
) -> Kernel:
    """The cache of kernels. What is shared can hold static fields, so its structure is a key."""
    return Kernel(function, static, devices, strategy, store)


_kernels_lock = threading.Lock()


def kernel(
    function: Callable[..., PyTree],
    static: tuple[Hashable, ...],
    devices: Devices,
    strategy: Strategy,
    shared: PyTree = None,
    *,
    store: Store | None = None,
) -> Kernel:
    """The function's kernel, which all jobs of the same shape share."""
    with _kernels_lock:  # or two threads could each make one, and compile it twice
        return _kernels(function, static, devices, strategy, store, jax.tree.structure(shared))
