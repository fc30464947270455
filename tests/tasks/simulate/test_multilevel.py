"""The multilevel estimator."""

import numpy as np
import pytest
from support import small_run

import otfsjax as oj
from otfsjax._engine import loop


@pytest.mark.parametrize(
    ("scheme", "grid"),
    [(oj.IDDMA(1, 2), oj.Grid(2, 48)), (oj.DopplerGuard(2, 0), oj.Grid(40, 2))],
    ids=["slots", "subcarriers"],
)
def test_multilevel_agrees_with_the_exact_estimator(scheme, grid, tmp_path):
    options = {"snr_db": [0, 30], "nu_max": 1500, "draws": 20_000}
    found = oj.simulate(scheme, grid, estimator="multilevel", target_stderr=0.03, **options)
    exact = oj.simulate(scheme, grid, target_stderr=0.02, seed=1, **options)
    assert found.target_met and found.estimator_used == "multilevel"
    for name in ("sum_se", "user_se"):
        error = np.hypot(found[f"{name}_stderr"], exact[f"{name}_stderr"])
        assert (abs(found[name] - exact[name]) < 3 * error).all()
    assert (found.sum_se_bias < found.sum_se_stderr).all() and "user_se_quantile" not in found
    assert [path.name for path in oj.save(found, tmp_path)][3:] == ["sum_se.png"]
    with pytest.raises(ValueError, match="no user_se_cdf"):
        oj.plot_cdf(found)


@pytest.mark.usefixtures("unrendered")
def test_multilevel_picks_a_guard_and_prints_its_bias(cli):
    keys = ["scheme=gb_delay", "M=4", "N=9", "Q=2", "snr_db=[0,20]", "draws=40"]
    printed = cli(*keys, "estimator=multilevel", "hydra.run.dir=out")
    assert "from frames with N = 2, 4, 8." in printed and "bias" in printed
    assert oj.load("out").G.values.tolist() == [0, 0]


def test_multilevel_on_a_short_frame_is_exact():
    found = small_run(estimator="multilevel")
    assert found.estimator_used == "control_variates" and found.equals(small_run())


def test_a_large_or_slow_job_is_pointed_to_multilevel(monkeypatch, caplog):
    with pytest.raises(ValueError, match="estimator=multilevel takes far less"):
        oj.simulate(oj.DopplerGuard(8, 0), oj.Grid(512, 128), memory_gb=4)
    monkeypatch.setattr(loop, "SLOW_SECONDS", 0)
    oj.simulate(oj.IDDMA(1, 2), oj.Grid(2, 48), snr_db=[0, 30], draws=40)
    assert caplog.text.count("estimator=multilevel") == 1
