"""Where a study runs: devices, threads, and kernels compiled for them."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import psutil
import scipy.linalg  # noqa: F401  (loads the BLAS that JAX calls, so that it can be limited)
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from threadpoolctl import threadpool_limits

from otfsjax._checks import refusal
from otfsjax._montecarlo.plan import Plan, plan
from otfsjax._montecarlo.study import Study
from otfsjax._rates.linalg import each
from otfsjax._rates.methods import Solver

_CPU_OPTIONS: dict[str, Any] = {
    "xla_backend_optimization_level": 1,  # runs as fast as the default, and compiles far sooner
    "xla_cpu_prefer_vector_width": 512,
    # Our own threads fill the cores, so XLA should not spread its small loops over them too.
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
USABLE_SHARE = 0.8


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
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _free_bytes(device: Any) -> float:
    if device.platform != "cpu":
        return USABLE_SHARE * (device.memory_stats() or {}).get("bytes_limit", 8e9)
    free = psutil.virtual_memory().available + psutil.Process().memory_info().rss
    with suppress(OSError, ValueError):  # no container, or one without a limit
        free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return USABLE_SHARE * free


def local_devices(device: str) -> tuple[Any, ...]:
    try:
        return tuple(jax.local_devices(backend=None if device == "auto" else device))
    except RuntimeError:
        reason = (
            "JAX finds no such device here. For an NVIDIA GPU, install the cuda extra and check "
            "the driver. Or use device=auto."
        )
        raise refusal("device", device, reason) from None


def solver_for(device: Any, differentiable: bool) -> Solver:
    return Solver(batched=device.platform != "cpu", differentiable=differentiable)


class Machine(NamedTuple):
    devices: tuple[Any, ...]
    solver: Solver
    plan: Plan

    @classmethod
    def of(cls, study: Study, differentiable: bool = False) -> "Machine":
        devices = local_devices(study.device)
        solver = solver_for(devices[0], differentiable)
        sharing = len(devices) if devices[0].platform == "cpu" else 1
        # A gradient keeps every receiver's intermediate results.
        copies = sharing * (2 * study.scheme.Q if differentiable else 1)
        cores = max(cpu_cores() // sharing, 1)
        return cls(devices, solver, plan(study, solver, _free_bytes(devices[0]), cores, copies))

    @property
    def batch(self) -> int:
        """Draws in one call, over all the devices."""
        return self.plan.batch * len(self.devices)

    @property
    def name(self) -> str:
        count = f"{len(self.devices)} x " if len(self.devices) > 1 else ""
        return count + self.devices[0].device_kind

    def share(self, constants: Any) -> Any:
        """Put arrays on every device, once, ahead of the batch loop."""
        with numerics():
            return jax.device_put(constants, NamedSharding(_mesh(self.devices), PartitionSpec()))

    @contextmanager
    def workers(self) -> Iterator[ThreadPoolExecutor]:
        # Small matrices run faster on one BLAS thread. The user's own limit returns afterwards.
        with threadpool_limits(1, user_api="blas"):
            pool = ThreadPoolExecutor(self.plan.threads)
            try:
                yield pool
            finally:
                pool.shutdown(cancel_futures=True)


def _mesh(devices: tuple[Any, ...]) -> Mesh:
    return Mesh(np.array(devices), ("draws",))


class Kernel:
    """``function(draw, constants)`` mapped over a batch of draws that the devices share out.

    Any thread may call it. It compiles once for each shape of its inputs.
    """

    def __init__(
        self, function: Callable[[Any, Any], Any], devices: tuple[Any, ...], batched: bool
    ) -> None:
        def over_draws(draws: Any, constants: Any) -> Any:
            return each(lambda draw: function(draw, constants), draws, batched)

        mesh, split, whole = _mesh(devices), PartitionSpec("draws"), PartitionSpec()
        self.jitted = jax.jit(
            jax.shard_map(
                over_draws, mesh=mesh, in_specs=(split, whole), out_specs=split, check_vma=False
            ),
            in_shardings=(NamedSharding(mesh, split), NamedSharding(mesh, whole)),
        )
        self._options = _CPU_OPTIONS if devices[0].platform == "cpu" else None
        self._compiled: dict[tuple, Any] = {}
        self._lock = threading.Lock()

    def compiled(self, *inputs: Any) -> Any:
        signature = tuple((leaf.shape, leaf.dtype) for leaf in jax.tree.leaves(inputs))
        with self._lock, numerics():
            if signature not in self._compiled:
                lowered = self.jitted.lower(*inputs)
                try:
                    self._compiled[signature] = lowered.compile(self._options)
                except jax.errors.JaxRuntimeError as error:
                    # XLA retires options from time to time, and these only tune it.
                    if "option" not in str(error):
                        raise
                    self._compiled[signature] = lowered.compile()
            return self._compiled[signature]

    def __call__(self, draws: Any, constants: Any) -> Any:
        with numerics():
            return self.compiled(draws, constants)(draws, constants)
