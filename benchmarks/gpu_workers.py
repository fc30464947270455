"""A process for each piece of work, so that a crash or a hang costs only its own case.

The parent never starts a JAX backend, and so holds none of the card's memory.
"""

import gc
import multiprocessing
import os
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from functools import cache
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple, Self

import jax
from tqdm import tqdm

from otfsjax._engine import kernels

LOG_CHARACTERS = 2000  # of a worker's own output, which is kept if it fails
JAXS_SHARE = 0.75  # of a card's memory, which its allocator may take unless told otherwise
# With the last JAX that is known to have each. An unknown flag aborts the process.
QUICK_FLAGS = {
    "--xla_cpu_use_fusion_emitters=false": (0, 10),
    "--xla_cpu_parallel_codegen_split_count=1": (0, 12),
}

# Workers are forked from a process that has done these imports and nothing else.
_context = multiprocessing.get_context("forkserver")
_TASKS = ["errors", "optimize", "papr", "rank", "simulate"]
_context.set_forkserver_preload([f"otfsjax._tasks.{task}.run" for task in _TASKS])
_processes_lock = threading.Lock()  # starting a process polls all the others
_parent: Connection


class Side(NamedTuple):
    """Where a worker computes."""

    name: str  # card or cpu
    rehearsing: bool  # the card is then the CPU, under the GPU's strategy
    memory_share: float = JAXS_SHARE

    def enter(self, scratch: str) -> None:
        """Call it before JAX starts its backend."""
        jax.config.update("jax_enable_compilation_cache", self.rehearsing)
        if self.rehearsing:
            _compile_quickly(scratch)
        if self.rehearsing or self.name == "cpu":
            jax.config.update("jax_platforms", "cpu")
        else:
            self._take_one_card()
        if self.rehearsing and self.name == "card":
            kernels.takes_batches = lambda _: True
            jax.default_backend = lambda: "gpu"  # the pure functions ask this
        if self.name == "card" and jax.default_backend() != "gpu":
            raise Failure("JAX finds no GPU here")

    def _take_one_card(self) -> None:
        """Its memory is taken as it is needed, as by the command, so that workers can share it."""
        first = os.environ.get("CUDA_VISIBLE_DEVICES", "0").split(",")[0]
        os.environ.pop("XLA_PYTHON_CLIENT_MEM_FRACTION", None)
        os.environ.pop("XLA_PYTHON_CLIENT_ALLOCATOR", None)  # the others keep no statistics
        os.environ.update(
            CUDA_VISIBLE_DEVICES=first,
            XLA_PYTHON_CLIENT_PREALLOCATE="false",
            XLA_CLIENT_MEM_FRACTION=f"{self.memory_share:.6f}",
        )


def _compile_quickly(scratch: str) -> None:
    """As the tests do, since a rehearsal is nearly all compilation."""
    jax.config.update("jax_disable_most_optimizations", True)
    kernels.keeps_barriers = lambda _: False
    flags = os.environ.get("XLA_FLAGS", "").split()
    flags += [flag for flag, last in QUICK_FLAGS.items() if jax.__version_info__[:2] <= last]
    os.environ["XLA_FLAGS"] = " ".join(flags)
    # Many cases draw their channels with the same kernel.
    jax.config.update("jax_compilation_cache_dir", scratch)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


class Failure(Exception):
    """Its first line says what went wrong, and any others are the worker's last output."""


def hand_over(value: object) -> None:
    """In a worker: give the parent an answer, and wait until it says to go on."""
    _parent.send(value)
    _parent.recv()


def _work(
    parent: Connection, scratch: str, log: str, side: Side, work: Callable[[], object]
) -> None:
    global _parent
    _parent = parent
    with Path(log).open("a") as stream:  # XLA writes pages when an allocation fails
        os.dup2(stream.fileno(), 1)
        os.dup2(stream.fileno(), 2)
    tqdm.set_lock(threading.RLock())  # its own is a semaphore, which a killed worker would leak
    gc.freeze()
    gc.set_threshold(100_000)  # as the command has it: tracing makes many objects
    try:
        side.enter(scratch)
        parent.send(work())
    except Failure as failure:
        parent.send(failure)
    except Exception as error:
        traceback.print_exc()
        parent.send(Failure(traceback.format_exception_only(error)[0].splitlines()[0][:300]))


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    """A folder that all workers share. It goes when the parent ends."""
    return tempfile.TemporaryDirectory(ignore_cleanup_errors=True)


class Worker:
    """Starts at once. It answers with all that ``work`` hands over, and last with its result."""

    def __init__(self, side: Side, work: Callable[[], object], deadline: float) -> None:
        self._side, self._deadline, self._is_waiting = side, deadline, False
        self._log = tempfile.NamedTemporaryFile("r", errors="replace")  # noqa: SIM115
        self._connection, theirs = _context.Pipe()
        arguments = theirs, _scratch().name, self._log.name, side, work
        self._process = _context.Process(target=_work, args=arguments, daemon=True)
        with _processes_lock, theirs:
            self._process.start()

    def answer(self) -> Any:
        """Lets the worker go on to its next answer, and waits for that until the deadline."""
        try:
            if self._is_waiting:
                self._connection.send(None)
            if not self._connection.poll(max(self._deadline - time.monotonic(), 0)):
                raise self._failure("it overran its share of the time")
            found = self._connection.recv()
        except (EOFError, OSError):
            with _processes_lock:
                self._process.join(5)
            raise self._failure(f"it died with status {self._process.exitcode}") from None
        if isinstance(found, Failure):
            raise self._failure(str(found))
        self._is_waiting = True
        return found

    def _failure(self, cause: str) -> Failure:
        return Failure(f"{self._side.name}: {cause}\n{self._log.read()[-LOG_CHARACTERS:]}".strip())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Waits for its end, so that the next worker finds the card's memory free."""
        with _processes_lock:
            self._process.kill()
            self._process.join(10)
        self._connection.close()
        self._log.close()


def fair_deadline(end: float, costs: Sequence[float], lanes: int) -> float:
    """Of the first of the cases that are left, of which ``lanes`` run at a time.

    It gets up to twice its share of the time that is left. However many overrun, each gets some.
    """
    now, own, others = time.monotonic(), costs[0], sum(costs[lanes:]) / lanes
    return now + (end - now) * 2 * own / (2 * own + others)
