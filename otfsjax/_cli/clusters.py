"""What a scheduler needs beyond Hydra's launcher: array sizes, cancelling and requeueing."""

import logging
import os
import re
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from filelock import FileLock, Timeout
from omegaconf import DictConfig

from otfsjax._checks import refusal

log = logging.getLogger(__name__)

DEFAULT_ARRAY_SIZE = 1000  # below SLURM's default MaxArraySize
MOST_REQUEUES = 100


def _slurm(*command: str) -> str:
    """What a SLURM command printed; nothing if it is not there or does not answer."""
    with suppress(OSError, subprocess.SubprocessError):
        return subprocess.run(command, capture_output=True, text=True, timeout=60).stdout
    return ""


def _is_slurm(launcher: DictConfig) -> bool:
    return "max_num_timeout" in launcher


def allow_requeueing(launcher: DictConfig, overridden: list[str]) -> None:
    """submitit's own default is to give up at the first timeout."""
    if _is_slurm(launcher) and "hydra.launcher.max_num_timeout" not in overridden:
        launcher.max_num_timeout = launcher.max_num_timeout or MOST_REQUEUES


def array_size(launcher: DictConfig) -> int | None:
    if not _is_slurm(launcher):
        return None
    found = re.search(r"MaxArraySize\s*=\s*(\d+)", _slurm("scontrol", "show", "config"))
    return max(int(found[1]) - 1, 1) if found else DEFAULT_ARRAY_SIZE


def _unfinished(folder: Path) -> set[str]:
    submitted = {file.parent.name for file in folder.glob("*/*_submitted.pkl")}
    return submitted - {file.parent.name for file in folder.glob("*/*_result.pkl")}


def _cancel(launcher: DictConfig, jobs: set[str]) -> None:
    if jobs and _is_slurm(launcher):
        # submitit ignores scancel's SIGTERM. An interrupt makes a job save its state and end.
        for how in (["--state=RUNNING", "--signal=INT"], []):
            _slurm("scancel", *how, f"--name={launcher.name}", *sorted(jobs))
    # A local job's id is that of its process, which only counts while it is our own child.
    for child in psutil.Process().children() if jobs else []:
        if str(child.pid) in jobs:
            with suppress(psutil.Error):
                child.send_signal(signal.SIGINT)


@contextmanager
def owning_jobs(launcher: DictConfig) -> Iterator[None]:
    """Cancel submitit's jobs when interrupted, and those that a killed command left behind."""
    if "submitit_folder" not in launcher:
        yield
        return
    folder = Path(str(launcher.submitit_folder).partition("%")[0])
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / "owner.lock", timeout=0)
    try:
        with suppress(NotImplementedError):  # some shared file systems have no locks
            lock.acquire()
    except Timeout:
        reason = "another command is running this sweep. Wait for it, or use another folder."
        raise refusal("hydra.sweep.dir", folder.parent, reason) from None
    try:
        _cancel(launcher, _unfinished(folder))
        yield
    except KeyboardInterrupt:
        _cancel(launcher, _unfinished(folder))
        print("The jobs were cancelled. They keep their checkpoints.")
        raise
    finally:
        lock.release()


@contextmanager
def requeued_on_warning() -> Iterator[None]:
    """In a SLURM job, SIGUSR1 warns of the time limit: leave a checkpoint, and ask for more."""
    job = os.environ.get("SLURM_JOB_ID")
    if not job:
        yield
        return

    def leave(*_: object) -> None:
        raise _OutOfTime

    earlier = signal.signal(signal.SIGUSR1, leave)
    try:
        yield
    except _OutOfTime:
        log.warning("The time limit is near, so job %s goes back into the queue.", job)
        _slurm("scontrol", "requeue", job)
        raise KeyboardInterrupt from None
    finally:
        signal.signal(signal.SIGUSR1, earlier)


class _OutOfTime(BaseException):
    pass
