"""Batches of draws on the devices, as large and as many at a time as the memory allows."""

import copy
import math
import time
from collections import deque
from collections.abc import Callable, Generator, Hashable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache

import jax
import numpy as np
import scipy.linalg  # noqa: F401  (loads the BLAS that JAX calls, so that it can be limited)
from jaxtyping import Bool, PyTree
from threadpoolctl import ThreadpoolController

from otfsjax._base.checks import SettingError
from otfsjax._base.types import Output
from otfsjax._engine import devices, kernels, limits
from otfsjax._engine.exhaustion import lack_of_memory
from otfsjax._engine.floors import GIGABYTE, PROCESS_BYTES, Demand, memory_refusal
from otfsjax._engine.machine import Machine
from otfsjax._engine.store import open_store
from otfsjax._linalg.strategy import Strategy

MOST_CPU_BATCH, MOST_GPU_BATCH = 64, 1024
CPU_BATCH_SECONDS = 0.06  # long enough to hide Python, short enough to waste little at the end
LEAST_SHARE_OF_BATCH = 0.25
GPU_THREADS = 2  # one queues the next batch while the other reads the last


Sampler = Callable[["Batch"], Output]
_Queue = deque[Future[tuple[int, Output]]]


_thread_pools = cache(ThreadpoolController)  # it searches all loaded libraries


class _TooLarge(Exception):
    """A kernel does not fit in memory. The argument is the bytes that one call would take."""


def _round_up(draws: int) -> int:
    """Round up to 4, 5, 6 or 7 times a power of two, so that similar lengths share a kernel."""
    step = 2 ** max(draws.bit_length() - 3, 0)
    return step * math.ceil(draws / step)


def _zeros(shapes: PyTree) -> PyTree:
    """Arrays that take no memory, since a batch may yet prove too large."""
    return jax.tree.map(lambda leaf: np.broadcast_to(np.zeros((), leaf.dtype), leaf.shape), shapes)


class Batch:
    """Some draws by index, padded to the size that the kernels are compiled for."""

    def __init__(self, runner: "Runner", first: int, count: int) -> None:
        places = np.arange(runner.batch * len(runner.devices))
        self.indices = (first + places).astype(np.uint32)
        self._wanted = places < count
        self._runner = runner
        self._room = runner.room / runner.threads

    def narrow(self, is_wanted: Bool[np.ndarray, " draws"]) -> "Batch":
        """The same batch, in which kernels may skip the other draws, and give zeros for them."""
        narrowed = copy.copy(self)
        narrowed._wanted = self._wanted & is_wanted
        return narrowed

    def map(
        self,
        function: Callable[..., Output],
        static: tuple[Hashable, ...],
        draws: PyTree,
        shared: PyTree,
        *,
        light: bool = False,
        differentiable: bool = False,
        brief: bool = False,
    ) -> Output:
        """``function(*static, draw, shared)`` for each draw. ``light`` work is vectorised."""
        runner = self._runner
        strategy = Strategy(
            batched=light or runner.batched,
            differentiable=differentiable,
            barriers=runner.barriers and not differentiable,
            frugal=runner.frugal and not light,
            brief=brief,
        )
        kernel = kernels.kernel(
            function, static, runner.devices, strategy, shared, store=runner.store
        )
        return self._call(kernel, draws, shared)

    def _call(self, kernel: kernels.Kernel, draws: PyTree, shared: PyTree) -> PyTree:
        executable, call_bytes = kernel.compiled(self._wanted, draws, shared)
        if call_bytes > self._room:
            raise _TooLarge(call_bytes)
        return self._run(executable, draws, shared)

    def _run(self, executable: jax.stages.Compiled, draws: PyTree, shared: PyTree) -> PyTree:
        with kernels.numerics():
            found = executable(self._wanted, draws, shared)
        # On a CPU, NumPy's view of an array that got no memory aborts the process. Waiting raises.
        return jax.block_until_ready(found) if self._runner.on_host else found


class Rehearsal(Batch):
    """A batch that compiles each kernel, and returns zeros in place of running it."""

    def _run(self, executable: jax.stages.Compiled, draws: PyTree, shared: PyTree) -> PyTree:
        return _zeros(executable.out_info)


class Lookahead(Batch):
    """A batch that only traces each kernel, and has a pool compile them side by side."""

    def __init__(self, runner: "Runner", pool: Executor) -> None:
        super().__init__(runner, 0, 0)
        self._pool = pool

    def _call(self, kernel: kernels.Kernel, draws: PyTree, shared: PyTree) -> PyTree:
        return _zeros(kernel.start_compiling(self._pool, self._wanted, draws, shared))


