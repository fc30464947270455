"""One user with a known channel, up to the highest SNR, where weak directions hold the errors."""

from functools import cache

import numpy as np
import pytest

import otfsjax as oj
from otfsjax._receiver.detectors.registry import DETECTORS
from otfsjax._scenario.budget import HIGHEST_DB

LINKS = {
    "ofdm": (oj.OFDM(), oj.Grid(48, 2), 5000),
    "otfs": (oj.OTFS(), oj.Grid(96, 1), 1200),
    "zak": (oj.Zak(1, 1), oj.Grid(32, 3), 1200),
}
FAST_DETECTORS = [name for name, (_, needs) in DETECTORS.items() if needs.uses != "whiten"]
FAST = [*(("ofdm", name) for name in FAST_DETECTORS), ("otfs", "lmmse"), ("zak", "lmmse")]
EXACT = list(dict.fromkeys([*(("ofdm", name) for name in DETECTORS), *FAST]))


@cache
def errors(link, detector, solver):
    scheme, grid, nu_max = LINKS[link]
    job = {"nu_max": nu_max, "modulation": "64qam", "draws": 24, "seed": 1}
    snr_db = [20, 30, 40, 60, HIGHEST_DB["float64"]]
    return oj.error_rates(scheme, grid, snr_db=snr_db, detector=detector, solver=solver, **job)


@pytest.mark.parametrize(
    ("link", "detector", "solver"),
    [(*case, "exact") for case in EXACT] + [(*case, "fast") for case in FAST],
)
def test_errors_do_not_rise_with_the_snr(link, detector, solver):
    """Noise moves a few bits either way, where leakage or a lost direction sets a floor."""
    result = errors(link, detector, solver)
    wrong, rate = result.bit_errors.values, result.bicm_se.values
    fewest_so_far = np.minimum.accumulate(wrong)
    assert (wrong <= fewest_so_far + 3 * np.sqrt(fewest_so_far + 1)).all()
    assert (rate > 0.99 * np.maximum.accumulate(rate)).all()


@pytest.mark.parametrize(("link", "detector"), FAST)
def test_fast_stays_beside_exact(link, detector):
    exact, fast = (errors(link, detector, solver) for solver in ("exact", "fast"))
    assert not fast.unconverged.any()
    # The rounds of oamp amplify any difference in a frame. So at each SNR its mark is what they
    # start from, and its own exact errors bound only the sum above the lowest SNR.
    mark = errors(link, "lmmse", "exact") if detector == "oamp" else exact
    assert (fast.bit_errors <= 1.1 * mark.bit_errors + 2).all()
    assert fast.bit_errors[1:].sum() <= 1.75 * exact.bit_errors[1:].sum() + 2
    np.testing.assert_allclose(fast.bicm_se, exact.bicm_se, rtol=0.05)
