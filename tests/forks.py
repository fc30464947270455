"""Programs in processes of their own, forked from one that has spent the seconds of the imports.

A test of what happens at or before an import takes the fixture ``python`` instead.
"""

import multiprocessing
import os
import signal
import sys
import time
from typing import NamedTuple

COMMAND = "import runpy; runpy.run_module('otfsjax', run_name='__main__')"
_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(
    [f"otfsjax.{name}" for name in ("_cli.main", "_cli.sweep", "_tasks.simulate.run")]
    + ["otfsjax._results.files", "h5netcdf", "h5py"]
)


class Printed(NamedTuple):
    stdout: str
    stderr: str


def _run(program, arguments, folder, environment, sigint, logs):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    signal.signal(signal.SIGINT, sigint)
    for name in Printed._fields:
        os.dup2(os.open(logs / name, os.O_WRONLY), getattr(sys, name).fileno())
    sys.argv[1:] = arguments
    exec(program, {"__name__": "__main__"})


class Fork:
    """A running program. What it prints goes to files in the folder ``logs``."""

    def __init__(self, program, arguments, folder, environment, sigint, logs):
        self._logs = logs
        for name in Printed._fields:
            (logs / name).touch()
        given = program, arguments, folder, environment, sigint, logs
        self.process = _context.Process(target=_run, args=given)
        self.process.start()

    def _printed(self):
        return Printed(*((self._logs / name).read_text() for name in Printed._fields))

    def wait_for(self, condition):
        while not condition():
            assert self.process.is_alive(), "".join(self._printed())
            time.sleep(0.01)

    def send_signal(self, number):
        os.kill(self.process.pid, number)

    def finish(self, status=0, timeout=240):
        """Wait for it to end with this exit status, and return what it printed."""
        self.process.join(timeout)
        assert self.process.exitcode == status, "".join(self._printed())
        return self._printed()
