"""Curves can be told apart, their intervals hold, and a broken matplotlib costs no table."""

import functools
import json

import numpy as np
import pytest
import scipy.stats
from forks import COMMAND
from matplotlib.collections import LineCollection, PolyCollection
from support import DATA, SMALL_KEYS

import otfsjax as oj
from otfsjax._results import style
from otfsjax._results.intervals import rate_estimate
from otfsjax._results.looks import curve_looks
from otfsjax._schemes import SCHEMES

pytestmark = pytest.mark.quick


load = functools.cache(oj.load)


def stored(name, **settings):
    """A result of an earlier release, as if it had these settings."""
    result = load(DATA / "release_2" / name).copy(deep=True)
    return result.assign_attrs(settings=json.dumps(json.loads(result.settings) | settings))


def drawn(plot, results, **options):
    figure = style.column_figure()
    ax = plot(results, figure.subplots(), **options)
    style.make_room_for_legend(ax, figure)
    figure.draw_without_rendering()
    return ax


def is_inside(artist):
    box, figure = artist.get_window_extent(), artist.figure.bbox
    return 0 <= box.x0 and box.x1 <= figure.x1 and 0 <= box.y0 and box.y1 <= figure.y1


def test_any_twelve_curves_differ_in_grey():
    rng = np.random.default_rng(0)
    for _ in range(200):
        some = rng.choice(list(SCHEMES), rng.integers(1, 14), replace=False)
        schemes = rng.choice(some, rng.integers(2, 13)).tolist()
        looks = curve_looks(schemes, schemes, [5] * len(schemes))
        for colour_or_shape in ("color", "marker"):
            seen = {(look[colour_or_shape], look["linestyle"]) for look in looks}
            assert len(seen) == len(schemes)


@pytest.mark.parametrize("points", [8, 21, 41])
def test_two_curves_of_a_scheme_that_coincide_hide_no_marker(points):
    for count in range(1, 7):
        schemes = 2 * list(SCHEMES)[:count]
        starts = [look["markevery"] for look in curve_looks(schemes, schemes, [points] * 2 * count)]
        assert all(starts[first] != starts[first + count] for first in range(count))


def test_curves_of_one_scheme_have_their_own_colours_markers_and_labels():
    results = [stored("errors", detector=f"mine{index // 2}") for index in range(12)]
    ax = drawn(oj.plot_error_rates, results)
    for feature in ("color", "marker", "label"):
        assert len({line.properties()[feature] for line in ax.lines}) == 12
    assert is_inside(ax.get_legend())


def test_bars_take_the_place_of_bands_that_would_overlap():
    result = stored("errors")
    apart = result.assign({name: result[name] / 1000 for name in ("nmse", "nmse_stderr")})
    for other, kind, absent in (
        (apart, PolyCollection, LineCollection),
        (result, LineCollection, PolyCollection),
    ):
        marks = drawn(oj.plot_error_rates, [result, other], y="nmse").collections
        assert sum(isinstance(mark, kind) for mark in marks) == 2
        assert not any(isinstance(mark, absent) for mark in marks)


def test_the_interval_of_a_rate_covers_rare_errors_and_rare_successes():
    trials = 200
    means = np.arange(1, trials + 1) / trials
    stderr = np.sqrt(means * (1 - means) / (trials - 1))
    found = rate_estimate(means, stderr, np.full(trials, 1 / trials))
    for rate in (0.004, 0.01, 0.03, 0.3, 0.99, 0.999):
        chances = scipy.stats.binom.pmf(np.arange(1, trials + 1), trials, rate)
        missed = chances[(rate < found.low) | (rate > found.high)].sum()
        assert missed < 0.05


def test_a_band_of_few_errors_reaches_past_the_stored_bound():
    result = stored("errors")
    (band,) = drawn(oj.plot_error_rates, result).collections
    at, ends = band.get_paths()[0].vertices.T
    low, high = ends[at == 20].min(), ends[at == 20].max()
    there = result.sel(snr_db=20)  # two frames held an error
    assert there.ber + 1.96 * there.ber_stderr < there.ber_upper < high < 1.3 * there.ber_upper
    assert there.ber / 20 < low < there.ber / 3


def test_titles_keep_to_two_lines_within_a_column():
    settings = {"speed_kmh": 500, "antennas": 2, "mcs": "best", "power_limit": "peak"}
    settings |= {"csi": "an_estimator_of_my_own", "detector": "a_detector_with_a_long_name" * 3}
    errors = stored("errors", **settings)
    ranking = stored("rank", **settings)
    ranking["candidate"] = [f"zak(3,2) gaussian_sinc {i}" for i in range(len(ranking.candidate))]
    for ax in (
        drawn(oj.plot_error_rates, errors.assign(ber=0 * errors.ber), x="antennas"),
        drawn(oj.plot_ranking, ranking),
    ):
        assert ax.get_title().count("\n") == 1 and ax.get_title().endswith("SNR 20 dB")
        assert is_inside(ax.title)
        middle = ax.set_title("mine").get_window_extent().intervalx.mean()
        assert middle == pytest.approx(ax.bbox.intervalx.mean())


def test_a_user_s_text_is_drawn_as_it_stands():
    names = ["_mine", r"$\oops{$", "a$b$c"]
    ax = drawn(oj.plot_error_rates, [stored("errors", detector=name) for name in names])
    labels = [text.get_text().replace(r"\$", "$") for text in ax.get_legend().get_texts()]
    assert labels == [f"OFDMA, {name}" for name in names]
    assert r"$\oops{$" not in drawn(oj.plot_sum_se, stored("run", channel=names[1])).get_title()


BEFORE_MATPLOTLIB = "import sys; assert 'matplotlib' not in sys.modules; "


def test_neither_the_backend_nor_the_style_costs_a_figure(fork, tmp_path):
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\ntext.latex.preamble: \\oops\n")
    program = f"import otfsjax as oj; oj.save(oj.load({str(DATA / 'release_2/errors')!r}), '.')"
    backend = "module://matplotlib_inline.backend_inline"
    fork(program=BEFORE_MATPLOTLIB + program, MPLBACKEND=backend).finish()
    assert (tmp_path / "ber.png").stat().st_size and (tmp_path / "result.csv").exists()


def test_a_matplotlib_that_cannot_start_costs_a_sweep_no_table(fork, tmp_path):
    (tmp_path / "matplotlibrc").write_bytes("# Größe".encode("utf-16"))
    keys = ["-m", "scheme=itfma", *SMALL_KEYS, "estimator=plain", "hydra.sweep.dir=out"]
    printed = fork(*keys, program=BEFORE_MATPLOTLIB + COMMAND).finish(status=1).stderr
    assert "could not write" in printed and "Traceback" not in printed
    assert {"sweep.nc", "sweep.csv", "sweep.mat"} <= {path.name for path in tmp_path.glob("out/*")}
