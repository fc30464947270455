"""The devices at hand, their free memory, and kernels compiled for them."""

import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import psutil
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from otfsjax._base.checks import refusal
from otfsjax._engine.cards import unclaimed_bytes
from otfsjax._engine.limits import cpu_quota, memory_limit

_CPU_OPTIONS: dict[str, Any] = {
    "xla_backend_optimization_level": 1,  # runs as fast as the default, and compiles far sooner
    "xla_cpu_prefer_vector_width": 512,
    # Our own threads fill the cores, so XLA should not spread its small loops over them too.
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    # The second pass would drop optimisation barriers before they have kept fusions apart.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander",
}
USABLE_SHARE = 0.8
PROCESS_BYTES = 0.6e9  # Python, JAX and its compiler


@contextmanager
def numerics() -> Iterator[None]:
    """The JAX settings that a study needs, for this thread alone."""
    with (
        jax.enable_x64(True),
        jax.threefry_partitionable(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


def cpu_cores() -> int:
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return math.ceil(min(cores, cpu_quota()))


def free_bytes(device: Any) -> float:
    if device.platform != "cpu":
        # bytes_limit is only JAX's share of the whole card, whoever else is using it.
        stats = device.memory_stats() or {}
        in_use = stats.get("bytes_in_use", 0)
        pooled = stats.get("pool_bytes", in_use)
        return USABLE_SHARE * (
            min(stats.get("bytes_limit", 8e9), pooled + unclaimed_bytes(device)) - in_use
        )
    # A plan counts PROCESS_BYTES itself. Whatever more the process holds is not ours to use.
    held = psutil.Process().memory_info().rss
    most = min(psutil.virtual_memory().available + held, memory_limit())
    return USABLE_SHARE * max(most - max(held - PROCESS_BYTES, 0), 0)


def local_devices(device: str) -> tuple[Any, ...]:
    try:
        return tuple(jax.local_devices(backend=None if device == "auto" else device))
    except (RuntimeError, AssertionError):  # JAX asserts when JAX_PLATFORMS leaves it no backend
        if platforms := os.environ.get("JAX_PLATFORMS"):
            reason = "JAX finds no device there. Unset it, or install a cuda extra."
            raise refusal("JAX_PLATFORMS", platforms, reason) from None
        reason = (
            "JAX finds no such device here. For an NVIDIA GPU, install a cuda extra (cuda13 or "
            "cuda12) and check the driver. Or use device=auto."
        )
        if "SUBMITIT_LOCAL_JOB_ID" in os.environ:
            reason = "submitit_local hides the GPUs unless you set hydra.launcher.gpus_per_node=1."
        raise refusal("device", device, reason) from None


def takes_batches(device: Any) -> bool:
    """A GPU computes a batch at once. A CPU takes its draws in turn, to stay in its cache."""
    return device.platform != "cpu"


@cache
def keeps_barriers(device: Any) -> bool:
    """XLA may rename the pass that drops them, so this asks the compiler itself."""
    if device.platform != "cpu":
        return True
    probe = jax.jit(lambda x: jax.lax.optimization_barrier(x * x) + 1).lower(np.ones(2, "f4"))
    try:
        return "opt-barrier" in (probe.compile(_CPU_OPTIONS).as_text() or "")
    except jax.errors.JaxRuntimeError:
        return False


def sharding(devices: tuple[Any, ...], *axes: str) -> NamedSharding:
    return NamedSharding(Mesh(np.array(devices), ("draws",)), PartitionSpec(*axes))


class Kernel:
    """``function(*static, draw, constants)`` mapped over draws that the devices share out.

    Any thread may use it. It compiles once for each shape of its inputs. Unless it is ``batched``
    it takes the draws in turn and skips those not wanted, so that a short batch is quick.
    """

    def __init__(self, function: Callable, static: tuple, devices: tuple, batched: bool) -> None:
        def over_draws(wanted: jax.Array, draws: Any, constants: Any) -> Any:
            one = jax.jit(lambda draw: function(*static, draw, constants))
            if batched:
                return jax.vmap(one)(draws)
            shapes = one.eval_shape(jax.tree.map(lambda field: field[0], draws))
            blank = jax.tree.map(jnp.zeros_like, shapes)
            return jax.lax.map(
                lambda x: jax.lax.cond(x[0], one, lambda _: blank, x[1]), (wanted, draws)
            )

        split, whole = sharding(devices, "draws"), sharding(devices)
        specs = (split.spec, split.spec, whole.spec)
        self.jitted = jax.jit(
            jax.shard_map(
                over_draws, mesh=split.mesh, in_specs=specs, out_specs=split.spec, check_vma=False
            ),
            in_shardings=(split, split, whole),
        )
        self._options = _CPU_OPTIONS if devices[0].platform == "cpu" else None
        self._compiled: dict[tuple, tuple[Any, int]] = {}
        self._lock = threading.Lock()

    def compiled(self, *inputs: Any) -> tuple[Any, int]:
        """The executable, and the bytes that XLA says one call takes on one device."""
        leaves, structure = jax.tree.flatten(inputs)
        signature = structure, *((leaf.shape, leaf.dtype) for leaf in leaves)
        with self._lock, numerics():
            if signature not in self._compiled:
                lowered = self.jitted.lower(*inputs)
                try:
                    executable = lowered.compile(self._options)
                except jax.errors.JaxRuntimeError as error:
                    # XLA retires options from time to time, and these only tune it.
                    if "option" not in str(error):
                        raise
                    executable = lowered.compile()
                sizes: Any = executable.memory_analysis()
                arrays = sizes.argument_size_in_bytes + sizes.output_size_in_bytes
                self._compiled[signature] = executable, sizes.temp_size_in_bytes + arrays
            return self._compiled[signature]


_kernels, _kernels_lock = lru_cache(maxsize=256)(Kernel), threading.Lock()


def kernel(function: Callable, static: tuple, devices: tuple, batched: bool) -> Kernel:
    """Studies of the same shape get the same kernel, and so share its compilation."""
    with _kernels_lock:  # or two threads could each make one, and compile it twice
        return _kernels(function, static, devices, batched)
