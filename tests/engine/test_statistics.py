"""Running statistics, against those of all draws at once."""

import numpy as np
import pytest

from otfsjax._engine.statistics import Distribution, subtract_controls

pytestmark = pytest.mark.quick


def test_left_out_coefficients_match_refitting():
    rng = np.random.default_rng(0)
    controls, se = rng.normal(size=(25, 1, 1, 2)), rng.normal(size=(25, 1, 1))
    x, adjusted = np.c_[np.ones(25), controls[:, 0, 0]], subtract_controls(se, controls, None)[0]
    for i in range(25):
        slopes = np.linalg.lstsq(np.delete(x, i, 0), np.delete(se.ravel(), i))[0]
        assert adjusted[i].item() == pytest.approx(se[i].item() - x[i, 1:] @ slopes[1:], abs=1e-8)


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
