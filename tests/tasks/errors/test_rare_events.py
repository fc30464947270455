"""Error bars and stopping rules where few errors, or none, were seen."""

import numpy as np
import pytest
from scipy.stats import binom
from support import CODED, CODED_GRID, coded_errors

import otfsjax as oj
from otfsjax._engine.intervals import allow_for_unseen


@pytest.mark.parametrize("frames", [32, 64, 1000])
def test_a_widened_interval_covers_every_binomial_rate(frames):
    share = np.arange(frames + 1) / frames
    plain = np.sqrt(share * (1 - share) / (frames - 1))
    rates = np.geomspace(0.01 / frames, 0.5, 300)[:, None]
    chances = binom.pmf(np.arange(frames + 1), frames, rates)

    def coverage(stderr):
        return (chances * (abs(share - rates) <= 1.96 * stderr)).sum(1)

    widened = coverage(allow_for_unseen(plain, 1 / frames))
    assert coverage(plain).min() < 0.1 and widened.min() > 0.9 and widened.mean() > 0.95
    is_common = frames * share * (1 - share) > 20
    np.testing.assert_array_equal(allow_for_unseen(plain, 1 / frames)[is_common], plain[is_common])


def test_a_throughput_has_an_error_where_no_block_or_every_block_fails():
    result = coded_errors(mcs=4, snr_db=[-30, 12, 80])
    assert result.bler[0] == 1 and result.bit_errors[-1] == 0
    assert result.throughput_stderr.all() and result.user_throughput_stderr.all()
    # A 95% interval reaches nearly as far as the rule of three.
    lost = 1.96 * result.throughput_stderr[-1] / result.throughput[-1]
    assert 0.9 < lost / result.bler_upper[-1] < 1.1


def ranked(candidates, **options):
    options = CODED | {"snr_db": [26, 27, 28], "mcs": 8} | options
    return oj.rank(2, CODED_GRID, candidates=candidates, metric="throughput", **options)


def test_a_ranking_that_stops_at_a_target_covers_the_true_throughput():
    truth = ranked([oj.OFDMA(2)], snr_db=[20, 22, 24], draws=4000, seed=99).score
    job = {"snr_db": [20, 22, 24], "draws": 2000, "target_stderr": 0.01}
    runs = [ranked([oj.OFDMA(2)], seed=seed, **job) for seed in range(12)]
    assert np.mean([abs(run.score - truth) < 1.96 * run.score_stderr for run in runs]) > 0.9


def test_a_gap_that_one_block_would_close_is_a_tie():
    ranking = ranked([oj.OFDMA(2, cp=0), oj.OFDMA(2, cp=1e-7)], snr_db=[60, 70, 80])
    assert not ranking.bler.any() and (ranking.gap[1] > 0).all() and ranking.tied.all()
