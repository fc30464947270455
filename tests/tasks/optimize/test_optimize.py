import functools
import itertools

import numpy as np
import pytest
from support import PAIR, SMALL, SMALL_KEYS, read_rows, small_run

import otfsjax as oj
from otfsjax._tasks.goal import score_samples

OBJECTIVES = {"sum": np.sum, "max_min": np.min, "proportional_fair": lambda se: np.prod(se) ** 0.5}


@pytest.mark.quick
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_scores_average_to_the_objective(objective):
    se = np.random.default_rng(0).uniform(0, [1, 2], (50, 2))
    assert score_samples(objective, se).mean() == pytest.approx(OBJECTIVES[objective](se.mean(0)))


NEAR_AND_FAR = {"nu_max": 4000, "snr_db": 35, "draws": 192, "power_db": np.array([0.0, -15])}


@functools.cache  # every objective searches the same grid
def se_backed_off(*backoff_db):
    power_db = NEAR_AND_FAR["power_db"] - backoff_db
    return small_run(**NEAR_AND_FAR | {"power_db": power_db}).user_se.values


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_power_control_comes_close_to_a_grid_search(objective):
    found = oj.optimize(PAIR, SMALL, objective=objective, **NEAR_AND_FAR)

    def score(backoff):
        return OBJECTIVES[objective](se_backed_off(*backoff))

    steps = [*range(22), 30, 60]
    searched = max(
        score(np.roll([step, 0], user)) for step, user in itertools.product(steps, (0, 1))
    )
    assert (found.backoff_db >= 0).all() and searched > 1.03 * found.score_before
    assert float(found.score_after) == pytest.approx(score(found.backoff_db.values))
    assert found.score_after > 0.98 * searched


@pytest.mark.quick
def test_without_a_gain_the_start_is_returned(cli, tmp_path):
    options = [
        "task=optimize",
        "pulse=ideal",
        "snr_db=10",
        "optimizer.steps=5",
        "hydra.run.dir=out",
    ]
    assert "No real gain" in cli("scheme=itfma", *SMALL_KEYS, *options)
    rows = read_rows(tmp_path / "out/power.csv")
    assert list(rows[0])[:5] == ["user", "power_db", "backoff_db", "se_before", "se_after"]
    assert all(row["backoff_db"] == "0.0" and row["se_before"] == row["se_after"] for row in rows)
    assert (tmp_path / "out/convergence.png").exists()


def test_a_trained_taper_beats_whole_bins(tmp_path):
    grid, options = oj.Grid(2, 6), {"nu_max": 2500, "snr_db": 30, "draws": 300}
    found = oj.optimize(oj.DopplerGuard(2), grid, over="taper", steps=60, **options)
    assert found.score_after > 1.05 * found.score_best_guard
    oj.save(found, tmp_path)
    taper = [float(row["power"]) for row in read_rows(tmp_path / "taper.csv")]
    assert np.mean(taper) == pytest.approx(1)
    again = oj.simulate(oj.DopplerGuard(2, taper=taper), grid, **options)
    assert float(again.sum_se[0]) == pytest.approx(float(found.score_after))


def test_max_min_reaches_the_rate_at_which_the_users_are_level():
    options, power_db = {"snr_db": 30, "nu_max": 1000, "draws": 192}, np.array([0.0, -20])
    found = oj.optimize(PAIR, SMALL, objective="max_min", power_db=power_db, **options)
    for _ in range(25):
        se = small_run(power_db=power_db, **options).user_se.values[0]
        power_db = power_db - 4 * np.log(se / se.min())
    assert se.max() < 1.001 * se.min() and found.score_after > 0.995 * se.min()


@pytest.mark.usefixtures("lines_pay")
def test_training_on_lines_finds_the_exact_taper():
    options = {"over": "taper", "steps": 40, "nu_max": 2500, "snr_db": 30, "draws": 300}
    quick, exact = (
        oj.optimize(oj.DopplerGuard(2), oj.Grid(2, 6), estimator=e, **options)
        for e in (None, "plain")
    )
    # A taper and its mirror image are equally good.
    assert quick.improved and abs(np.sort(quick.taper) - np.sort(exact.taper)).max() < 0.1
