"""Hooks and fixtures. Those that undo a shortcut stand beside it, in shortcuts.py."""

import functools
import gc
import logging
import os
import signal
import subprocess
import sys
from pathlib import Path

import forks
import jax
import matplotlib
import pytest
import reaper
from shortcuts import barriers, optimised, room_for_maps, series, timed_batches  # noqa: F401

from otfsjax._cli.main import main
from otfsjax._efficiency import lines
from otfsjax._engine import checkpoints, keeping
from otfsjax._engine.stack import call_with_room
from otfsjax._receiver import trials

matplotlib.use("agg")
reaper.watch()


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


@pytest.fixture(autouse=True)
def no_held_set_ups():
    """A test may change the constants behind a set-up, which its key does not cover."""
    keeping._held.clear()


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
