"""Programs in processes of their own, forked from one that has spent the seconds of the imports.

A test of what happens at or before an import takes the fixture ``python`` instead.
"""

import multiprocessing
import os
import signal
import sys
import time

COMMAND = "import runpy; runpy.run_module('otfsjax', run_name='__main__')"
_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(
    [f"otfsjax.{name}" for name in ("_cli.main", "_cli.sweep", "_tasks.simulate.run")]
    + ["otfsjax._results.files", "h5netcdf", "h5py"]
)


def _run(program, arguments, folder, environment, log, sigint):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    signal.signal(signal.SIGINT, sigint)
    for stream in (sys.stdout, sys.stderr):
        os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), stream.fileno())
    sys.argv[1:] = arguments
    exec(program, {"__name__": "__main__"})


class Fork:
    def __init__(self, program, arguments, folder, environment, log, sigint):
        self._log = log
        log.touch()
        given = program, arguments, folder, environment, log, sigint
        self.process = _context.Process(target=_run, args=given)
        self.process.start()

    def wait_for(self, condition):
        while not condition():
            assert self.process.is_alive(), self._log.read_text()
            time.sleep(0.01)

    def send(self, number):
        os.kill(self.process.pid, number)

    def printed(self, status=0):
        """All that it wrote, once it has ended with this status."""
        self.process.join(240)
        assert self.process.exitcode == status, self._log.read_text()
        return self._log.read_text()
