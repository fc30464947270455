"""Shortcuts for a process that compiles a thousand tiny programs, and fixtures that undo them."""

import functools
import gc
import os
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import quick_jax
import threadpoolctl

from otfsjax._engine import kernels, limits, runner
from otfsjax._linalg import trig
from otfsjax._tasks.errors.coded.kernels import decode

# Tiny problems spend nearly all their time in LLVM's optimiser, so most tests do without it.
QUICK = "jax_disable_most_optimizations"
os.environ[QUICK.upper()] = "1"
jax.config.update(QUICK, True)
# XLA's older code generator compiles sooner still, and so does one thread while the workers fill
# the cores. Later versions may not know the flags.
EMITTERS, PASSES = "xla_cpu_use_fusion_emitters", "xla_disable_hlo_passes"
KNOWS_FLAGS = jax.__version_info__ < (0, 11)
SIMPLIFIERS = (  # passes that only optimise, and that XLA repeats a dozen times on nested loops
    "simplification,simplify-while-loops,while-loop-invariant-code-motion,simplify-conditional"
)
if KNOWS_FLAGS:
    flags = f"--{EMITTERS}=false --xla_cpu_parallel_codegen_split_count=1 --{PASSES}={SIMPLIFIERS}"
    os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} {flags}".strip()
# JAX would hash every program for a cache that this process does not have.
jax.config.update("jax_enable_compilation_cache", False)
# Nobody reads the programs here, so their operations need not say where they were traced.
jax.config.update("jax_traceback_in_locations_limit", 0)
jax.config.update("jax_include_full_tracebacks_in_locations", False)
quick_jax.take_shortcuts()


@jax.jit
def _library_cosine_and_sine(cycles):
    angle = 2 * np.pi * (cycles - cycles.round())
    return jnp.cos(angle), jnp.sin(angle)


def _jitted_with_library_sines(function):
    """The series pay only where XLA vectorises them. test_products.py tests them on their own."""
    if function is trig.cosine_and_sine.__wrapped__:
        return _library_cosine_and_sine
    return JITTED_SERIES(function)


JITTED_SERIES = trig._jitted
trig._jitted = _jitted_with_library_sines

KEEPS_BARRIERS = kernels.keeps_barriers
kernels.keeps_barriers = lambda _: False  # the unrolled elimination takes longer to compile

# Fill every batch: sized by the clock, a short job starts and ends with a dozen nearly empty ones.
TIMED_COUNT = runner.Runner._count
runner.Runner._count = lambda self, left: min(self.batch * len(self.devices), left)

# BLAS's threads spin while they wait for each other, and the workers leave them no free core.
threadpoolctl.threadpool_limits(1, user_api="blas")
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the commands that tests start


class _Kernel(kernels.Kernel):
    """The decoder is the one kernel that runs for longer than it compiles, so it is optimised."""

    def __init__(self, function, *others):
        super().__init__(function, *others)
        if function is decode and self._options:
            self._options = kernels._CPU_OPTIONS
        elif self._options and KNOWS_FLAGS and jax.config.values[QUICK]:
            self._options[PASSES] += f",{SIMPLIFIERS}"


kernels.Kernel = _Kernel


CROWDED = 0.7
_share_of_maps = limits.used_share_of_maps
_share_in_period = functools.lru_cache(1)(lambda _: _share_of_maps())


def _recent_share_of_maps():
    """A long run has so many maps that counting them before every kernel is slow."""
    share = _share_in_period(time.monotonic() // 20)
    return share if share < CROWDED else _share_of_maps()


limits.used_share_of_maps = _recent_share_of_maps


@pytest.fixture(scope="module", autouse=True)
def room_for_maps():
    """The package lets its kernels go before the maps run out, but the tests' jax.jit does not."""
    if _share_of_maps() > CROWDED:
        kernels._kernels.cache_clear()
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def barriers(monkeypatch):
    """Unroll the elimination where it is unrolled for users."""
    monkeypatch.setattr(kernels, "keeps_barriers", KEEPS_BARRIERS)


@pytest.fixture
def series(monkeypatch):
    """Take sines by their series, as for users."""
    monkeypatch.setattr(trig, "_jitted", JITTED_SERIES)


@pytest.fixture
def optimised(monkeypatch, barriers, series):
    """Compile as users do."""
    if KNOWS_FLAGS:
        monkeypatch.setitem(kernels._CPU_OPTIONS, EMITTERS, True)
    # The structure of the last argument is part of a kernel's key, so both kinds can be kept.
    kernel = kernels.kernel
    monkeypatch.setattr(
        kernels, "kernel", lambda *key, **more: kernel(*key[:-1], {"optimised": key[-1]}, **more)
    )
    jax.config.update(QUICK, False)
    yield
    jax.config.update(QUICK, True)


@pytest.fixture
def timed_batches(monkeypatch):
    """Size the batches by the clock, as for users."""
    monkeypatch.setattr(runner.Runner, "_count", TIMED_COUNT)
