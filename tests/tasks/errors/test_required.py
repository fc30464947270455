"""The required SNR: its search, its files, and a row of TS 38.104."""

import json
from functools import cache

import numpy as np
import pytest
from cli.rendering import render_only
from support import CODED_KEYS, coded_errors, read_rows

import otfsjax as oj
from otfsjax._cli.sweep_files import read_sweeps

SEARCH = {"mcs": 12, "snr_db": None, "required_bler": 0.1}
SWEPT = [key for key in CODED_KEYS if not key.startswith(("snr_db", "nu_max"))]


@cache
def searched(**options):
    return coded_errors(**SEARCH | options)


def test_a_search_spends_its_frames_at_the_crossing_and_can_be_repeated():
    found = searched()
    assert (
        found.crossed and (found.frames == 128).all() and "snr_db" not in json.loads(found.settings)
    )
    assert abs(found.snr_db - found.required_snr_db).max() < 6 and found.sizes["snr_db"] <= 6
    given = coded_errors(**SEARCH | {"snr_db": found.snr_db.values})
    np.testing.assert_allclose(given.required_snr_db, found.required_snr_db)
    assert found.required_snr_db_stderr.units == "dB"


def test_a_search_ends_on_a_narrow_step_even_with_few_draws():
    """Over a step of 10 dB, flat fading's required SNR came out 0.5 dB too high."""
    found = searched(channel=oj.Profile([0] * 9, [0] * 9), nu_max=0, draws=40, required_bler=0.1)
    after = np.searchsorted(found.snr_db, found.required_snr_db)
    assert np.diff(found.snr_db).max() > 5 >= np.diff(found.snr_db)[after - 1]


@pytest.mark.parametrize("harq", [False, True])
def test_at_the_snr_that_was_found_fresh_frames_meet_the_target(harq):
    keys = {"required_bler": None, "required_throughput": 0.7, "transmissions": 4} if harq else {}
    found = searched(draws=1000, **keys)
    snr_db = float(found.required_snr_db) + 3.5 * float(found.required_snr_db_stderr) * np.array(
        [-1, 0, 1]
    )
    fresh = coded_errors(
        mcs=12, snr_db=snr_db, draws=4000, seed=1, transmissions=keys.get("transmissions")
    )
    share = fresh.throughput * 96 * (1 + 144 / 2048) / fresh.block_bits.sum("user")
    assert (share[0] < (0.7 if harq else 0.9) < share[2]) and found.required_snr_db_stderr < 0.25


def test_a_search_follows_weak_paths_and_a_steep_waterfall():
    def found(gain):
        paths = oj.Paths(np.full((128, 2, 9), gain / 9), *np.zeros((2, 128, 2, 9)))
        return coded_errors(**SEARCH, paths=paths, nu_max=None)

    strong, weak = found(1), found(1e-5)
    assert strong.required_snr_db_stderr < 0.15
    np.testing.assert_allclose(weak.required_snr_db, strong.required_snr_db + 100, atol=0.1)


def assert_keeps_its_points(result, tmp_path):
    assert not result.crossed and "required_snr_db" not in result
    assert all(np.isfinite(values).all() for values in result.data_vars.values())
    oj.save(result, tmp_path, figures=False)
    assert len(read_rows(tmp_path / "result.csv")) == result.sizes["snr_db"]


@pytest.mark.parametrize(
    "is_blocked", [np.arange(128) % 4 == 0, np.arange(128) >= 96], ids=["at once", "in late draws"]
)
def test_a_floor_is_said_and_keeps_its_points(is_blocked, tmp_path):
    gain = np.ones((128, 2, 9)) / 9 * ~is_blocked[:, None, None]
    paths = oj.Paths(gain, *np.zeros((2, 128, 2, 9)))
    with pytest.warns(UserWarning, match=r"required.bler=0.1: .*does not cross.* floor.*0.25"):
        result = coded_errors(**SEARCH, paths=paths, nu_max=None)
    assert result.snr_db.max() > 55 and result.frames[-1] == 128
    assert_keeps_its_points(result, tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"snr_db": [-9, -8, -7]}, "no SNR from -9 to -7 dB reaches it.*Give higher SNRs"),
        ({"snr_db": [20, 21, 22]}, "it is met at the lowest SNR.*Give lower SNRs"),
        ({"snr_db": [0, 20, 40], "required_bler": 1e-4}, "128 draws are too few.*draws=50000"),
    ],
)
def test_snrs_that_cannot_show_the_crossing_say_so(options, message, tmp_path):
    with pytest.warns(UserWarning, match=message):
        assert_keeps_its_points(coded_errors(**SEARCH | options), tmp_path)


@pytest.mark.parametrize("puts", [2, 4])
def test_a_search_goes_on_from_its_checkpoint(failing_after, tmp_path, puts):
    expected = searched()
    failing_after(puts)
    with pytest.raises(SystemExit):
        coded_errors(**SEARCH, checkpoint_dir=tmp_path)
    assert coded_errors(**SEARCH, checkpoint_dir=tmp_path).equals(expected)


