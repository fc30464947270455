"""Running statistics, against those of all draws at once."""

import numpy as np
import pytest

from otfsjax._engine.statistics import Distribution, paired_difference, subtract_controls

pytestmark = pytest.mark.quick


def test_left_out_coefficients_match_refitting():
    rng = np.random.default_rng(0)
    controls, se = rng.normal(size=(25, 1, 1, 2)), rng.normal(size=(25, 1, 1))
    x, adjusted = np.c_[np.ones(25), controls[:, 0, 0]], subtract_controls(se, controls, None)[0]
    for i in range(25):
        slopes = np.linalg.lstsq(np.delete(x, i, 0), np.delete(se.ravel(), i))[0]
        assert adjusted[i].item() == pytest.approx(se[i].item() - x[i, 1:] @ slopes[1:], abs=1e-8)


@pytest.mark.parametrize("counts", [(40, 40), (40, 200), (200, 40), (40, 48)])
@pytest.mark.parametrize("own_noise", [0.1, 3])
def test_a_paired_difference_scatters_over_trials_as_its_error_says(counts, own_noise):
    common, own = np.random.default_rng(0).normal(size=(2, max(counts), 5000))
    first, second = (1 + common)[: counts[0]], (2 * common + own_noise * own)[: counts[1]]
    mean, stderr = paired_difference(first, second)
    assert mean.mean() == pytest.approx(1, abs=0.03)
    assert np.mean(stderr**2) == pytest.approx(mean.var(), rel=0.06)


def test_one_shared_draw_gives_an_infinite_error():
    for other in (1, 5):
        assert paired_difference(np.ones((1, 1)), np.ones((other, 1))).stderr == np.inf


def test_streamed_quantiles_match_sorting():
    values, levels = (
        np.random.default_rng(0).exponential(size=(50 * 1024, 2)),
        np.array([0.001, 0.05, 0.5]),
    )
    streamed = None
    for block in np.split(values, 50):
        streamed = Distribution.of(block, streamed)
    error = streamed.quantiles(levels) - np.quantile(values, levels, axis=0).T
    assert (abs(error) < 0.5 * streamed.stderr(levels)).all()
