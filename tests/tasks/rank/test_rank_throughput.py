"""Rankings by coded throughput, and the field of all families."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import CODED, CODED_GRID, CODED_KEYS, coded_errors, read_rows

import otfsjax as oj
from otfsjax._results.sweeps import merge
from otfsjax._tasks.rank.job import RankJob, labels

RIVALS = [oj.OFDMA(2), oj.OFDMA(2, cp=0)]


def ranked(**options):
    options = {**CODED, "metric": "throughput", "candidates": RIVALS, **options}
    return oj.rank(2, CODED_GRID, **options)


def test_each_candidate_has_its_own_error_rates_and_a_paired_gap():
    ranking = ranked()
    for index, scheme in enumerate(RIVALS):
        alone, entry = coded_errors(scheme, mcs="best"), ranking.isel(candidate=index)
        np.testing.assert_allclose(entry.score, alone.throughput)
        np.testing.assert_allclose(entry.score_stderr, alone.throughput_stderr)
        np.testing.assert_array_equal(entry["mcs"], alone["mcs"])
    np.testing.assert_allclose(ranking.gap, (ranking.score.max("candidate") - ranking.score).T)
    unpaired = np.sqrt((ranking.score_stderr**2).sum("candidate"))
    assert (ranking.gap_stderr.max("candidate") < 0.7 * unpaired).all()
    assert ranking["rank"].isel(snr_db=-1).values.tolist() == [2, 1]
    ax = oj.plot_ranking(ranking, Figure().subplots())
    assert ax.get_xlabel() == "Sum throughput (bit/s/Hz)"


def test_the_weakest_user_can_be_the_objective():
    ranking = ranked(mcs=4, objective="max_min", power_db=[0, -6])
    np.testing.assert_allclose(ranking.score, ranking.user_throughput.min("user"))


@pytest.mark.parametrize("objective", ["max_min", "proportional_fair"])
def test_the_best_mcs_is_that_of_the_objective(objective):
    job = {"objective": objective, "power_db": [0, -20], "snr_db": [20, 24, 28]}
    job["candidates"] = RIVALS[:1]
    highest = np.max([ranked(mcs=mcs, **job).score[0] for mcs in range(3, 10)], 0)
    assert highest.all() and (ranked(**job).score[0] > 0.9 * highest).all()


def test_a_user_with_no_right_block_gives_a_geometric_mean_of_zero():
    ranking = ranked(mcs=4, objective="proportional_fair", power_db=[0, -100])
    assert (ranking.score == 0).all() and ranking.tied.all() and ranking.throughput.all()


def test_a_point_of_a_sweep_and_some_candidates_can_be_plotted():
    by_se = {key: CODED[key] for key in ("pulse", "nu_max", "snr_db", "draws")}
    rankings = [
        ranked(mcs=4),
        oj.rank(2, CODED_GRID, candidates=RIVALS[0], estimator="plain", **by_se),
    ]
    for chosen, bars, axis in [
        (merge(rankings).sel(metric="throughput"), 2, "Sum throughput"),
        (merge(rankings).sel(metric="se"), 1, "Sum SE"),
        (rankings[0].isel(candidate=[1]), 1, "Sum throughput"),
        (rankings[0].isel(candidate=1), 1, "Sum throughput"),
    ]:
        ax = oj.plot_ranking(chosen, Figure().subplots())
        assert len(ax.patches) == bars and ax.get_xlabel().startswith(axis)


def test_each_snr_stops_at_its_target():
    ranking = ranked(mcs=4, target_stderr=0.015, draws=400)
    assert ranking.target_met and (ranking.score_stderr < 0.015).all()
    assert (ranking.frames[:, 0] > ranking.frames[:, -1]).all() and ranking.frames.min() >= 64
    counted = ranked(mcs=4, target_errors=10)
    assert not counted.target_met and (counted.frames[:, 0] < CODED["draws"]).all()


def job_of(**options):
    return RankJob.of(6, oj.Grid(), **options)


@pytest.mark.quick
@pytest.mark.filterwarnings("ignore:pilot.guard=1. this channel spans")
def test_all_is_every_built_in_family_and_the_default_stays():
    def families(**options):
        return {each.scenario.scheme.name for each in job_of(**options).entered.candidates}

    assert families() == {"iddma", "itfma", "gb_delay", "gb_doppler", "ofdma"}
    added = {"afdm", "dft_s_ofdm", "cp_otfs", "zak"}
    assert families(candidates="all") == families() | added
    assert families(candidates="all", metric="throughput", csi="pilot") == families() | added


@pytest.mark.filterwarnings("ignore:pilot.guard=1. this channel spans")
def test_each_candidate_gets_the_pilots_that_suit_it():
    job = job_of(candidates="all", metric="throughput", csi="pilot", nu_max=600, pilot_slots=5)
    candidates = job.entered.candidates
    pilots = dict(zip(labels(candidates), (each.pilots for each in candidates), strict=True))
    assert pilots["ofdma"].pilot_slots == pilots["dft_s_ofdm"].pilot_slots == 5
    assert (pilots["cp_otfs"].pilot_guard, pilots["afdm"].pilot_guard) == (1, 3 * 3 + 2 * 1)
    assert (job.settings()["pilot_guard"], job.settings()["pilot_slots"]) == (1, 5)
    narrow = job_of(metric="throughput", csi="pilot", pilot_guard=3).entered
    assert {"iddma(6,1)", "gb_delay"} < narrow.skipped.keys()
    assert "iddma(3,2)" in labels(narrow.candidates)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"csi": "pilot"}, "^csi=pilot: metric=se does not use it"),
        ({"mcs": 3}, "^mcs=3: metric=se does not use it"),
        ({"power_limit": "peak"}, "^power_limit=peak: .*metric=throughput"),
        ({"metric": "throughput", "receiver": "lmmse"}, "^receiver=lmmse: metric=throughput does"),
        ({"metric": "throughput", "modulation": "16qam"}, "^modulation=16qam: .*code_rate"),
        ({"metric": "throughput", "mcs": 40, "candidates": "ofdma"}, "^mcs=40: "),
        ({"metric": "throughput", "pilot_slots": 2}, "^pilot.slots=2: it needs csi=pilot"),
        ({"metric": "throughput", "eb_n0_db": 3}, "^eb_n0_db=3: task=rank does not use it"),
        (
            {"metric": "throughput", "csi": "pilot", "candidates": "iddma", "pilot_slots": 2},
            "^pilot.slots=2: no candidate's pilots use it",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:pilot.guard=1. this channel spans")
def test_a_key_that_the_metric_would_ignore_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        job_of(**options)


def test_the_command_prints_and_tabulates_the_ranking(cli, tmp_path):
    keys = ["task=rank", "metric=throughput", "candidates=all", "power_limit=peak", *CODED_KEYS]
    printed = cli(*keys, "hydra.run.dir=out")
    ranking, rows = oj.load(tmp_path / "out"), read_rows(tmp_path / "out/ranking.csv")
    assert "MCS" in printed and "back-off" in printed and "Skipped iddma: detector" in printed
    table = {(row["candidate"], float(row["snr_db"])): int(row["mcs"]) for row in rows}
    assert table == ranking["mcs"].to_series().to_dict()
    assert json.loads(ranking.candidates)[0]["solver"] == "exact"


def test_the_verdict_ranks_at_two_speeds(cli, tmp_path):
    keys = ["M=12", "N=12", "Q=2", "candidates=[dft_s_ofdm]", "mcs=4", "draws=4", "pilot.slots=5"]
    cli("+sweep=verdict", *keys, "hydra.sweep.dir=out")
    sweep = oj.load(tmp_path / "out")
    assert sweep.speed_kmh.values.tolist() == [30, 500] and (sweep.backoff_db > 3).all()
    rows = read_rows(tmp_path / "out/sweep.csv")
    assert {(row["pilot_guard"], row["pilot_slots"]) for row in rows} == {("", "5")}
    assert (sweep.score.sel(snr_db=30) > 0).all() and (tmp_path / "out/ranking.png").exists()
