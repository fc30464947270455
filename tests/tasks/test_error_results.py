"""A user's own detector, and error rates in files, figures, commands and sweeps."""

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.io
from matplotlib.figure import Figure
from support import PAIR, SMALL, SMALL_KEYS, read_rows, small_errors

import otfsjax as oj
from otfsjax._tasks.errors.job import ErrorsJob


def own_lmmse(y, H, constellation):
    covariance = jnp.linalg.inv(H.conj().T @ H + jnp.eye(H.shape[1]))
    bias = 1 - jnp.diag(covariance).real
    return covariance @ H.conj().T @ y / bias, 1 / bias - 1


def test_an_own_detector_sees_each_users_data_columns():
    scheme, shapes = oj.Custom([[0, 0, 1, 1], [0, 0, -1, 0]], "tf"), set()

    def watched(y, H, constellation):
        shapes.add((y.shape, H.shape, constellation.shape))
        return own_lmmse(y, H, constellation)

    options = {"modulation": "16qam", "antennas": 2}
    own, usual = small_errors(scheme, detector=watched, **options), small_errors(scheme, **options)
    assert shapes == {((10,), (10, 5), (16,)), ((4,), (4, 2), (16,))}
    assert own.bit_errors.equals(usual.bit_errors) and own.detector == "watched"
    np.testing.assert_allclose(own.bicm_se, usual.bicm_se, rtol=1e-9)


def test_an_edited_detector_is_not_taken_for_the_old_one():
    doubt = [1.0]

    def detector(*given):
        estimate, variance = own_lmmse(*given)
        return estimate, variance * doubt[0]

    honest = small_errors(detector=detector, draws=300)
    doubt[0] = 0.25
    bold = small_errors(detector=detector, draws=300)
    assert honest.detector_sha256 != bold.detector_sha256
    # A decoder does not mind the scale of its LLRs.
    np.testing.assert_allclose(bold.bicm_se[0], honest.bicm_se[0], rtol=1e-9)


@pytest.mark.parametrize(
    ("detector", "message"),
    [
        (lambda y, H, _: (y[:1], 1.0), r"shapes \(1,\) and \(\).*shape \(4,\)"),
        (lambda y, H, _: y, "did not return two arrays"),
        (lambda y, H, _: (y, y), "variance is complex"),
        (lambda y, H: (y, 1.0), "cannot trace it .TypeError"),
        (lambda y, H, _: (np.linalg.solve(H, y), 1.0), "cannot trace it.*jax.numpy"),
        (lambda y, H, _: (jnp.where(abs(y) > 20, jnp.nan, y), 1.0), "returned a NaN"),
        (lambda y, H, _: (y, -1.0), "negative variance"),
        ("one_tap", "scheme=itfma spreads.*scheme=ofdma"),
        ("mpa", "unknown"),
    ],
)
def test_a_bad_detector_is_refused(detector, message):
    with pytest.raises(ValueError, match=f"detector=.*{message}"):
        small_errors(detector=detector)


@pytest.mark.parametrize("key", ["receiver=lmmse", "target_stderr=0.1", "estimator=plain"])
def test_keys_of_the_other_measure_are_refused(cli, key):
    assert "task=errors does not use it" in cli("task=errors", key, status=2)
    assert "It is for task=errors" in cli("pilot.guard=2", status=2)


def test_the_command_writes_a_point_without_errors_as_a_bound(cli, tmp_path):
    keys = ["scheme=itfma", *SMALL_KEYS, "snr_db=[0,60]", "nu_max=0", "channel=epa"]
    printed = cli("task=errors", *keys, "hydra.run.dir=out")
    result, rows = oj.load(tmp_path / "out"), read_rows(tmp_path / "out/result.csv")
    assert result.equals(small_errors(snr_db=[0, 60], nu_max=0, channel="epa"))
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


def test_a_sweep_merges_and_resumes(cli, tmp_path):
    line = ["-m", "task=errors", "scheme=itfma", *SMALL_KEYS, "hydra.sweep.dir=out"]
    line += ["modulation=qpsk,16qam", "nu_max=0,900"]
    cli(*line)
    assert "4 reused" in cli(*line) and (tmp_path / "out/ber.pdf").exists()
    sweep, single = oj.load(tmp_path / "out"), small_errors(modulation="16qam", nu_max=900)
    point = sweep.sel(modulation="16qam", nu_max=900)
    for name in ("ber", "bicm_se", "frames", "eb_n0_db"):
        np.testing.assert_allclose(point[name], single[name])
    assert "eb_n0_db" in sweep.coords and len(read_rows(tmp_path / "out/sweep.csv")) == 8
    ax = oj.plot_error_rates(sweep, Figure().subplots(), x="eb_n0_db", y="bicm_se")
    assert single.eb_n0_db.values.tolist() in [line.get_xdata().tolist() for line in ax.lines]
    ax = oj.plot_error_rates(sweep.sel(snr_db=0), Figure().subplots(), x="nu_max")
    assert ax.lines[1].get_ydata()[1] == single.ber[0]


def test_the_shipped_sweep_draws_known_and_estimated_channels(cli, tmp_path):
    keys = ["M=8", "N=4", "Q=2", "scheme=ofdma", "snr_db=[0,20]", "draws=20"]
    cli("+sweep=error_rates", *keys, "hydra.sweep.dir=out", status=1)
    assert oj.load(tmp_path / "out").nmse.notnull().any("snr_db").values.tolist() == [False, True]
    assert (tmp_path / "out/error_rates.png").exists()


@pytest.mark.parametrize(
    ("spelt", "meant"),
    [("4qam", "qpsk"), ("QAM4", "qpsk"), ("QPSK", "qpsk"), ("qam16", "16qam"), ("64-QAM", "64qam")],
)
def test_a_modulation_is_taken_however_it_is_spelt(spelt, meant):
    assert ErrorsJob.of(PAIR, SMALL, modulation=spelt).settings()["modulation"] == meant


@pytest.mark.parametrize("name", ["bpsk", "8psk", "32qam", "qam1024"])
def test_another_constellation_is_not_mistaken_for_a_slip(name):
    with pytest.raises(
        ValueError, match=f"modulation={name}: it is not simulated. Choose from qpsk"
    ):
        small_errors(modulation=name)
