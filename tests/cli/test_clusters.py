"""Hydra's launchers, when their workers are interrupted or killed."""

import contextlib
import pickle
import re
import signal
import threading
from pathlib import Path

import psutil
import pytest
import reaper
import submitit
from hydra.core.plugins import Plugins
from omegaconf import OmegaConf
from rendering import WITHOUT_FIGURES, unrendered  # noqa: F401
from support import SMALL_KEYS

import otfsjax as oj
from otfsjax._cli import clusters

ITFMA = ["scheme=itfma", *SMALL_KEYS, "estimator=plain"]  # which a new worker compiles soonest
ENDLESS = 100_000_000
SWEEP = ["-m", *ITFMA, "checkpoint_seconds=0.1", "hydra.sweep.dir=out"]


def none_is_left(processes):
    _, alive = psutil.wait_procs(processes, timeout=20)
    return all(process.status() == psutil.STATUS_ZOMBIE for process in alive)


@pytest.mark.parametrize(
    ("sigint", "sent"),
    [(signal.default_int_handler, signal.SIGINT), (signal.SIG_IGN, signal.SIGTERM)],
    ids=["in a terminal", "in the background"],
)
def test_ctrl_c_ends_the_cluster_jobs(started, tmp_path, sigint, sent):
    keys = [f"draws={ENDLESS}", "hydra/launcher=submitit_local"]
    command = started(*SWEEP, *keys, sigint=sigint)
    children = psutil.Process(command.process.pid).children(recursive=True)
    command.send_signal(sent)
    command.finish(status=130, timeout=60)
    assert len(children) >= 2 and none_is_left(children)
    assert list(tmp_path.glob("out/checkpoints/*/checkpoint.npz"))


def at_work_in(folder):
    """The workers that have opened their log there."""

    def has_log_there(process):
        with contextlib.suppress(psutil.Error):
            return any(file.path.startswith(str(folder)) for file in process.open_files())

    return [child for child in psutil.Process().children(recursive=True) if has_log_there(child)]


@contextlib.contextmanager
def killing(folder, victim=lambda worker: worker):
    """Meanwhile, whenever a worker starts the Hydra job of this folder, kill its victim."""
    done = threading.Event()
    sign = folder / ".hydra/overrides.yaml"  # Hydra writes it once the log is open

    def watch():
        while not done.wait(0.02):
            if sign.exists():  # a search of the processes is too slow to repeat all the time
                sign.unlink()
                for worker in at_work_in(folder):
                    victim(worker).kill()

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()


def test_a_killed_cluster_job_fails_alone(cli, tmp_path, monkeypatch, environment):
    """It is the first, and dies while the others are still at work."""
    monkeypatch.setattr(submitit.Job, "_results_timeout_s", 0)
    monkeypatch.setenv(reaper.TAG, environment[reaper.TAG])
    keys = [f"draws={ENDLESS},3000", "hydra/launcher=submitit_local"]
    # Only the controller is killed, whose id is the cluster job's. Its worker must not stay.
    with killing(tmp_path / "out/jobs/0", psutil.Process.parent):
        printed = cli(*SWEEP, *keys, status=1)
    assert re.search(f"1 failed:\n.*draws={ENDLESS} .*\n    the launcher stopped", printed)
    assert oj.load("out").draws == 3000 and none_is_left(reaper.tagged(environment[reaper.TAG]))


def test_a_killed_joblib_worker_costs_no_other_point(cli, tmp_path):
    keys = [f"draws={ENDLESS},3000", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]
    # In full, since joblib may reuse workers that were started in another folder.
    folders = [f"hydra.sweep.dir={tmp_path}/out", "hydra.sweep.subdir=${draws}"]
    with killing(tmp_path / f"out/{ENDLESS}"):
        printed = cli(*SWEEP[:-1], *folders, *keys, status=1)
    assert "1 failed" in printed and "TerminatedWorkerError" in printed
    assert oj.load(tmp_path / "out").draws == 3000


def test_a_hydra_jobs_environment_is_set_before_jax_starts(python, tmp_path):
    keys = ["Q=2,4", "+hydra.job.env_set.JAX_NUM_CPU_DEVICES='2'"]
    python("-c", WITHOUT_FIGURES, *SWEEP, *keys)
    assert [oj.load(point).device for point in tmp_path.glob("out/points/*")] == ["2 x cpu"] * 2


