"""A second process for a run's figures, which imports matplotlib while the first imports JAX.

It only saves time. Whatever it fails to draw, for any reason, the command then draws itself, and
so reports as it always does.
"""

import multiprocessing
import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from otfsjax._engine.limits import cpu_cores

if TYPE_CHECKING:
    import xarray as xr

    from otfsjax._results.files import Paint, Writers

_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


def serve() -> None:
    """In the second process: draw one result's figures side by side, and name those it wrote."""
    from otfsjax._results.figures import figure_writers, warm_up

    warm_up()
    result, folder = pickle.load(sys.stdin.buffer)
    warnings.simplefilter("error")
    fork = multiprocessing.get_context("fork")  # which is safe here, without JAX's threads
    writers = figure_writers(result).items()
    children = {name: fork.Process(target=write, args=[folder / name]) for name, write in writers}
    for child in children.values():
        child.start()
    for name, child in children.items():
        child.join()
        print(name if child.exitcode == 0 else "", flush=True)


def _await_figure(painter: subprocess.Popen, write: Callable[[Path], None], path: Path) -> None:
    assert painter.stdout
    if painter.stdout.readline().decode().strip() != path.name:
        write(path)


def _hand_over(painter: subprocess.Popen | None, result: "xr.Dataset", folder: Path) -> "Writers":
    from otfsjax._results.figures import figure_writers

    writers = figure_writers(result)
    if painter is None or painter.stdin is None:
        return writers
    with suppress(OSError), painter.stdin as pipe:
        pickle.dump((result, folder.absolute()), pipe)
    return {name: partial(_await_figure, painter, write) for name, write in writers.items()}


def _start() -> subprocess.Popen | None:
    if sys.platform != "linux" or "jax" in sys.modules or cpu_cores() < 2:
        return None
    with suppress(OSError):
        return subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # or its idle threads would spin
        )
    return None


@contextmanager
def painting() -> Iterator["Paint"]:
    """Start the second process if it can help, and end it afterwards."""
    painter = _start()
    try:
        yield partial(_hand_over, painter)
    finally:
        if painter:
            with painter:
                painter.kill()
