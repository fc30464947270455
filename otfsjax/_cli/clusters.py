"""What a scheduler needs beyond Hydra's launcher: array sizes, cancelling and requeueing."""

import logging
import os
import re
import signal
import subprocess
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path

import psutil
from filelock import FileLock, Timeout
from hydra.core.utils import JobReturn
from omegaconf import DictConfig

from otfsjax._base.checks import refusal
from otfsjax._cli.process import handling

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


def _folder(launcher: DictConfig) -> Path:
    return Path(str(launcher.submitit_folder).partition("%")[0]).expanduser().absolute()


def _jobs_with(ending: str, launcher: DictConfig) -> set[str]:
    if "submitit_folder" not in launcher:
        return set()
    return {file.parent.name for file in _folder(launcher).glob(f"*/*_{ending}.pkl")}


def submitted(launcher: DictConfig) -> set[str]:
    """The ids of all of submitit's jobs in the sweep's folder."""
    return _jobs_with("submitted", launcher)


def _unfinished(launcher: DictConfig) -> set[str]:
    return submitted(launcher) - _jobs_with("result", launcher)


def _controllers(jobs: set[str]) -> list[psutil.Process]:
    """A local job's id is that of its controller, which only counts while it is our own child."""
    return [child for child in psutil.Process().children() if str(child.pid) in jobs]


def _local_tasks(launcher: DictConfig) -> Iterator[psutil.Process]:
    """The processes that do a sweep's local jobs. They outlive a controller that is killed."""
    for process in psutil.process_iter(["cmdline"]):
        match process.info["cmdline"]:
            case [*_, "submitit.core._submit", folder]:
                if Path(folder).is_relative_to(_folder(launcher)):
                    yield process


def _cancel(launcher: DictConfig) -> None:
    if not (jobs := _unfinished(launcher)):
        return
    if _is_slurm(launcher):
        # submitit ignores scancel's SIGTERM. An interrupt makes a job save its state and end.
        for how in (["--state=RUNNING", "--signal=INT"], []):
            _slurm("scancel", *how, f"--name={launcher.name}", *sorted(jobs))
        return
    controllers = _controllers(jobs)
    for process in [*_local_tasks(launcher), *controllers]:
        with suppress(psutil.Error):
            if process.parent() not in controllers:  # which passes the signal on
                process.send_signal(signal.SIGINT)


def awaited(launcher: DictConfig, jobs: set[str]) -> list[JobReturn]:
    """What those of the jobs return that get to their end. Hydra stops at the first that dies."""
    if not jobs:
        return []
    import submitit

    folder = str(launcher.submitit_folder)
    returns: list[JobReturn] = []
    if _is_slurm(launcher):
        for job in [submitit.SlurmJob[JobReturn](folder, name) for name in sorted(jobs)]:
            job.wait()
    else:
        psutil.wait_procs(_controllers(jobs))
    for name in sorted(jobs - _unfinished(launcher)):
        with suppress(submitit.core.utils.UncompletedJobError):  # it ended with an exception
            returns += submitit.LocalJob(folder, name).results()
    _cancel(launcher)
    return returns


def _interruptible_children() -> AbstractContextManager[None]:
    """A script's background ignores SIGINT, and so would its children, unless it is handled."""
    is_ignored = signal.getsignal(signal.SIGINT) == signal.SIG_IGN
    return handling(signal.SIGINT, lambda *_: None) if is_ignored else nullcontext()


@contextmanager
def owning_jobs(launcher: DictConfig) -> Iterator[None]:
    """Cancel submitit's jobs when interrupted, and those that a killed command left behind."""
    if "submitit_folder" not in launcher:
        yield
        return
    folder = _folder(launcher)
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / "owner.lock", timeout=0)
    try:
        with suppress(NotImplementedError):  # some shared file systems have no locks
            lock.acquire()
    except Timeout:
        reason = "another command is running this sweep. Wait for it, or use another folder."
        raise refusal("hydra.sweep.dir", folder.parent, reason) from None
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
def requeued_on_warning() -> Iterator[None]:
    """In a SLURM job, SIGUSR1 warns of the time limit: leave a checkpoint, and ask for more."""
    job = os.environ.get("SLURM_JOB_ID")
    if not job:
        yield
        return

    def leave(*_: object) -> None:
        raise _OutOfTime

    with handling(signal.SIGUSR1, leave):
        try:
            yield
        except _OutOfTime:
            log.warning("The time limit is near, so job %s goes back into the queue.", job)
            _slurm("scontrol", "requeue", job)
            raise KeyboardInterrupt from None


class _OutOfTime(BaseException):
    pass