class Runner:
    def __init__(self, machine: Machine, demand: Demand) -> None:
        self.devices = devices.local_devices(machine.device)
        self.store = open_store(machine.cache_dir)
        self.batched = kernels.takes_batches(self.devices[0])
        self.frugal = False
        self.barriers = kernels.keeps_barriers(self.devices[0])
        self._demand = demand
        self._cap = (machine.memory_gb or np.inf) * GIGABYTE
        self._limit = min(*map(devices.free_bytes, self.devices), self._cap)
        self.on_host = self.devices[0].platform == "cpu"
        self._sharers = len(self.devices) if self.on_host else 1
        self._fixed = demand.fixed_bytes + PROCESS_BYTES * self.on_host
        self.room = (self._limit - self._fixed) / self._sharers  # for the kernels on one device
        cores = max(limits.cpu_cores() // self._sharers, 1)
        self.threads = GPU_THREADS if self.batched else cores
        self.batch = MOST_GPU_BATCH if self.batched else MOST_CPU_BATCH
        self.batch_seconds = CPU_BATCH_SECONDS
        self._draw_seconds = self._least_seconds = np.inf
        self._fit(demand.draw_bytes * (self.batch if self.batched else 1))

    def expect(self, draws: int) -> None:
        """Make the batch no larger than these draws need. In turn, its padding costs nothing."""
        if self.batched and draws > 0:
            self.batch = min(self.batch, _round_up(math.ceil(draws / len(self.devices))))

    def _fit(self, call_bytes: float) -> None:
        """Shrink the batch, or else the threads, until calls of this size fit."""
        while self.batched and self.batch > 1 and call_bytes * self.threads > self.room:
            call_bytes *= (self.batch // 2) / self.batch
            self.batch //= 2
        self.threads = int(min(self.threads, self.room // max(call_bytes, 1)))
        if self.threads < 1:
            raise self._refusal(self._fixed + call_bytes * self._sharers)

    def _refusal(self, needed_bytes: float) -> SettingError:
        job, remedy, _, _ = self._demand
        return memory_refusal(job, remedy, needed_bytes, self._limit, self._cap)

    def _shrink(self, error: Exception) -> None:
        could_be_frugal = self.batched and not self.frugal
        if isinstance(error, _TooLarge):
            if could_be_frugal and error.args[0] / self.batch > self.room:
                self.frugal = True
            else:
                self._fit(error.args[0])
        elif self.batched and self.batch > 1:
            self.batch //= 2  # another process may have taken memory since the plan was made
        elif self.threads > 1:
            self.threads //= 2
        elif self.batch > 1:
            self.batch //= 2
        elif could_be_frugal:
            self.frugal = True
        else:
            raise self._memory_error("on one draw", error) from None

    def _memory_error(self, when: str, error: Exception) -> MemoryError:
        job, remedy = self._demand.job, self._demand.remedy
        return MemoryError(
            f"{job} ran out of memory {when}. Free some, {remedy} ({lack_of_memory(error)})"
        )

    @property
    def name(self) -> str:
        count = f"{len(self.devices)} x " if len(self.devices) > 1 else ""
        return count + self.devices[0].device_kind

    def share(self, shared: Output) -> Output:
        """Put arrays on every device, once, ahead of the batch loop."""
        try:
            with kernels.numerics():
                return jax.device_put(shared, kernels.sharding(self.devices))
        except Exception as error:
            if lack_of_memory(error):
                raise self._memory_error("before its first draw", error) from None
            raise

    @contextmanager
    def working(self) -> Iterator[None]:
        self._workers = self.threads
        # Small matrices run faster on one BLAS thread. The caller's limit returns afterwards.
        one_thread = _thread_pools().limit(limits=1, user_api="blas")
        with one_thread, ThreadPoolExecutor(self.threads) as self._pool:
            yield

    def seconds_for(self, draws: int) -> float:
        """The time of so many draws at the best rate so far: others may have included compiling."""
        return draws * self._least_seconds / self.threads

    def _count(self, left: int) -> int:
        most = min(self.batch * len(self.devices), left)
        if self.batched or len(self.devices) > 1:
            return most
        usual = self.batch_seconds / self._draw_seconds
        # Towards the end the threads share out what is left, while a share is worth its calls.
        fair = max(math.ceil(left / (2 * self.threads)), LEAST_SHARE_OF_BATCH * usual)
        return int(np.clip(usual, 1, min(most, fair)))

    def _compute(self, sample: Sampler[Output], batch: Batch, count: int) -> tuple[int, Output]:
        start = time.perf_counter()
        # A view would keep a short batch's padding alive for as long as a tally holds it.
        found = jax.tree.map(lambda values: np.asarray(values)[:count].copy(), sample(batch))
        self._draw_seconds = (time.perf_counter() - start) / count
        self._least_seconds = min(self._least_seconds, self._draw_seconds)
        return count, found

    def _queue(self, sample: Sampler[Output], ahead: _Queue[Output], first: int, stop: int) -> int:
        """Keep every thread busy. Returns the first draw that is not yet queued."""
        # One batch waits for a free thread, unless the threads were cut to save memory.
        spare = self.threads == self._workers
        while len(ahead) < self.threads + spare and first < stop:
            count = self._count(stop - first)
            batch = Batch(self, first, count)
            ahead.append(self._pool.submit(self._compute, sample, batch, count))
            first += count
        return first

    def stream(
        self, sample: Sampler[Output], start: int, stop: int
    ) -> Generator[tuple[int, Output]]:
        """Each batch's size and samples, in the order of the draws. Use it while ``working``."""
        self.expect(stop - start)
        ahead: _Queue[Output] = deque()
        queued = start
        try:
            while start < stop:
                queued = self._queue(sample, ahead, queued, stop)
                try:
                    count, found = ahead.popleft().result()
                except Exception as error:
                    self._recover(error, ahead)
                    queued = start
                    continue
                start += count
                yield count, found
        finally:
            for future in ahead:
                future.cancel()

    def _recover(self, error: Exception, ahead: _Queue[Output]) -> None:
        """After a lack of memory, drop the queued batches and make the next ones smaller."""
        if not (isinstance(error, _TooLarge) or lack_of_memory(error)):
            raise error
        wait(ahead)
        ahead.clear()
        self._shrink(error)
