"""Error rates that are asked for in Eb/N0."""

import json

import numpy as np
import pytest
import scipy.io
from matplotlib.figure import Figure
from scipy.special import erfc
from support import PAIR, SMALL, read_rows

import otfsjax as oj
from otfsjax._cli import sweep_outputs
from otfsjax._cli.summary import summary
from otfsjax._results.sweeps import merge
from otfsjax._tasks.errors.job import ErrorsJob

KEYS = ["task=errors", "scheme=itfma", "M=4", "N=2", "Q=2", "channel=rayleigh", "draws=40"]
TEXTBOOK = {
    "awgn": lambda eb_n0: erfc(np.sqrt(eb_n0)) / 2,
    "rayleigh": lambda eb_n0: (1 - np.sqrt(eb_n0 / (1 + eb_n0))) / 2,
}


def decibels(ratio):
    return 10 * np.log10(ratio)


def drawn(results, **options):
    return oj.plot_error_rates(results, Figure().subplots(), y="bicm_se", **options)


@pytest.mark.parametrize("channel", TEXTBOOK)
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
def test_the_textbooks_curves(modulation, channel):
    options = {"modulation": modulation, "channel": channel, "nu_max": 0, "draws": 3000}
    result = oj.error_rates(PAIR, SMALL, eb_n0_db=[0.1, 3], **options)
    exact = TEXTBOOK[channel](10 ** np.array([0.01, 0.3]))
    assert (abs(result.ber - exact) < 3.5 * result.ber_stderr).all()
    assert (result.ber_stderr < 0.05 * exact).all()
    assert result.eb_n0_db.values.tolist() == [0.1, 3]


@pytest.mark.parametrize(
    ("scheme", "options", "bits_per_cell"),
    [
        (oj.OTFS(), {"modulation": "bpsk"}, 1),
        (oj.OTFS(), {"modulation": "16qam"}, 4),
        (oj.OTFS(), {"csi": "pilot"}, 2 * 5 / 8),  # the pilot and its guards take 3 delay bins
        (oj.OFDM(), {}, 2 * 2048 / (2048 + 144)),
        (oj.OFDM(cp=0.25 / 15e3), {"csi": "pilot", "pilot_slots": 1}, 2 * 3 / 4 / 1.25),
        (oj.DelayGuard(2, 1), {"power_db": [0, 10]}, 2 * 3 / 4 / 11),  # at 11 times the power
    ],
)
def test_prefixes_pilots_and_guards_are_paid_for(scheme, options, bits_per_cell):
    job = ErrorsJob.of(scheme, oj.Grid(8, 4), eb_n0_db="0:5:10", **options)
    expected = np.array([0, 5, 10]) + decibels(bits_per_cell)
    np.testing.assert_allclose(job.scenario.budget.snr_db, expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"snr_db": 3}, "give it or snr_db, not both"),
        ({"tx_power_dbm": 3, "noise_figure_db": 5}, "give it or tx_power_dbm, not both"),
        ({"eb_n0_db": [1, 1]}, "repeated"),
        ({"eb_n0_db": "0:3:10"}, "whole steps"),
        ({"eb_n0_db": 99}, "which is snr_db=102.01: precision=float64 is unreliable"),
        ({"eb_n0_db": 249}, "it takes snr_db=252.01"),
        ({"scheme": oj.DelayGuard(2)}, "Give scheme.G a number, or use snr_db"),
    ],
)
def test_refusals(options, message):
    options = {"scheme": oj.OTFS(), "eb_n0_db": 5} | options
    with pytest.raises(ValueError, match=f"^eb_n0_db=.*{message}"):
        oj.error_rates(grid=SMALL, **options)


def test_other_tasks_refuse_it(cli):
    with pytest.raises(ValueError, match="eb_n0_db=5: task=simulate does not use it"):
        oj.simulate(PAIR, SMALL, eb_n0_db=5)
    assert "It is for task=errors" in cli("task=rank", "eb_n0_db=5", status=2)


def test_a_run_is_stored_drawn_and_repeated_in_eb_n0(tmp_path):
    options = {"modulation": "bpsk", "channel": "rayleigh", "eb_n0_db": [0.25, 7], "draws": 40}
    oj.save(oj.error_rates(PAIR, SMALL, **options), tmp_path, figures=False)
    result = oj.load(tmp_path)
    assert " 0.25 " in summary(result, [])
    np.testing.assert_allclose(result.snr_db, np.array([0.25, 7]) - decibels(2))
    assert [row["eb_n0_db"] for row in read_rows(tmp_path / "result.csv")] == ["0.25", "7.0"]
    assert scipy.io.loadmat(tmp_path / "result.mat")["eb_n0_db"].ravel().tolist() == [0.25, 7]
    assert drawn(result).lines[0].get_xdata().tolist() == [0.25, 7]
    assert drawn(result, x="snr_db").get_xlabel() == "SNR (dB)"
    stored = json.loads(result.settings)
    keys = stored.keys() & {"snr_db", "eb_n0_db", "modulation", "channel", "draws"}
    assert oj.error_rates(PAIR, SMALL, **{key: stored[key] for key in keys}).identical(result)


def test_points_with_different_snrs_merge_along_eb_n0():
    options = {"channel": "rayleigh", "eb_n0_db": [0, 4], "draws": 40}
    sweep = merge(
        [
            oj.error_rates(PAIR, SMALL, modulation=modulation, nu_max=nu_max, **options)
            for modulation in ("bpsk", "qpsk")
            for nu_max in (0, 900)
        ]
    )
    assert sweep.ber.dims == ("nu_max", "modulation", "eb_n0_db") and sweep.ber.notnull().all()
    np.testing.assert_allclose(sweep.snr_db.sel(nu_max=0, eb_n0_db=4), [4 - decibels(2), 4])
    for ax in (drawn(sweep), drawn(sweep.sel(nu_max=0, modulation="bpsk"))):
        assert {tuple(line.get_xdata()) for line in ax.lines} == {(0, 4)}
    at_zero = sweep.sel(eb_n0_db=0)
    for ax in (drawn(sweep, x="nu_max", eb_n0_db=0), drawn(at_zero, x="nu_max")):
        assert ax.get_title().endswith("Eb/N0 0 dB")
        np.testing.assert_array_equal([line.get_ydata() for line in ax.lines], at_zero.bicm_se.T)
    with pytest.raises(ValueError, match="eb_n0_db=0: give it or snr_db"):
        drawn(sweep, x="nu_max", eb_n0_db=0, snr_db=0)


def test_a_sweep_gives_eb_n0_to_all_its_points(cli, tmp_path, monkeypatch):
    figures = {}  # kept, and not rendered
    monkeypatch.setattr(
        sweep_outputs, "write_figure", lambda draw, path: figures.update({path.stem: draw()})
    )
    file = tmp_path / "mine.yaml"
    line = ["+sweep=mine.yaml", *KEYS, "hydra.sweep.dir=out"]
    file.write_text("points: [{eb_n0_db: [0, 4]}, {snr_db: [0, 4]}]")
    assert "Give it to every point, or to none" in cli(*line, status=2)
    file.write_text(
        'set: {eb_n0_db: "0:4:4"}\n'
        "points: [{modulation: bpsk}, {eb_n0_db: 4}, {eb_n0_db: 6}]\n"
        "figure: {one_per: modulation}"
    )
    assert "2 points" in cli(*line)
    assert figures["mine_qpsk"].axes[0].lines[0].get_xdata().tolist() == [4, 6]
    assert [curve.get_xdata().tolist() for curve in drawn(oj.load("out")).lines] == [[0, 4], [4, 6]]