def test_a_sweep_draws_it_and_tabulates_it(cli, tmp_path, monkeypatch):
    render_only(monkeypatch, "pdf")
    line = ["task=errors", "scheme=ofdma", *SWEPT, "nu_max=600", "required.bler=0.1"]
    printed = cli("-m", *line, "mcs=10,12", "hydra.sweep.dir=out")
    expected = searched().required_snr_db
    assert f"{expected:.2f}" in printed and (tmp_path / "out/required_snr_db.pdf").stat().st_size
    sweep = oj.load(tmp_path / "out")
    assert sweep.required_snr_db.sel(mcs=12) == expected
    (curve,) = oj.plot_error_rates(sweep, y="required_snr_db", x="mcs").lines
    np.testing.assert_allclose(curve.get_xydata(), np.c_[[10, 12], sweep.required_snr_db])


@pytest.mark.filterwarnings("ignore:required.bler=0.1")
def test_requirements_get_a_row_each_with_their_margins(cli, tmp_path, monkeypatch):
    render_only(monkeypatch, "pdf")
    (tmp_path / "mine.yaml").write_text(
        "set: {task: errors, scheme: ofdma, mcs: 12, nu_max: 600, required.bler: 0.1}\n"
        "points:\n"
        "  - {required.label: '=A1 $x$', required.limit_db: 20}\n"
        "  - {required.label: low, required.limit_db: 0, snr_db: [-9, -8, -7]}\n"
    )
    printed = cli("+sweep=mine.yaml", *SWEPT, "hydra.sweep.dir=out")
    met, missed = read_rows(tmp_path / "out/required.csv")
    assert met["label"] == "'=A1 $x$" and float(met["margin_db"]) == 20 - searched().required_snr_db
    assert (
        not missed["margin_db"]
        and "does not cross" in missed["note"]
        and "low: required" in printed
    )
    ax = oj.plot_error_rates(oj.load(tmp_path / "out"), y="required_snr_db")
    assert {text.get_text() for text in ax.texts} == {
        f"{float(met['margin_db']):+.1f} dB",
        "no crossing",
    }
    ax.figure.draw_without_rendering()
    assert 0 <= ax.get_legend().get_window_extent().y0
    assert ax.get_legend().get_window_extent().y1 <= ax.xaxis.label.get_window_extent().y0


def test_the_command_says_it(cli, monkeypatch):
    render_only(monkeypatch)
    keys = ["mcs=12", "nu_max=600", "transmissions=4", "required.throughput=0.7"]
    printed = cli("task=errors", "scheme=ofdma", *SWEPT, *keys, "required.limit_db=30")
    assert "Required SNR for 70% of the most throughput" in printed and "residual" in printed


@pytest.mark.quick
def test_the_shipped_sweeps_hold_the_standards_rows():
    small, every = (
        [p for s in read_sweeps(n, []) for p in s.points] for n in ("ts38104", "ts38104_all")
    )
    is_small = [int(point["M"]) <= 300 and int(point["antennas"]) <= 4 for point in every]
    assert is_small == [True] * 16 + [False] * 39 and every[:16] == small
    assert len({point["required.label"] for point in every}) == 55


@pytest.mark.usefixtures("few_trials")
def test_a_row_of_ts_38_104_lies_where_an_independent_link_does():
    """G-FR1-A3-31 at two antennas, whose limit is -2.4 dB. A NumPy link gave -5.7 dB."""
    channel = {"channel": "tdlb100", "nu_max": 400, "channel_rays": 20, "antennas": 2}
    pilots = {"csi": "pilot", "pilot_layout": "dmrs", "pilot_slots": 2, "detector": "one_tap"}
    code = {"mcs": 2, "mcs_table": "tp1", "transmissions": 4, "required_throughput": 0.7}
    run = {"snr_db": [-6.7, -4.7], "draws": 160}
    found = oj.error_rates(oj.DFTsOFDM(1), oj.Grid(300, 14), **channel, **pilots, **code, **run)
    assert (found.block_bits == 1352).all() and abs(found.required_snr_db + 5.7) < 0.5


@pytest.mark.quick
@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"required_bler": bad}, f"required.bler={bad}: give a share between") for bad in (0, 1)),
        (
            {"required_bler": None, "required_throughput": 70},
            "required.throughput=70: give a share",
        ),
        ({"required_throughput": 0.7}, "required.bler=0.1: give it or required.throughput"),
        ({"mcs": None}, "required.bler=0.1: it needs a code"),
        ({"mcs": "best"}, "required.bler=0.1: mcs=best sends another block"),
        ({"required_bler": None, "required_limit_db": 3}, "required.limit_db=3.0: it needs"),
    ],
)
def test_a_target_that_cannot_be_sought_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        coded_errors(**SEARCH | options)
