"""The crossing of a target, on curves whose true crossing is known."""

import numpy as np
import pytest
from scipy import stats

from otfsjax import phy

pytestmark = pytest.mark.quick

# The SNR that each frame needs.
WATERFALL, RAYLEIGH = stats.norm(5, 0.3), stats.gumbel_r(5, 10 / np.log(10))


def errors_in_stderrs(needs, offsets, target, frames):
    rng, truth, found = np.random.default_rng(0), needs.isf(target), []
    for _ in range(400):
        snr_db = truth + np.array(offsets) + rng.uniform(-0.5, 0.5) * np.diff(offsets)[0]
        is_wrong = needs.rvs((frames, 1), random_state=rng) > snr_db
        estimate, stderr = phy.required_snr(snr_db, is_wrong, target)
        found.append((estimate - truth) / stderr)
    return np.array(found)


@pytest.mark.parametrize(
    ("needs", "offsets", "target", "frames"),
    [
        (WATERFALL, [-0.2, -0.1, 0, 0.1, 0.2], 0.1, 1000),
        (RAYLEIGH, [-6, -3, 0, 3, 6], 0.1, 400),
        (RAYLEIGH, np.arange(-4, 4.1, 0.5), 0.5, 100),
        (RAYLEIGH, [-8, -4, 0, 4, 8], 0.01, 2000),
    ],
)
def test_on_a_fine_grid_the_error_bar_is_neither_too_short_nor_too_long(
    needs, offsets, target, frames
):
    errors = errors_in_stderrs(needs, offsets, target, frames)
    assert 0.92 < np.mean(abs(errors) < 1.96) < 0.99 and 0.8 < errors.std() < 1.1


@pytest.mark.parametrize(("needs", "step"), [(WATERFALL, 1), (WATERFALL, 5), (RAYLEIGH, 10)])
def test_on_a_coarse_grid_it_allows_for_the_unseen_shape(needs, step):
    errors = errors_in_stderrs(needs, step * np.arange(-2, 3), 0.1, 5000)
    assert np.mean(abs(errors) < 1.96) > 0.95


def test_the_order_of_the_snrs_is_free():
    is_wrong = np.linspace(0, 10, 100)[:, None] > [4, 5, 6]
    assert phy.required_snr([6, 5, 4], is_wrong[:, ::-1], 0.45) == phy.required_snr(
        [4, 5, 6], is_wrong, 0.45
    )


@pytest.mark.parametrize(
    ("snr_db", "errors", "target", "message"),
    [
        ([0, 1], [[1, 0]], 1, "target=1: give a share between 0 and 1"),
        ([0, 1], [[1, 1]], 0.1, "target=0.1: the rate never falls through it"),
        ([0, 1], [1, 0], 0.1, r"errors: the shape is \(2,\). Give the shape \(frames, 2\)"),
        ([0, 1], [[7, 0]], 0.1, "errors: give values from 0 to 1"),
        ([1, 1], [[1, 0]], 0.1, "a value is repeated"),
    ],
)
def test_what_has_no_crossing_is_refused(snr_db, errors, target, message):
    with pytest.raises(ValueError, match=message):
        phy.required_snr(snr_db, errors, target)
