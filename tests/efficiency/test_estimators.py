"""The controls, the multilevel estimator, and the unrolled elimination."""

import jax
import numpy as np
import pytest
from scipy import integrate
from support import random_paths, small_run

import otfsjax as oj
from otfsjax._channel.pulses import sinc, turn
from otfsjax._efficiency import lines as surrogate
from otfsjax._efficiency.controls import mean_log_capacity
from otfsjax._engine import devices, loop
from otfsjax._engine.tally import CONTROLS, PARTS
from otfsjax._linalg import elimination
from otfsjax._linalg.determinants import Solver
from otfsjax._tasks.simulate.job import SimulateJob
from otfsjax._tasks.simulate.measure import SpectralEfficiency
from otfsjax._transmitter.loading import Loading
from otfsjax._uplink.bands.reception import lower_triangle
from otfsjax._uplink.response import System


@pytest.fixture
def lines_pay(monkeypatch):
    """On tiny grids they would be left out."""
    monkeypatch.setattr(surrogate, "draw_nanoseconds", lambda *_: 1e12)
    monkeypatch.setattr(surrogate, "MOST_FRESH_LINES", 16)


def test_the_series_match_the_library_functions():
    x = np.r_[np.random.default_rng(0).uniform(-40, 40, 1000), -3:4:0.5, 1e-12]
    np.testing.assert_allclose(turn(x), np.exp(2j * np.pi * (x % 1)), rtol=0, atol=3e-15)
    np.testing.assert_allclose(sinc(x), np.sinc(x), rtol=0, atol=1e-15)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(("matrices", "snrs", "window"), [(2, 7, 3), (9, 1, 2), (3, 2, 1)])
def test_the_unrolled_elimination(matrices, snrs, window):
    rng, rho = np.random.default_rng(0), np.logspace(-2, -1.2, snrs)
    bands = rng.normal(size=(matrices, 4, window, 4, 4, 2)) @ [1, 1j]
    bands[:, :, 0] += bands[:, :, 0].conj().mT
    for below in range(1, window):
        bands[:, -below:, below] = 0
    lower = np.tril([lower_triangle(jax.numpy.asarray(band)) for band in bands])
    expected = np.log1p(np.linalg.eigvalsh(lower)[:, None] * rho[:, None]).sum(-1)
    solve = jax.jit(lambda b: elimination.log_determinants(b, rho, Solver(barriers=True)))
    np.testing.assert_allclose(solve(bands), expected, rtol=0, atol=1e-12)


@pytest.mark.skipif(jax.__version_info__ >= (0, 13), reason="only speed depends on it")
def test_our_compiler_options_keep_barriers(optimised):
    assert devices.keeps_barriers(jax.devices("cpu")[0])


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
    lines = jax.tree.map(lambda field: field[None], paths)
    # The line leaves out each path's constant phase, which the law of the gains does not feel.
    phased = paths._replace(
        gain=paths.gain * np.exp(2j * np.pi * paths.delay * paths.doppler)[..., None]
    )
    rates = jax.jit(surrogate.line_rates, static_argnums=(0, 1))
    found = rates(
        System(scheme, grid, "rect"),
        Solver(),
        lines,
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
    "waveform": (oj.AFDM(2), {"power_limit": "slot"}, 3),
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
            return {0: {PARTS: samples[PARTS], "bare": samples[CONTROLS]}}

    study = SimulateJob.of(scheme, oj.Grid(4, 2), snr_db=[0, 30], **{"nu_max": 2000, **options})
    found = loop.average(Controls(study), 4000, study.scenario.machine).summaries[0].moments["bare"]
    assert found.mean.shape[-1] == count and (abs(found.mean) <= 4 * found.stderr + 1e-12).all()


@pytest.mark.usefixtures("lines_pay")
def test_controls_pay_where_interference_rules():
    for scheme in (oj.ITFMA(2, 1), oj.DopplerGuard(2, 0)):
        options = {"snr_db": [0, 40], "nu_max": 2000, "draws": 500}
        found, plain = (small_run(scheme, estimator=e, **options) for e in (None, "plain"))
        assert (found.sum_se_stderr < plain.sum_se_stderr / 1.4).all()


def test_lines_are_left_out_where_they_would_not_pay():
    def lines(scheme, grid, pulse="rect"):
        return surrogate.Lines.of(System(scheme, grid, pulse), 9, 21, False)

    assert lines(oj.DopplerGuard(6, 0), oj.Grid()) and not lines(oj.IDDMA(3, 2), oj.Grid())
    assert not lines(oj.DopplerGuard(2, 0), oj.Grid(4, 2))


@pytest.mark.usefixtures("lines_pay")
def test_training_on_lines_finds_the_exact_taper():
    options = {"over": "taper", "steps": 40, "nu_max": 2500, "snr_db": 30, "draws": 300}
    quick, exact = (
        oj.optimize(oj.DopplerGuard(2), oj.Grid(2, 6), estimator=e, **options)
        for e in (None, "plain")
    )
    # A taper and its mirror image are equally good.
    assert quick.improved and abs(np.sort(quick.taper) - np.sort(exact.taper)).max() < 0.1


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


def test_multilevel_picks_a_guard_and_prints_its_bias(cli):
    keys = ["scheme=gb_delay", "M=4", "N=9", "Q=2", "snr_db=[0,20]", "draws=40"]
    printed = cli(*keys, "estimator=multilevel", "hydra.run.dir=out")
    assert "levels=N = 2, 4, 8" in printed and "bias" in printed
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
