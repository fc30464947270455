"""Error rates in files, figures, commands and sweeps."""

import numpy as np
import pytest
import scipy.io
from cli.rendering import render_only
from matplotlib.figure import Figure
from support import PAIR, SMALL, SMALL_KEYS, read_rows, small_errors

import otfsjax as oj
from otfsjax._tasks.errors.job import ErrorsJob


@pytest.mark.parametrize("key", ["receiver=lmmse", "target_stderr=0.1", "estimator=plain"])
def test_keys_of_the_other_measure_are_refused(cli, key):
    assert "task=errors does not use it" in cli("task=errors", key, status=2)
    assert "It is for task=errors" in cli("pilot.guard=2", status=2)


def test_the_command_writes_a_point_without_errors_as_a_bound(cli, tmp_path):
    keys = ["scheme=itfma", *SMALL_KEYS, "snr_db=[0,60]", "nu_max=0", "channel=rayleigh"]
    printed = cli("task=errors", *keys, "hydra.run.dir=out")
    result, rows = oj.load(tmp_path / "out"), read_rows(tmp_path / "out/result.csv")
    assert result.equals(small_errors(snr_db=[0, 60], nu_max=0, channel="rayleigh"))
    assert result.bit_errors[1] == 0 and f"< {float(result.ber_upper[1]):.1e}" in printed
    assert [row["is_bound"] for row in rows] == ["0", "1"]
    assert (
        float(rows[1]["ber_upper"])
        == scipy.io.loadmat(tmp_path / "out/result.mat")["ber_upper"][1]
        > 0
    )
    assert (tmp_path / "out/ber.png").stat().st_size and result.ber.units == "1"
    ax = oj.plot_error_rates(result, Figure().subplots())
    assert np.isnan(ax.lines[0].get_ydata()[1])
    assert ax.containers[0].lines[0].get_xydata().tolist() == [[60, float(result.ber_upper[1])]]
    with pytest.raises(ValueError, match="y=nmse.*csi=pilot"):
        oj.plot_error_rates(result, y="nmse")
    with pytest.raises(ValueError, match="result of simulate"):
        oj.plot_sum_se(result)


def test_a_sweep_merges_and_resumes(cli, tmp_path, monkeypatch):
    line = ["-m", "task=errors", "scheme=itfma", *SMALL_KEYS, "hydra.sweep.dir=out"]
    line += ["modulation=qpsk,16qam", "nu_max=0,900"]
    render_only(monkeypatch, "pdf")
    cli(*line)
    assert (tmp_path / "out/ber.pdf").stat().st_size
    render_only(monkeypatch)
    assert "4 reused" in cli(*line)
    sweep, single = oj.load(tmp_path / "out"), small_errors(modulation="16qam", nu_max=900)
    point = sweep.sel(modulation="16qam", nu_max=900)
    for name in ("ber", "bicm_se", "frames", "eb_n0_db"):
        np.testing.assert_allclose(point[name], single[name])
    assert "eb_n0_db" in sweep.coords and len(read_rows(tmp_path / "out/sweep.csv")) == 8
    ax = oj.plot_error_rates(sweep, Figure().subplots(), x="eb_n0_db", y="bicm_se")
    assert single.eb_n0_db.values.tolist() in [line.get_xdata().tolist() for line in ax.lines]
    ax = oj.plot_error_rates(sweep.sel(snr_db=0), Figure().subplots(), x="nu_max")
    assert ax.lines[1].get_ydata()[1] == single.ber[0]


def test_the_shipped_sweep_draws_known_and_estimated_channels(cli, tmp_path, monkeypatch):
    render_only(monkeypatch, "png")
    keys = ["M=8", "N=4", "Q=2", "scheme=ofdma", "snr_db=[0,20]", "draws=20"]
    cli("+sweep=error_rates", *keys, "hydra.sweep.dir=out", status=1)
    assert oj.load(tmp_path / "out").nmse.notnull().any("snr_db").values.tolist() == [False, True]
    assert (tmp_path / "out/error_rates.png").exists()


@pytest.mark.parametrize(
    ("spelt", "meant"),
    [
        ("4qam", "qpsk"),
        ("QAM4", "qpsk"),
        ("QPSK", "qpsk"),
        ("qam16", "16qam"),
        ("64-QAM", "64qam"),
        ("BPSK", "bpsk"),
        ("2psk", "bpsk"),
    ],
)
def test_a_modulation_is_taken_however_it_is_spelt(spelt, meant):
    assert ErrorsJob.of(PAIR, SMALL, modulation=spelt).settings()["modulation"] == meant


@pytest.mark.parametrize("name", ["16apsk", "8psk", "32qam", "qam1024"])
def test_another_constellation_is_not_mistaken_for_a_slip(name):
    with pytest.raises(
        ValueError,
        match=f"modulation={name}: it is not simulated. Choose from bpsk, pi2_bpsk, qpsk",
    ):
        small_errors(modulation=name)
