"""The receiver's prior, and the channel estimate."""

import tracemalloc
from functools import partial

import jax
import numpy as np
import pytest
from scipy.special import j0
from support import exact_estimator

import otfsjax as oj
from otfsjax._engine import keeping
from otfsjax._engine.runner import Runner
from otfsjax._link.plans import plan_for
from otfsjax._receiver.estimators.prior import prior_paths
from otfsjax._tasks.errors.counting import prepare
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._transmitter.qam import Qam

GRID = oj.Grid(8, 4)


def prior(**options):
    scenario = ErrorsJob.of(oj.IDDMA(2, 1), oj.Grid(), **options).scenario
    return prior_paths(scenario.uplink, scenario.channel)


@pytest.mark.quick
def test_the_prior_has_the_channels_correlations():
    flat, times, tones = oj.Profile([0], [0]), np.linspace(0, 1.2e-3, 9), np.linspace(0, 540e3, 9)
    gain, _, doppler = prior(channel=flat, nu_max=1200)
    chebyshev = 1200 * np.cos(np.pi * (np.arange(gain.shape[1]) + 0.5) / gain.shape[1])
    np.testing.assert_allclose(np.sort(doppler[0]), np.sort(chebyshev), atol=1e-9)
    np.testing.assert_allclose(abs(gain) ** 2, 1 / len(chebyshev))

    gain, delay, doppler = prior(channel=flat, nu_max=[100, 900], cfo_hz=400, timing_offset=2e-6)
    for power, late, shifts, nu_max in zip(abs(gain) ** 2, delay, doppler, (100, 900), strict=True):
        over_time = j0(2 * np.pi * nu_max * times) * np.sinc(800 * times)
        over_band = np.sinc(2e-6 * tones) * np.exp(2j * np.pi * 1e-6 * tones)
        waves = np.exp(2j * np.pi * (times[:, None, None] * shifts + tones[:, None] * late))
        np.testing.assert_allclose(waves @ power, np.outer(over_time, over_band), atol=1e-6)


CELL = {"antennas": 2, "antenna_correlation": 0.9, "cfo_hz": 300, "timing_offset": 1e-6}
SIGHT = {"channel": "tdl_d", "delay_spread": 3e-7}


@pytest.mark.parametrize(
    ("scheme", "options"),
    [
        (oj.ITFMA(2, 1), {"nu_max": [300, 2000], "power_db": [0, 6], **CELL}),
        (oj.OFDMA(2), {"nu_max": 1500, "pilot_slots": 2, "detector": "one_tap", **SIGHT}),
        (oj.AFDM(2), {"paths": oj.draw_paths(2, 2500, nu_max=1500), "pilot_guard": 3}),
    ],
    ids=["cell", "tf", "own draws"],
)
@pytest.mark.filterwarnings("ignore:pilot.guard=3. for AFDM")
def test_the_measured_nmse_is_the_predicted_one(scheme, options):
    options = {"csi": "pilot", "snr_db": [0, 25], "draws": 2500, **options}
    _, shared, _ = exact_estimator(scheme, GRID, **options)
    powers = shared.transceiver.estimator.mode_powers()
    predicted = np.einsum("qb,qsb->s", powers, shared.filters.errors) / powers.sum()
    result = oj.error_rates(scheme, GRID, **options)
    assert (abs(result.nmse - predicted) < 3.5 * result.nmse_stderr).all()
    assert (result.nmse_stderr < 0.03 * predicted).all() and predicted[1] < predicted[0] < 0.6


@pytest.mark.quick
@pytest.mark.filterwarnings("ignore:pilot.guard=0. this channel spans")
def test_the_noise_that_the_detector_assumes_is_what_it_meets():
    """Rebuilt from matrices of real draws, which share nothing with the prior's few paths."""
    scheme, rho, rng = oj.ITFMA(2, 1), 100.0, np.random.default_rng(0)
    job = {"csi": "pilot", "nu_max": 1500, "snr_db": 20, "pilot_guard": 0}
    frame, shared, modes = exact_estimator(scheme, GRID, **job)
    filters, noise, _ = shared.filters
    paths = oj.draw_paths(2, 4000, GRID, nu_max=1500)
    H = np.array(jax.vmap(lambda one: oj.effective_channel(scheme, GRID, one)[0])(paths))
    H = np.stack([H[:, r, frame.order[0]][..., frame.order[r]] for r in (0, 1)], 1)
    x = frame.pilots + frame.amplitude * 1j ** (rng.integers(4, size=(4000, 2, 16)) + 0.5)
    y = (
        rho**0.5 * np.einsum("nrij,nrj->ni", H, x)
        + rng.normal(size=(4000, 16, 2)) @ [1, 1j] / 2**0.5
    )
    estimates = np.tensordot(y @ filters[0, 0].T, modes, 1)
    left = y - rho**0.5 * np.einsum("nij,nj->ni", estimates, x[:, 0])
    predicted, measured = noise[0, 0].diagonal().real, (abs(left) ** 2).mean(0)
    data = frame.is_data[0]  # the estimate has fitted the noise in the pilot's own bins
    assert predicted[data].mean() > 3
    np.testing.assert_allclose(measured[data], predicted[data], rtol=0.25)


@pytest.mark.filterwarnings("ignore:pilot.guard=1. this channel spans")
@pytest.mark.parametrize("scheme", [oj.OTFS(), oj.Zak(1, 1)], ids=["kronecker", "dense"])
def test_the_estimator_is_made_within_the_memory_that_it_asks_for(scheme):
    job = ErrorsJob.of(scheme, oj.Grid(16, 8), csi="pilot", snr_db=10, nu_max=100)
    plan, runner = plan_for(job), Runner(job.scenario.machine, plan_for(job).demand())
    set_up = partial(prepare, plan, Qam(2), job.functions, runner)
    set_up()  # so that the compiler's own memory is not counted
    keeping._held.clear()
    tracemalloc.start()
    try:
        set_up()
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert plan.demand().fixed_bytes / 3 < peak < plan.demand().fixed_bytes
