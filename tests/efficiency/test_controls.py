"""The control variates."""

import jax
import numpy as np
import pytest
from scipy import integrate, special, stats
from support import random_paths, small_run

import otfsjax as oj
from otfsjax._efficiency import lines
from otfsjax._efficiency.probes import mean_log_capacity
from otfsjax._engine import loop
from otfsjax._engine.tally import CONTROLS, TERMS
from otfsjax._scenario.fading import Fading
from otfsjax._tasks.simulate.job import SimulateJob
from otfsjax._tasks.simulate.measure import SpectralEfficiency
from otfsjax._transmitter.loading import Loading
from otfsjax._uplink.uplink import Uplink


def test_the_mean_log_of_a_sum_of_exponentials():
    def density(x):
        return (np.exp(-x / 30) - np.exp(-x / 4)) / (30 - 4)

    expected = integrate.quad(lambda x: np.log1p(x) * density(x), 0, np.inf)[0]
    assert mean_log_capacity(0, 0, [30, 4, 0]) == pytest.approx(expected, rel=1e-9)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    ("scheme", "grid"),
    [(oj.DelayGuard(2, 0, (1, 3)), oj.Grid(5, 1)), (oj.DopplerGuard(2, 1), oj.Grid(1, 7))],
    ids=["delay", "doppler"],
)
def test_a_line_is_a_frame_of_one_line_under_ideal_pulses(scheme, grid):
    paths = random_paths(np.random.default_rng(0), 2, antennas=[2])
    batch = jax.tree.map(lambda field: field[None], paths)
    # The line leaves out each path's constant phase, which the gains' distribution ignores.
    phased = paths._replace(
        gain=paths.gain * np.exp(2j * np.pi * paths.delay * paths.doppler)[..., None]
    )
    rates = jax.jit(lines.line_rates, static_argnums=0)
    found = rates(
        Uplink(scheme, grid, "rect"),
        batch,
        Loading.of(scheme, grid, float),
        np.array([1.0, 100]),
    )
    np.testing.assert_allclose(
        found[0], oj.spectral_efficiency(scheme, grid, phased, [0, 20], "ideal")
    )


CELL = {
    "antennas": 2,
    "antenna_correlation": 0.5,
    "cfo_hz": 900,
    "timing_offset": 9e-6,
    "nu_max": [0, 2000],
}
RAYS = {"channel": "tdl_d", "delay_spread": 1e-6, "channel_rays": 5}
CONTROLLED = {
    "line of sight": (oj.ITFMA(2, 1), {"channel": "tdl_d", "delay_spread": 1e-6}, 6),
    "one path": (oj.ITFMA(2, 1), {"channel": oj.Profile([0], [0]), "power_db": [0, -9]}, 6),
    "prefix": (oj.OFDMA(2, 2e-6), {"pulse": "rect_sampled", "receiver": "one_tap"}, 6),
    "real cell": (oj.ITFMA(2, 1), CELL, 6),
    "real cell, lines": (
        oj.DopplerGuard(2, 0),
        {**CELL, "channel": "tdl_d", "delay_spread": 1e-6},
        4,
    ),
    "rays": (oj.ITFMA(2, 1), {**CELL, **RAYS}, 6),
    "rays, summed in lines": (oj.DelayGuard(2, 0), RAYS, 4),
    "rays, apart in lines": (oj.DopplerGuard(2, 0), {"channel_rays": 5}, 4),
    "waveform": (oj.AFDM(2), {"power_limit": "slot"}, 3),
    "stretched": (oj.Zak(1, 2, "rrc"), {}, 3),
    "no leakage": (oj.ITFMA(2, 1), {"pulse": "ideal"}, 3),
    "lines": (oj.DelayGuard(2, 0), {"channel": "tdl_d", "delay_spread": 1e-6}, 4),
}


@pytest.mark.parametrize("case", CONTROLLED)
@pytest.mark.usefixtures("lines_pay")
def test_every_control_has_a_mean_of_zero(case):
    scheme, options, count = CONTROLLED[case]

    class Controls(SpectralEfficiency):
        def sample(self, batch, arms):
            samples = super().sample(batch, arms)[0]
            return {0: {TERMS: samples[TERMS], "bare": samples[CONTROLS]}}

    job = SimulateJob.of(scheme, oj.Grid(4, 2), snr_db=[0, 30], **{"nu_max": 2000, **options})
    found = loop.average(Controls(job), 4000, job.scenario.machine).summaries[0].moments["bare"]
    assert found.mean.shape[-1] == count and (abs(found.mean) <= 4 * found.stderr + 1e-12).all()


@pytest.mark.usefixtures("lines_pay")
def test_controls_pay_where_interference_rules():
    for scheme in (oj.ITFMA(2, 1), oj.DopplerGuard(2, 0)):
        options = {"snr_db": [0, 40], "nu_max": 2000, "draws": 500}
        found, plain = (small_run(scheme, estimator=e, **options) for e in (None, "plain"))
        assert (found.sum_se_stderr < plain.sum_se_stderr / 1.4).all()


def test_lines_are_left_out_where_they_would_not_pay():
    def fresh(scheme, grid):
        return lines.affordable_lines(Uplink(scheme, grid, "rect"), Fading(), 21, has_target=False)

    assert fresh(oj.DopplerGuard(6, 0), oj.Grid()) and not fresh(oj.IDDMA(3, 2), oj.Grid())
    assert not fresh(oj.DopplerGuard(2, 0), oj.Grid(4, 2))


@pytest.mark.parametrize("snr", [1e-2, 1.0, 1e3, 1e9])
def test_the_mean_of_the_capacity_control(snr):
    rayleigh = np.exp(1 / snr) * special.exp1(1 / snr)
    assert mean_log_capacity(snr, 0.0) == pytest.approx(rayleigh, rel=1e-12)
    power = stats.ncx2(2, 2 * 0.8 / 0.2, scale=0.2 / 2)
    rician = integrate.quad(lambda x: np.log1p(snr * x) * power.pdf(x), 0, 20, limit=200)[0]
    assert mean_log_capacity(snr, 0.8) == pytest.approx(rician, rel=1e-8)
    assert mean_log_capacity(snr, 1.0) == pytest.approx(np.log1p(snr), rel=1e-12)
