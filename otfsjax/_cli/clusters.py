"""What a scheduler needs beyond Hydra's launcher: array sizes, cancelling and requeueing.

A cluster job is one of submitit's: SLURM's, or a local stand-in for it. It is known by its id.
"""

import logging
import os
import re
import signal
import subprocess
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path

import psutil
from filelock import BaseFileLock, FileLock, Timeout
from hydra.core.utils import JobReturn
from omegaconf import DictConfig

from otfsjax._base.checks import refusal
from otfsjax._cli.process import handle_signal

log = logging.getLogger(__name__)

DEFAULT_ARRAY_SIZE = 1000  # below SLURM's default MaxArraySize
MOST_REQUEUES = 100


class _OutOfTime(BaseException):
    pass


def _slurm(*command: str) -> str:
    """What a SLURM command printed; nothing if it is not there or does not answer."""
    with suppress(OSError, subprocess.SubprocessError):
        return subprocess.run(command, capture_output=True, text=True, timeout=60).stdout
    return ""


def _is_slurm(launcher: DictConfig) -> bool:
    return "max_num_timeout" in launcher


def _is_submitit(launcher: DictConfig) -> bool:
    return "submitit_folder" in launcher


def allow_requeueing(launcher: DictConfig, overridden: list[str]) -> None:
    """Let SLURM requeue a job that times out, where submitit would give up."""
    if _is_slurm(launcher) and "hydra.launcher.max_num_timeout" not in overridden:
        launcher.max_num_timeout = launcher.max_num_timeout or MOST_REQUEUES


def array_size(launcher: DictConfig) -> int | None:
    if not _is_slurm(launcher):
        return None
    found = re.search(r"MaxArraySize\s*=\s*(\d+)", _slurm("scontrol", "show", "config"))
    return max(int(found[1]) - 1, 1) if found else DEFAULT_ARRAY_SIZE


def _folder(launcher: DictConfig) -> Path:
    """The folder above the one that submitit makes for each cluster job."""
    above_id = str(launcher.submitit_folder).partition("%")[0]
    return Path(above_id).expanduser().absolute()


def _ids_with(ending: str, launcher: DictConfig) -> set[str]:
    if not _is_submitit(launcher):
        return set()
    return {file.parent.name for file in _folder(launcher).glob(f"*/*_{ending}.pkl")}


def submitted_ids(launcher: DictConfig) -> set[str]:
    """The ids of all the cluster jobs in the sweep's folder."""
    return _ids_with("submitted", launcher)


def _unfinished_ids(launcher: DictConfig) -> set[str]:
    return submitted_ids(launcher) - _ids_with("result", launcher)


def _controllers(ids: set[str]) -> list[psutil.Process]:
    """The controllers of these local jobs. An id is a process id, and counts only for our child."""
    return [child for child in psutil.Process().children() if str(child.pid) in ids]


def _works_in(folder: Path, command_line: list[str] | None) -> bool:
    match command_line:
        case [*_, "submitit.core._submit", job_folder]:
            return Path(job_folder).is_relative_to(folder)
    return False


def _local_workers(launcher: DictConfig) -> list[psutil.Process]:
    """The processes that compute a local sweep. They outlive a controller that is killed."""
    folder = _folder(launcher)
    processes = psutil.process_iter(["cmdline"])
    return [process for process in processes if _works_in(folder, process.info["cmdline"])]


def _cancel_on_slurm(launcher: DictConfig, ids: set[str]) -> None:
    chosen = [f"--name={launcher.name}", *sorted(ids)]
    # submitit ignores scancel's SIGTERM. An interrupt makes a worker save its state and end.
    _slurm("scancel", "--state=RUNNING", "--signal=INT", *chosen)
    _slurm("scancel", *chosen)


def _cancel_locally(launcher: DictConfig, ids: set[str]) -> None:
    controllers = _controllers(ids)
    for process in [*_local_workers(launcher), *controllers]:
        with suppress(psutil.Error):
            if process.parent() not in controllers:  # which passes the signal on
                process.send_signal(signal.SIGINT)


def _cancel(launcher: DictConfig) -> None:
    ids = _unfinished_ids(launcher)
    if not ids:
        return
    if _is_slurm(launcher):
        _cancel_on_slurm(launcher, ids)
    else:
        _cancel_locally(launcher, ids)


def wait_for_jobs(launcher: DictConfig, ids: set[str]) -> list[JobReturn]:
    """Wait for the cluster jobs, and collect their returns. Hydra stops at the first that dies."""
    if not ids:
        return []
    import submitit

    folder = str(launcher.submitit_folder)
    if _is_slurm(launcher):
        # All are made first, so that submitit asks SLURM about them together.
        cluster_jobs = [submitit.SlurmJob[JobReturn](folder, name) for name in sorted(ids)]
        for cluster_job in cluster_jobs:
            cluster_job.wait()
    else:
        psutil.wait_procs(_controllers(ids))
    returns: list[JobReturn] = []
    for name in sorted(ids - _unfinished_ids(launcher)):
        with suppress(submitit.core.utils.UncompletedJobError):  # it ended with an exception
            returns += submitit.LocalJob(folder, name).results()
    _cancel(launcher)
    return returns


def _interruptible_children() -> AbstractContextManager[None]:
    """Keep children from inheriting an ignored SIGINT, as in a script's background."""
    is_ignored = signal.getsignal(signal.SIGINT) == signal.SIG_IGN
    return handle_signal(signal.SIGINT, lambda *_: None) if is_ignored else nullcontext()


def _acquire_lock(folder: Path) -> BaseFileLock:
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / "owner.lock", timeout=0)
    try:
        with suppress(NotImplementedError):  # some shared file systems have no locks
            lock.acquire()
    except Timeout:
        reason = "another command is running this sweep. Wait for it, or use another folder."
        raise refusal("hydra.sweep.dir", folder.parent, reason) from None
    return lock


@contextmanager
def supervise_jobs(launcher: DictConfig) -> Iterator[None]:
    """Cancel the cluster jobs when interrupted, and those that a killed command left behind."""
    if not _is_submitit(launcher):
        yield
        return
    lock = _acquire_lock(_folder(launcher))
    try:
        _cancel(launcher)
        with _interruptible_children():
            yield
    except KeyboardInterrupt:
        _cancel(launcher)
        print("The jobs were cancelled. They keep their checkpoints.")
        raise
    finally:
        lock.release()


@contextmanager
def requeue_on_warning() -> Iterator[None]:
    """Leave a checkpoint and requeue the SLURM job when SIGUSR1 warns of its time limit."""
    slurm_id = os.environ.get("SLURM_JOB_ID")
    if not slurm_id:
        yield
        return

    def leave(*_: object) -> None:
        raise _OutOfTime

    with handle_signal(signal.SIGUSR1, leave):
        try:
            yield
        except _OutOfTime:
            log.warning("The time limit is near, so job %s goes back into the queue.", slurm_id)
            _slurm("scontrol", "requeue", slurm_id)
            raise KeyboardInterrupt from None
