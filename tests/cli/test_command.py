import signal

import numpy as np
import pytest
from rendering import WITHOUT_FIGURES, unrendered  # noqa: F401
from support import SMALL_KEYS, read_rows, small_run

import otfsjax as oj
from otfsjax._cli.main import main

ITFMA = ["+scheme=itfma", *SMALL_KEYS]


def test_a_run_and_its_cache(command, fork, tmp_path):
    arguments = [*ITFMA, "nu_max=600", "hydra.run.dir=out", "cache_dir=cache"]
    done = command(*arguments)
    result = oj.load(tmp_path / "out")
    np.testing.assert_allclose(result.user_se, small_run(nu_max=600).user_se, atol=1e-12)
    assert f"{float(result.sum_se[1]):.4f}" in done.stdout and not done.stderr
    for name in ("result.nc", "result.csv", "result.mat", "sum_se.png"):
        assert name in done.stdout and (tmp_path / "out" / name).stat().st_size > 0

    def entries():
        return {path: path.stat().st_ino for path in tmp_path.glob("cache/kept/*")}

    first = entries()
    no_compiler = "from otfsjax._engine import kernels; kernels.Kernel._compile = lambda *_: 1 / 0"
    assert not fork(*arguments, program=no_compiler + WITHOUT_FIGURES).finish().stderr
    assert entries() == first and len(first) >= 3

    for path in first:
        path.write_bytes(b"cut short")
    fork(*arguments, program=WITHOUT_FIGURES).finish()
    assert oj.load(tmp_path / "out").equals(result) and not (tmp_path / "out/earlier").exists()
    assert all(path.stat().st_size > 100 for path in entries())


@pytest.mark.quick
def test_own_files(cli, tmp_path):
    (tmp_path / "pdp (µ).csv").write_text("delay_us;power_db\n0;0\n2,5;-3\n")
    (tmp_path / "map.csv").write_text("0,1,0,1\n0,1,0,1\n")
    files = ["scheme=custom", "scheme.file=map.csv", "scheme.domain=tf", "channel=file"]
    cli(*files, "channel.file=pdp (µ).csv", *SMALL_KEYS, "hydra.run.dir=out")
    expected = small_run(channel=oj.Profile([0, 2.5e-6], [0, -3]))
    np.testing.assert_allclose(oj.load(tmp_path / "out").user_se, expected.user_se, atol=1e-12)


def test_a_refusal_from_within_the_job_is_one_line(cli):
    printed = cli("scheme=gb_doppler", "M=512", "N=128", "Q=8", "memory_gb=4", status=2)
    assert printed.startswith("error: M=512") and printed.count("\n") == 1


def test_a_terminated_run_keeps_its_draws(fork, tmp_path):
    script = """
import pathlib, sys
from otfsjax._cli.main import main
from otfsjax._engine import loop
absorbed = loop._absorb
def announcing(state, *rest):
    if state.done:
        pathlib.Path("going").touch()
    return absorbed(state, *rest)
loop._absorb = announcing
sys.exit(main())
"""
    command = fork(
        *ITFMA, "draws=100000000", "estimator=plain", "hydra.run.dir=out", program=script
    )
    command.wait_for((tmp_path / "going").exists)
    command.send_signal(signal.SIGTERM)
    command.finish(status=130)
    assert oj.load(tmp_path / "out").partial == 1
    assert read_rows(tmp_path / "out/result.csv")[0]["partial"] == "1"


@pytest.mark.quick
def test_help_and_refusals_import_nothing_heavy(python):
    script = (
        "import sys; from otfsjax._cli.main import main;"
        "assert [main(a.split()) for a in ('--help', 'Q=7', '-m Q=7,11')] == [0, 2, 2];"
        "assert not {'jax', 'xarray', 'matplotlib', 'scipy'} & set(sys.modules)"
    )
    assert "Traceback" not in python("-c", script).stderr


def test_both_spellings_of_a_group_compose_alike(capsys):
    shown = []
    for prefix in ("", "+"):
        assert main([f"{prefix}scheme=gb_delay", "--cfg", "job"]) == 0
        shown.append(capsys.readouterr().out)
    assert shown[0] == shown[1] and "name: gb_delay" in shown[0]


def test_the_slurm_config_gives_each_cluster_job_one_gpu(capsys):
    assert main(["hydra/launcher=slurm_gpu", "--cfg", "hydra"]) == 0
    assert "gres: gpu:1" in capsys.readouterr().out


def test_a_broken_netcdf_writer_leaves_the_numbers_in_the_other_files(cli, monkeypatch, tmp_path):
    def broken(*_, **__):
        raise ValueError("numpy.dtype size changed")

    monkeypatch.setattr("xarray.Dataset.to_netcdf", broken)
    printed = cli("scheme=itfma", *SMALL_KEYS, "hydra.run.dir=out", status=1)
    assert "result.nc could not be written (ValueError: numpy.dtype size changed)" in printed
    assert {"result.mat", "result.csv"} < {file.name for file in (tmp_path / "out").iterdir()}
