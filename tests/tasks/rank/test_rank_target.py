"""Rankings in which each candidate stops at a standard error."""

import numpy as np
import pytest
import xarray as xr
from support import DATA, PAIR, SMALL, SMALL_KEYS, read_rows

import otfsjax as oj
from otfsjax._engine import runner
from otfsjax._engine.stopping import next_review
from otfsjax._engine.tally import FOLD

GUARDS = oj.DelayGuard(2)


def small_ranking(candidates=(PAIR, GUARDS), **options):
    usual = {"snr_db": [0, 20], "nu_max": 900, "draws": 5000}
    return oj.rank(grid=SMALL, candidates=candidates, **usual | options)


def review_before(draws):
    review = 0
    while next_review(review) < draws:
        review = next_review(review)
    assert next_review(review) == draws
    return review


@pytest.mark.parametrize(
    ("objective", "estimator", "target", "is_past_a_fold"),
    [
        ("sum", "plain", 0.1, False),
        ("max_min", "control_variates", 0.0075, True),
        ("proportional_fair", "control_variates", 0.01, False),
    ],
)
def test_a_candidate_stops_at_the_first_review_that_its_score_passes(
    objective, estimator, target, is_past_a_fold
):
    options = {"objective": objective, "estimator": estimator, "power_db": [0, -6]}
    ranking = small_ranking(target_stderr=target, **options)
    counts = ranking.candidate_draws.values.tolist()
    assert ranking.target_met and counts[0] != counts[1]
    assert (ranking.draws, ranking.draws_requested) == (max(counts), 5000)
    assert (max(counts) > FOLD) == is_past_a_fold
    for index, (scheme, draws) in enumerate(zip((PAIR, GUARDS), counts, strict=True)):
        same, fewer = (
            small_ranking([scheme], draws=count, **options).isel(candidate=0)
            for count in (draws, review_before(draws))
        )
        np.testing.assert_allclose(ranking.score[index], same.score, rtol=1e-10)
        assert same.score_stderr.max() < target <= fewer.score_stderr.max()


def test_gaps_are_paired_on_the_draws_that_candidates_share():
    options = {"paths": oj.draw_paths(2, 400, nu_max=900), "nu_max": None}
    options |= {"objective": "proportional_fair", "power_db": [0, -6]}
    ranking = small_ranking(draws=400, target_stderr=0.06, **options).sel(snr_db=20)
    many, few = sorted(ranking.candidate_draws.values, reverse=True)
    assert 32 < few < many < 400
    # The covariance follows from the error bars of a ranking that took only the shared draws.
    shared = small_ranking(draws=few, **options).sel(snr_db=20)
    covariance = few * ((shared.score_stderr**2).sum() - shared.gap_stderr.max() ** 2) / 2
    unpaired = (ranking.score_stderr**2).sum()
    # Its variances come from other numbers of draws, so the two agree only roughly.
    expected = float(np.sqrt(unpaired - 2 * covariance / many))
    assert ranking.gap_stderr.values == pytest.approx([0, expected], rel=0.1)
    assert expected < 0.8 * np.sqrt(unpaired)
    np.testing.assert_allclose(ranking.gap, ranking.score.max() - ranking.score, atol=1e-12)
    assert ranking.tied.values.tolist() == [1, 0]


def test_the_intervals_of_scores_and_gaps_cover():
    """In brief. benchmarks/accuracy.py takes hundreds of seeds."""
    options = {"objective": "proportional_fair", "estimator": "plain"}
    truth = small_ranking(seed=10**6, draws=2000, **options)
    runs = [small_ranking(seed=seed, target_stderr=0.06, **options) for seed in range(24)]
    runs = xr.concat(runs, "seed")
    assert (runs.candidate_draws.diff("candidate") != 0).mean() > 0.5
    for name in ("score", "gap"):
        errors = abs(runs[name] - truth[name]) / runs[f"{name}_stderr"]
        errors = errors.where(runs[f"{name}_stderr"] > 0).to_series().dropna()  # the leader's gap
        assert (errors < 1.96).mean() > 0.85 and (errors > 1).mean() > 0.15


@pytest.mark.usefixtures("timed_batches")
def test_neither_batches_nor_a_checkpoint_change_a_ranking(monkeypatch, failing_after, tmp_path):
    options = {"objective": "max_min", "target_stderr": 0.04}
    unbroken = small_ranking(**options)
    monkeypatch.setattr(runner, "CPU_BATCH_SECONDS", 0)  # one draw in each batch
    stages = failing_after(int(unbroken.candidate_draws[0]) + 10)
    with pytest.raises(SystemExit):
        small_ranking(checkpoint_dir=tmp_path, **options)
    resumed = small_ranking(checkpoint_dir=tmp_path, **options)
    xr.testing.assert_allclose(resumed, unbroken, rtol=1e-10)
    assert len(stages) == unbroken.candidate_draws.sum()  # no draw was taken twice


def test_running_out_of_draws_names_the_candidates():
    with pytest.warns(UserWarning, match=r"draws=40 ran out .*=1e-06 was met by itfma\(2,1\):"):
        ranking = small_ranking([PAIR], draws=40, target_stderr=1e-6)
    assert ranking.target_met == 0 and ranking.candidate_draws == 40


def test_without_a_target_every_candidate_takes_all_draws():
    ranking = small_ranking(draws=40)
    assert ranking.candidate_draws.values.tolist() == [40, 40] and ranking.draws == 40
    assert "target_met" not in ranking.attrs and "target_stderr" not in ranking.settings


@pytest.mark.usefixtures("unrendered")
def test_the_summary_and_a_sweep_give_each_candidates_draws(cli):
    keys = ["task=rank", "candidates=[gb_delay]", *SMALL_KEYS]
    lines = cli(*keys, "target_stderr=9", "hydra.run.dir=run").splitlines()
    titles, row = lines[lines.index("At 20 dB:") + 1 :][:2]
    assert (titles.split()[-1], row.split()[-1]) == ("draws", "32")

    cli("-m", *keys, "target_stderr=9,null", "hydra.sweep.dir=out")
    assert oj.load("out").candidate_draws.values.tolist() == [[32], [40]]
    assert [row["draws"] for row in read_rows("out/sweep.csv")] == ["32", "32", "40", "40"]


def test_the_table_holds_each_candidates_own_draws(tmp_path):
    ranking = small_ranking(target_stderr=0.03)
    oj.save(ranking, tmp_path, figures=False)
    written = {row["candidate"]: int(row["draws"]) for row in read_rows(tmp_path / "ranking.csv")}
    assert written == ranking.candidate_draws.to_series().to_dict()
    assert len(set(written.values())) == 2

    stored = oj.load(DATA / "format_1/rank.nc")  # it has no candidate_draws
    oj.save(stored, tmp_path, figures=False)
    assert {int(row["draws"]) for row in read_rows(tmp_path / "ranking.csv")} == {stored.draws}
