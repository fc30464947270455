"""Checkpoints, the compilation cache, and storage that fails."""

import errno
import os
import signal
import time

import numpy as np
import pytest
import scipy.io
import xarray as xr
from cli.rendering import WITHOUT_FIGURES
from support import DATA, PAIR, SMALL, SMALL_KEYS, small_errors, small_run

import otfsjax as oj
from otfsjax._results import plot_curves

pytestmark = pytest.mark.usefixtures("timed_batches")
ITFMA = ["scheme=itfma", *SMALL_KEYS]


def test_a_run_that_is_killed_at_random_ends_with_the_unbroken_numbers(started, fork, tmp_path):
    arguments = [*ITFMA, "draws=12000", "checkpoint_seconds=0.01"]
    for pause in np.random.default_rng(0).uniform(0, 0.03, 3):  # several checkpoints long
        command = started(*arguments)
        time.sleep(pause)
        command.send_signal(signal.SIGKILL)
        command.finish(status=-signal.SIGKILL, timeout=60)
    last = fork(*arguments, program=WITHOUT_FIGURES).finish()
    assert "Going on from the checkpoint" in last.stdout + last.stderr
    (file,) = tmp_path.glob("outputs/*/*/result.nc")
    xr.testing.assert_allclose(oj.load(file), small_run(draws=12_000), rtol=1e-12)
    assert not (tmp_path / "outputs/checkpoints").exists()


def test_an_optimisation_goes_on_from_its_step(failing_after, tmp_path):
    options = {"power_db": [0, -15], "objective": "max_min", "steps": 12, "draws": 40}
    unbroken, calls = oj.optimize(PAIR, SMALL, **options), failing_after(7)
    with pytest.raises(SystemExit):
        oj.optimize(PAIR, SMALL, checkpoint_dir=tmp_path, **options)
    resumed = oj.optimize(PAIR, SMALL, checkpoint_dir=tmp_path, **options)
    xr.testing.assert_allclose(resumed, unbroken, rtol=1e-12)
    assert calls.count("training") == 12


def test_error_rates_go_on_from_their_checkpoint(failing_after, tmp_path):
    options = {"draws": 1500, "target_errors": 50}
    unbroken = small_errors(**options)
    failing_after(12)
    with pytest.raises(SystemExit):
        small_errors(checkpoint_dir=tmp_path, **options)
    assert list(tmp_path.glob("*/checkpoint.npz"))
    xr.testing.assert_equal(small_errors(checkpoint_dir=tmp_path, **options), unbroken)


def test_a_full_disk_costs_neither_the_run_nor_the_last_checkpoint(failing_after, tmp_path):
    def write_half(stream, *_, **__):
        stream.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    options = {"draws": 3000, "checkpoint_dir": tmp_path / "kept", "checkpoint_seconds": 1e-9}
    failing_after(3)
    with pytest.raises(SystemExit):
        small_run(**options)
    (file,) = tmp_path.glob("kept/*/*")
    kept = file.read_bytes()
    with pytest.MonkeyPatch.context() as patch, pytest.warns(UserWarning, match="No space left"):
        patch.setattr(np, "savez", write_half)
        failing_after(6)
        with pytest.raises(SystemExit):
            small_run(**options)
        assert list(tmp_path.glob("kept/*/*")) == [file] and file.read_bytes() == kept
        xr.testing.assert_allclose(small_run(**options), small_run(draws=3000), rtol=1e-12)


def test_a_disk_that_fills_under_the_result_is_an_error_and_no_crash(python):
    script = """
import resource, signal, xarray, otfsjax
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
result = otfsjax.load(r"{}")
resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))
try:
    otfsjax.save(result, "out")
except OSError as error:
    print(error.errno)
"""
    done = python("-c", script.format(DATA / "format_1/result.nc"))
    assert (done.stdout.strip(), done.stderr) == (str(errno.EFBIG), "")


def test_a_checkpoint_serves_only_its_own_job(failing_after, tmp_path):
    failing_after(2)
    with pytest.raises(SystemExit):
        small_run(checkpoint_dir=tmp_path)
    assert small_run(checkpoint_dir=tmp_path, seed=1).equals(small_run(seed=1))
    (file,) = tmp_path.glob("*/checkpoint.npz")
    file.write_bytes(file.read_bytes()[:-99])
    with pytest.warns(UserWarning, match="damaged"):
        assert small_run(checkpoint_dir=tmp_path).equals(small_run())


def test_a_cache_at_a_url_goes_to_jax_unchanged(python, tmp_path):
    script = (
        "import jax; from otfsjax._cli.process import computing\n"
        "with computing('auto'): print(jax.config.jax_compilation_cache_dir)"
    )
    url = f"file://{tmp_path}/cache"
    assert python("-c", script, JAX_COMPILATION_CACHE_DIR=url).stdout.strip() == url
    assert not (tmp_path / "file:").exists()


def test_a_failed_export_or_figure_loses_nothing(cli, tmp_path, monkeypatch):
    (tmp_path / "out/result.csv/held").mkdir(parents=True)
    monkeypatch.setattr(plot_curves, "plot_cdf", lambda *_, **__: 1 / 0)
    printed = cli(*ITFMA, "hydra.run.dir=out", status=1)
    assert "result.csv" in printed and "cdf.png" in printed and "sum SE" in printed
    assert oj.load("out").equals(small_run())
    assert (tmp_path / "out/result.mat").exists() and (tmp_path / "out/interference.png").exists()


@pytest.mark.usefixtures("unrendered")
def test_a_result_that_cannot_be_written_goes_elsewhere(cli, tmp_path, monkeypatch):
    (tmp_path / "out/result.nc/held").mkdir(parents=True)
    (tmp_path / "out/earlier").touch()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert "The result is in" in cli(*ITFMA, "hydra.run.dir=out", status=1)
    assert oj.load(*tmp_path.glob("otfsjax-*")).equals(small_run())


@pytest.mark.usefixtures("unrendered")
def test_a_file_name_in_latin_1(cli, tmp_path):
    name = os.fsdecode(b"stra\xdfe.csv")
    (tmp_path / name).write_text("delay_ns,power_db\n" + "0,0\n" * 9)
    cli(*ITFMA, "channel=file", f"channel.file={name}", "hydra.run.dir=out")
    assert oj.load("out").channel_file.startswith("stra") and (tmp_path / "out/result.csv").exists()


def test_matlab_gets_doubles_but_for_a_large_seed(tmp_path):
    oj.save(small_run(seed=2**60 + 1), tmp_path, figures=False)
    stored = scipy.io.loadmat(tmp_path / "result.mat", mat_dtype=True)
    assert stored["attrs"]["Q"][0, 0].dtype == stored["user"].dtype == float
    assert stored["attrs"]["seed"][0, 0].item() == 2**60 + 1


@pytest.mark.parametrize(("folder", "is_kept"), [(".", True), ("new", False)])
def test_only_what_otfsjax_made_is_removed(failing_after, tmp_path, monkeypatch, folder, is_kept):
    monkeypatch.chdir(tmp_path)
    small_run(checkpoint_dir=folder, checkpoint_seconds=1e-9)
    assert (tmp_path / folder).exists() == is_kept and not list(tmp_path.iterdir())
    failing_after(2)
    with pytest.raises(SystemExit):
        small_run(checkpoint_dir=folder)
    (file,) = tmp_path.glob("**/checkpoint.npz")
    (note := file.with_name("notes.txt")).write_text("mine")
    small_run(checkpoint_dir=folder)
    assert note.exists() and not file.exists()