def test_an_environment_that_comes_too_late_is_named(cli):
    printed = cli(*SWEEP, "seed=7,8", "+hydra.job.env_set.CUDA_VISIBLE_DEVICES='${..num}'")
    assert "CUDA_VISIBLE_DEVICES=1 comes too late" in printed


def test_no_process_outlives_tests_that_are_killed(python):
    script = (
        "import os, reaper, subprocess; reaper.watch()\n"
        "quiet = dict.fromkeys(['stdout', 'stderr'], subprocess.DEVNULL)\n"
        "job = subprocess.Popen(['sleep', '99'], **quiet)\n"
        "print(job.pid, flush=True); os.kill(os.getpid(), 9)"
    )
    killed = python("-c", script, status=-9, PYTHONPATH=str(Path(reaper.__file__).parent))
    with contextlib.suppress(psutil.NoSuchProcess):
        assert none_is_left([psutil.Process(int(killed.stdout))])


@pytest.fixture
def slurm(monkeypatch):
    calls = []

    def answer(*command):
        calls.append(command)
        return "MaxArraySize    = 3"

    monkeypatch.setattr(clusters, "_slurm", answer)
    return calls


def test_a_large_sweep_becomes_several_arrays(cli, slurm, monkeypatch):
    Plugins.instance()  # its first scan loads each plugin anew, which would undo the patch
    launcher = pytest.importorskip("hydra_plugins.hydra_submitit_launcher.submitit_launcher")
    arrays = []

    def launch(self, hydra_jobs, initial_job_idx):
        arrays.append((len(hydra_jobs), initial_job_idx, self.params["max_num_timeout"]))
        raise RuntimeError("no cluster")

    monkeypatch.setattr(launcher.SlurmLauncher, "launch", launch)
    assert "5 failed" in cli("-m", "seed=range(5)", "hydra/launcher=submitit_slurm", status=1)
    assert arrays == [(2, 0, 100), (2, 2, 100), (1, 4, 100)]


def test_cluster_jobs_left_by_a_killed_command_are_cancelled(slurm, tmp_path):
    for name in ("7_0/7_0_submitted.pkl", "7_0/7_0_0_result.pkl", "7_1/7_1_submitted.pkl"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    keys = {"submitit_folder": f"{tmp_path}/%j", "max_num_timeout": 0, "name": "otfsjax"}
    launcher = OmegaConf.create(keys)
    with clusters.supervise_jobs(launcher):
        interrupt, cancel = slurm
        assert "--signal=INT" in interrupt and cancel == ("scancel", "--name=otfsjax", "7_1")
        with (
            pytest.raises(ValueError, match="another command"),
            clusters.supervise_jobs(launcher),
        ):
            pass


def test_a_warning_from_slurm_requeues_a_single_run(slurm, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "42")
    with pytest.raises(KeyboardInterrupt), clusters.requeue_on_warning():
        signal.raise_signal(signal.SIGUSR1)
    assert slurm == [("scontrol", "requeue", "42")]


def test_slurms_other_jobs_are_awaited_when_one_dies(slurm, tmp_path, monkeypatch):
    sacct = tmp_path / "sacct"
    sacct.write_text("#!/bin/sh\necho 'JobID|State\n7_0|FAILED\n7_1|RUNNING'")
    sacct.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    for slurm_id in ("7_0", "7_1"):
        (tmp_path / slurm_id).mkdir()
        (tmp_path / slurm_id / f"{slurm_id}_submitted.pkl").touch()
    result = tmp_path / "result"
    result.write_bytes(pickle.dumps(("success", "finished")))
    threading.Timer(0.5, result.rename, [tmp_path / "7_1/7_1_0_result.pkl"]).start()
    keys = {"submitit_folder": f"{tmp_path}/%j", "max_num_timeout": 0, "name": "otfsjax"}
    assert clusters.wait_for_jobs(OmegaConf.create(keys), {"7_0", "7_1"}) == ["finished"]
    assert all("7_1" not in call for call in slurm)
