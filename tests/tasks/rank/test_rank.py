"""Rankings."""

import json

import numpy as np
import pytest
from support import SMALL_KEYS, read_rows

import otfsjax as oj


def test_a_ranking_pairs_its_draws_and_calls_a_tie(cli, tmp_path):
    options = ["M=3", "N=2", "estimator=plain", "nu_max=2000", "hydra.run.dir=out"]
    printed = cli("task=rank", *SMALL_KEYS, *options)
    ranking = oj.load(tmp_path / "out").sel(snr_db=20)
    assert list(json.loads(ranking.skipped)) == ["ofdma"] and "Skipped ofdma" in printed
    assert ranking.slot_share.values.tolist() == [0.5, 0.5, 1, 1]
    # With one slot each, IDDMA and ITFMA are the same scheme.
    twins = ranking.sel(candidate=["iddma(1,2)", "itfma(1,2)"])
    assert twins.tied.all() and ranking.tied.sum() == 2 and "tie" in printed

    paths = oj.draw_paths(2, 40, nu_max=2000)
    leader, other = (
        np.array(
            [
                oj.spectral_efficiency(s, oj.Grid(3, 2), oj.Paths(*p), 20)[0]
                for p in zip(*paths, strict=True)
            ]
        )
        for s in (oj.IDDMA(1, 2), oj.DopplerGuard(2, 0))
    )
    gap, row = (leader - other).sum(1), ranking.sel(candidate="gb_doppler")
    assert float(row.gap) == pytest.approx(gap.mean(), rel=1e-3)
    assert float(row.gap_stderr) == pytest.approx(gap.std(ddof=1) / 40**0.5, rel=1e-3)
    assert float(row.outage_se) == pytest.approx(np.quantile(other, 0.05, 0).min(), rel=1e-3)
    rows = read_rows(tmp_path / "out/ranking.csv")
    assert [row["rank"] for row in rows] == list("12341234") and {"g1", "g4"} < set(rows[0])
    assert (tmp_path / "out/ranking.png").exists()


def test_iddmas_factors_come_in_the_known_order():
    options = {"snr_db": 30, "draws": 8, "estimator": "plain"}
    means = [float(oj.simulate(oj.IDDMA(g, 6 // g), **options).sum_se[0]) for g in (1, 2, 3, 6)]
    assert means == sorted(means, reverse=True)


@pytest.mark.quick
@pytest.mark.usefixtures("unrendered")
def test_candidates_on_the_command_line(cli):
    assert "list it: 'candidates=[afdm]'" in cli("task=rank", "scheme=afdm", status=2)
    keys = ["task=rank", "candidates=[itfma,afdm]", "scheme=afdm", "scheme.slope=1"]
    cli(*keys, *SMALL_KEYS, "N=1", "estimator=plain", "hydra.run.dir=out")
    assert [keys.get("slope") for keys in json.loads(oj.load("out").candidates)] == [None, 1]
