import functools
import gc
import logging
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import forks
import jax
import matplotlib
import pytest
import quick_jax
import reaper
import threadpoolctl

from otfsjax._cli.main import main
from otfsjax._efficiency import lines
from otfsjax._engine import checkpoints, kernels, limits, runner
from otfsjax._engine.stack import call_with_room
from otfsjax._receiver import trials
from otfsjax._tasks.errors.coded.kernels import decode

matplotlib.use("agg")
reaper.watch()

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


def pytest_itemcollected(item):
    """Tests trace on their own thread too, and not only in the engine's kernels."""
    item.runtest = functools.partial(call_with_room, item.runtest)


def pytest_collection_finish():
    """What is imported lives until the end, and tracing makes many objects but little garbage."""
    gc.freeze()
    gc.set_threshold(100_000, 10, 10**6)  # a search of the oldest generation takes seconds


def pytest_sessionfinish():
    """On their way out, pytest and Python would search JAX's caches for garbage several times."""
    gc.collect()
    gc.freeze()


CROWDED = 0.7
_share_of_maps = limits.used_share_of_maps
_share_in_period = functools.lru_cache(1)(lambda _: _share_of_maps())


def _recent_share_of_maps():
    """A long run has so many maps that counting them before every kernel is slow."""
    share = _share_in_period(time.monotonic() // 20)
    return share if share < CROWDED else _share_of_maps()


limits.used_share_of_maps = _recent_share_of_maps


@pytest.fixture(scope="module", autouse=True)
def _room_for_maps():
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
def optimised(monkeypatch, barriers):
    """Compile as users do."""
    if KNOWS_FLAGS:
        monkeypatch.setitem(kernels._CPU_OPTIONS, EMITTERS, True)
    # The structure of the last argument is part of a kernel's key, so both kinds can be kept.
    kernel = kernels.kernel
    monkeypatch.setattr(kernels, "kernel", lambda *key: kernel(*key[:-1], {"optimised": key[-1]}))
    jax.config.update(QUICK, False)
    yield
    jax.config.update(QUICK, True)


@pytest.fixture
def timed_batches(monkeypatch):
    """Size the batches by the clock, as for users."""
    monkeypatch.setattr(runner.Runner, "_count", TIMED_COUNT)


@pytest.fixture
def unrendered(monkeypatch):
    """Figures are plotted, but their files stay empty: rendering takes half of a small run."""
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig", lambda _, file, **__: Path(file).touch()
    )


@pytest.fixture
def frozen_heap():
    """For a test that collects garbage: searching all that other tests left takes seconds."""
    gc.freeze()
    yield
    gc.unfreeze()


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def environment(tmp_path_factory):
    """For commands: one compilation cache for the test run, away from the user's own."""
    cache = tmp_path_factory.getbasetemp()
    cache = cache.parent if "PYTEST_XDIST_WORKER" in os.environ else cache
    own = reaper.new_tag()
    yield {**os.environ, "XDG_CACHE_HOME": str(cache / "cache"), reaper.TAG: own}
    reaper.reap(own)


@pytest.fixture
def fork(tmp_path, tmp_path_factory, environment):
    """Starts the command, or another program, without the wait for its imports."""
    running = []

    def start(*arguments, program=forks.COMMAND, sigint=signal.default_int_handler, **variables):
        logs = tmp_path_factory.mktemp("fork")
        running.append(
            forks.Fork(program, arguments, tmp_path, environment | variables, sigint, logs)
        )
        return running[-1]

    yield start
    for each in running:
        each.process.kill()


@pytest.fixture
def started(tmp_path, fork):
    """Starts the command, and returns it once it has written a new checkpoint."""

    def stamps():
        return {file.stat().st_mtime_ns for file in tmp_path.glob("**/checkpoint.npz")}

    def start(*arguments, **options):
        before = stamps()
        command = fork(*arguments, **options)
        command.wait_for(lambda: stamps() - before)
        return command

    return start


@pytest.fixture
def failing_after(monkeypatch):
    """Ends a job as a scheduler's handler does, and returns how many states it has put since."""
    put, calls = checkpoints.Checkpoints.put, []

    def arm(count):
        def counted(self, *arguments):
            put(self, *arguments)
            calls.append(arguments[0])
            if len(calls) == count:
                raise SystemExit

        monkeypatch.setattr(checkpoints.Checkpoints, "put", counted)
        return calls

    return arm


@pytest.fixture
def python(tmp_path, environment):
    def run(*arguments, status=0, **variables):
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=tmp_path,
            env=environment | variables,
            capture_output=True,
            text=True,
            timeout=240,
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done

    return run


@pytest.fixture
def command(python):
    return lambda *arguments, **options: python("-m", "otfsjax", *arguments, **options)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """The command within this process, which spares the start-up. Returns what it printed."""
    monkeypatch.chdir(tmp_path)
    # Hydra's logging set-up would replace pytest's handlers, and close its streams.
    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr(logging, "shutdown", lambda *_: None)

    def run(*arguments, status=0):
        found = main([*arguments, "cache_dir=null"])
        printed = "".join(capsys.readouterr())
        assert found == status, printed
        return printed

    yield run
    for handler in logging.root.handlers:
        handler.close()


@pytest.fixture
def compilations():
    """A list that grows by one whenever XLA compiles."""
    seen = []

    def listen(event, *_, **__):
        if event.endswith("backend_compile_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture
def lines_pay(monkeypatch):
    """On tiny grids they would be left out."""
    monkeypatch.setattr(lines, "draw_nanoseconds", lambda *_: 1e12)
    monkeypatch.setattr(lines, "MOST_FRESH_LINES", 16)


@pytest.fixture
def few_trials(monkeypatch):
    monkeypatch.setattr(trials, "MOST_TRIALS", 64)
