import json

import numpy as np
import pytest
import scipy.io
import xarray as xr
from matplotlib.figure import Figure
from support import DATA, PAIR, SMALL, read_rows, small_run

import otfsjax as oj
from otfsjax._results import style
from otfsjax._results.sweeps import merge

pytestmark = pytest.mark.quick


def test_a_saved_run_opens_whole(tmp_path):
    result = small_run(power_db=[0, -3])
    oj.save(result, tmp_path)
    xr.testing.assert_identical(oj.load(tmp_path / "result.nc"), result)
    assert all("units" in variable.attrs for variable in result.variables.values())
    rows = read_rows(tmp_path / "result.csv")
    assert " ".join(rows[0]).startswith(
        "scheme pulse Q nu_max snr_db sum_se sum_se_stderr per_ut_se draws G"
    )
    assert [2 * float(row["per_ut_se"]) for row in rows] == result.sum_se.values.tolist()
    matlab = scipy.io.loadmat(tmp_path / "result.mat", simplify_cells=True)
    np.testing.assert_array_equal(matlab["user_se"], result.user_se)
    assert matlab["attrs"]["scheme"] == "itfma"


def test_a_result_repeats_without_its_files(tmp_path):
    profile = oj.Profile([0, 3e-6], [0, -4], specular_row=0, name="=SUM(1) $x_$")
    oj.save(small_run(oj.Custom([[0, 0, 0, 1], [1, -1, 0, 0]], "tf"), channel=profile), tmp_path)
    old = oj.load(tmp_path)
    channel = oj.Profile(old.profile_delay, old.profile_power_db, specular_row=old.specular_row)
    again = small_run(oj.Custom(old.owner, old.domain), channel=channel, snr_db=old.snr_db)
    np.testing.assert_array_equal(again.user_se, old.user_se)
    assert read_rows(tmp_path / "result.csv")[0]["channel"] == "'=SUM(1) $x_$"


def test_a_different_result_is_set_aside_and_the_same_one_is_not(tmp_path):
    for seed in (0, 0, 1):
        oj.save(small_run(seed=seed), tmp_path, figures=False)
    assert [folder.name for folder in (tmp_path / "earlier").iterdir()] == ["1"]
    assert (oj.load(tmp_path).seed, oj.load(tmp_path / "earlier/1").seed) == (1, 0)


def test_a_failed_write_leaves_no_half_file(tmp_path, monkeypatch):
    def write_half(path, _):
        path.write_text("half")
        raise OSError("disk full")

    oj.save(small_run(), tmp_path, figures=False)
    monkeypatch.setattr("pathlib.Path.write_bytes", write_half)
    with pytest.raises(OSError, match="disk full"):
        oj.save(small_run(), tmp_path, figures=False)
    assert oj.load(tmp_path).draws == 40 and not list(tmp_path.glob(".*"))


def test_load_explains_what_it_cannot_open(tmp_path):
    small_run().assign_attrs(format_version=99).to_netcdf(tmp_path / "new.nc", engine="h5netcdf")
    (tmp_path / "text.nc").write_text("no")
    for name, words in (("new.nc", "Upgrade otfsjax"), ("text.nc", "not a whole otfsjax result")):
        with pytest.raises(ValueError, match=words):
            oj.load(tmp_path / name)


@pytest.mark.parametrize("file", ["result", "sweep", "rank", "optimize"])
def test_files_of_format_1_still_open(file):
    expected = json.loads((DATA / "format_1/expected.json").read_text())[file]
    stored = oj.load(DATA / f"format_1/{file}.nc")
    assert set(expected["variables"]) <= set(stored.variables)
    assert stored[expected["name"]].values.ravel().tolist() == expected["values"]


def test_a_sweep_marks_what_was_not_computed():
    runs = [
        small_run(),
        small_run(nu_max=600),
        small_run(oj.IDDMA(1, 1), nu_max=600, snr_db=[5, 20]),
    ]
    sweep = merge(runs)
    assert sweep.computed.dims == ("scheme", "nu_max")
    assert sweep.sum_se.sel(scheme="itfma", nu_max=600, snr_db=20) == runs[1].sum_se[1]
    missing = sweep.sel(scheme="iddma", nu_max=300)
    assert not missing.computed and missing.sum_se.isnull().all()
    lines = oj.plot_sum_se(sweep, Figure().subplots()).lines
    assert [line.get_label() for line in lines] == [
        "ITFMA, 300 Hz",
        "ITFMA, 600 Hz",
        "IDDMA, 600 Hz",
    ]
    np.testing.assert_array_equal(lines[2].get_xydata(), np.c_[[5, 20], runs[2].sum_se])
    across = oj.plot_sum_se(sweep.sel(scheme="itfma"), Figure().subplots(), x="nu_max").lines[0]
    np.testing.assert_array_equal(across.get_ydata(), [run.sum_se[1] for run in runs[:2]])
    assert len(oj.plot_cdf(sweep.sel(scheme="iddma", nu_max=600), Figure().subplots()).lines) == 1


def test_maps_are_drawn_on_the_given_axis():
    ax = Figure().subplots()
    assert oj.plot_allocation(oj.IDDMA(2, 2), oj.Grid(4, 2), ax, domain="dd") is ax
    assert ax.images[0].get_array().tolist() == [[0, 1, 0, 1], [2, 3, 2, 3]]
    matrices = oj.effective_channel(PAIR, SMALL, oj.draw_paths(2))
    (image,) = oj.plot_channel(matrices, Figure().subplots(), user=1).images
    assert image.get_array().shape == (4, 8)
    result = small_run(nu_max=2000)
    shown = oj.plot_interference(result, Figure().subplots(), snr_db=0).images[0].get_array()
    np.testing.assert_allclose(10 ** (shown / 10), result.received_power[0])


def test_a_title_with_each_user_s_speed_stays_inside_the_figure():
    figure = style.column_figure()
    result = small_run(nu_max=[20.5, 1200], antennas=2, receiver="lmmse")
    title = oj.plot_sum_se(result, figure.subplots(), x="antennas").title
    figure.draw_without_rendering()
    assert "20.5 to 1200 Hz" in title.get_text()
    assert 0 < title.get_window_extent().x0 < title.get_window_extent().x1 < figure.bbox.x1


@pytest.mark.parametrize("letters", [27, 32, 55])
def test_a_legend_of_long_labels_stays_within_its_figure(letters):
    figure = style.column_figure(height=4)
    ax = figure.subplots()
    for _ in range(6):
        ax.plot([0, 1], label=("OFDM, 500 km/h, 11 pilot slots, " * 2)[:letters])
    style.finish(ax, "x", "y", "title")
    figure.draw_without_rendering()
    legend = ax.get_legend().get_window_extent()
    assert legend.x0 >= 0 and legend.x1 <= figure.bbox.x1
