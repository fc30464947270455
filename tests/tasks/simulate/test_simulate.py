import tracemalloc

import jax
import numpy as np
import pytest
import threadpoolctl
from support import MEANS, PAIR, SMALL, small_run

import otfsjax as oj
from otfsjax._efficiency import lines
from otfsjax._engine import loop, runner
from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._schemes import SCHEMES
from otfsjax._tasks.simulate.job import SimulateJob
from otfsjax._tasks.simulate.measure import SpectralEfficiency


def one_by_one(scheme, grid, paths, snr_db, **options):
    with jax.enable_x64(True):
        draws = (oj.Paths(*fields) for fields in zip(*paths, strict=True))
        return np.array([oj.spectral_efficiency(scheme, grid, p, snr_db, **options) for p in draws])


@pytest.mark.usefixtures("optimised")
@pytest.mark.parametrize("name", ["iddma", "itfma", "gb_delay", "gb_doppler"])
def test_means_and_float32_on_the_papers_grid(name):
    references = [
        mean
        for mean in MEANS
        if (mean["scheme"]["name"], mean["scheme"].get("G", 0), mean["pulse"]) == (name, 0, "rect")
    ]
    assert len(references) == 2
    scheme = SCHEMES[name]._from_keys(6, oj.Grid(), G=0)
    for reference in references:
        options = {"nu_max": reference["nu_max"], "snr_db": reference["snr_db"]}
        result = oj.simulate(scheme, draws=48, **options)
        error = np.hypot(result.sum_se_stderr.values, reference["stderr"])
        assert (abs(result.sum_se - reference["mean"]) < 3.5 * error).all()
    single = oj.simulate(scheme, draws=48, precision="float32", **options)
    assert 0 < abs(single.sum_se - result.sum_se).max() < 0.01


@pytest.mark.quick
@pytest.mark.usefixtures("timed_batches")
def test_plain_statistics_are_those_of_the_draws():
    options = {"power_db": [0, -6], "estimator": "plain"}
    result, paths = small_run(nu_max=2000, **options), oj.draw_paths(2, 40, nu_max=2000)
    se = one_by_one(PAIR, SMALL, paths, [0, 20], power_db=[0, -6])
    np.testing.assert_allclose(result.user_se, se.mean(0), atol=1e-12)
    np.testing.assert_allclose(result.user_se_stderr, se.std(0, ddof=1) / 40**0.5, atol=1e-12)
    np.testing.assert_allclose(result.sum_se_stderr, se.sum(-1).std(0, ddof=1) / 40**0.5)
    np.testing.assert_allclose(result.user_se_quantile.sel(quantile=0.05), np.quantile(se, 0.05, 0))
    np.testing.assert_allclose(small_run(paths=paths, **options).user_se, result.user_se)

    with jax.enable_x64(True):
        matrices = np.array(jax.vmap(lambda p: oj.effective_channel(PAIR, SMALL, p))(paths))
    power = (abs(matrices) ** 2).sum(-1).mean((0, -1)) * 2 * 100 * [1, 10**-0.6]
    at_20 = result.sel(snr_db=20)
    np.testing.assert_allclose(at_20.received_power, power)
    np.testing.assert_allclose(at_20.signal_power, power.diagonal())
    np.testing.assert_allclose(at_20.interference_power, power[[0, 1], [1, 0]])


def test_new_values_compile_nothing(compilations):
    oj.simulate(PAIR, oj.Grid(2, 2), snr_db=[0, 20], draws=30)
    assert compilations
    compilations.clear()
    oj.simulate(PAIR, oj.Grid(2, 2), snr_db=[3, 9], draws=500, seed=7, nu_max=0, power_db=[0, -3])
    assert not compilations


@pytest.mark.usefixtures("timed_batches")
def test_the_batch_size_changes_nothing(monkeypatch):
    options = {"draws": 5000, "target_stderr": 0.006, "nu_max": 900}
    usual = small_run(**options)
    monkeypatch.setattr(runner, "MOST_CPU_BATCH", 7)
    odd = small_run(**options)
    assert 32 < odd.draws == usual.draws < 5000
    assert usual.target_met and (usual.sum_se_stderr < 0.006).all()
    for name in ("user_se", "user_se_stderr", "user_se_quantile"):
        np.testing.assert_allclose(odd[name], usual[name], rtol=1e-10)


def test_running_out_of_draws_is_said():
    with pytest.warns(UserWarning, match="draws=40 ran out before target_stderr=1e-06"):
        assert small_run(target_stderr=1e-6).target_met == 0


@pytest.mark.parametrize(
    ("scheme", "options"),
    [
        (PAIR, {"nu_max": 1200}),
        (oj.DopplerGuard(2, 0), {"channel": "ntn_tdl_d", "delay_spread": 1e-6, "nu_max": 1200}),
    ],
    ids=["rayleigh", "line of sight and lines"],
)
@pytest.mark.usefixtures("optimised")
def test_control_variates_keep_the_mean_and_honest_error_bars(scheme, options, monkeypatch):
    monkeypatch.setattr(lines, "SHARE_WITHOUT", 1e9)  # on so small a grid they would not pay
    monkeypatch.setattr(lines, "MOST_FRESH_LINES", 16)
    truth = small_run(scheme, draws=20_000, seed=1000, **options)
    plain = small_run(scheme, draws=20_000, seed=1001, estimator="plain", **options)
    assert (abs(truth.user_se - plain.user_se) < 3.5 * plain.user_se_stderr).all()
    assert (truth.sum_se_stderr < plain.sum_se_stderr / 1.5).all()
    runs = [small_run(scheme, draws=30, seed=seed, **options) for seed in range(200)]
    for name in ("sum_se", "user_se"):
        covered = [
            abs(r[name].values - truth[name].values) < 1.96 * r[f"{name}_stderr"].values
            for r in runs
        ]
        assert 0.91 <= np.mean(covered) <= 0.98


@pytest.mark.usefixtures("optimised")
def test_error_bars_are_honest_past_the_first_fold(monkeypatch):
    monkeypatch.setattr(runner, "MOST_CPU_BATCH", 275)  # so small a draw costs less than a call
    runs = [oj.simulate(PAIR, oj.Grid(2, 1), snr_db=20, draws=1100, seed=s) for s in range(200)]
    for name in ("sum_se", "user_se", "user_se_quantile"):
        means, errors = (
            np.array([r[key].values for r in runs]) for key in (name, f"{name}_stderr")
        )
        assert 0.92 <= np.mean(abs(means - means.mean(0)) < 1.96 * errors) <= 0.98


def test_too_few_draws_fall_back_to_the_plain_mean():
    few = small_run(draws=10)
    assert few.estimator_used == "plain"
    np.testing.assert_array_equal(few.user_se, small_run(draws=10, estimator="plain").user_se)
    single = small_run(draws=1)
    assert np.isinf(single.sum_se_stderr).all() and not single.to_dataarray().isnull().any()


def test_best_guard_is_the_best_mean_at_each_snr():
    grid = oj.Grid(2, 9)
    options = {"snr_db": [-10, 40], "nu_max": 2000, "draws": 200, "estimator": "plain"}
    each = np.array([oj.simulate(oj.DopplerGuard(3, G), grid, **options).sum_se for G in range(3)])
    best = oj.simulate(oj.DopplerGuard(3), grid, **options)
    assert best.G.values.tolist() == each.argmax(0).tolist() and len(set(best.G.values)) == 2
    np.testing.assert_allclose(best.sum_se, each.max(0), atol=1e-12)


def test_a_wide_guard_in_a_shared_solver_matches_its_own():
    job = SimulateJob.of(oj.DelayGuard(2), oj.Grid(8, 2), snr_db=20, estimator="plain")
    outcome = loop.average(SpectralEfficiency(job), 2, job.scenario.machine, keep_samples=True)
    (shared,) = outcome.summaries[3].adjusted
    own = one_by_one(oj.DelayGuard(2, 3), oj.Grid(8, 2), oj.draw_paths(2, 2), 20)
    np.testing.assert_allclose(shared, own, atol=1e-12)


@pytest.mark.usefixtures("timed_batches")
def test_an_interrupt_keeps_the_finished_draws(monkeypatch):
    def interrupt_later(checkpoints, stage, state):
        if state.done >= 100:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="Interrupted"):
        patch.setattr(Checkpoints, "put", interrupt_later)
        partial = small_run(draws=10_000)
    assert partial.partial == 1 and 100 <= partial.draws < 200
    np.testing.assert_allclose(partial.user_se, small_run(draws=partial.draws).user_se)


def test_memory_does_not_grow_with_the_draws():
    def peak(draws):
        tracemalloc.start()
        oj.simulate(PAIR, SMALL, draws=draws)
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return highest

    oj.simulate(PAIR, SMALL, draws=40)
    assert peak(21_000) < 1.1 * peak(2100)


def test_a_broken_factorisation_is_an_error_and_never_a_nan(monkeypatch):
    monkeypatch.setattr("otfsjax._scenario.scenario.check_range", lambda *_: None)
    paths = oj.draw_paths(2, 4)
    with pytest.raises(FloatingPointError, match="Lower the powers"):
        small_run(paths=paths._replace(gain=paths.gain * 1e200), draws=4)


def test_speed_sets_the_doppler_limit():
    result = small_run(speed_kmh=108, carrier_hz=2.99792458e9)
    assert result.nu_max == pytest.approx(300)
    np.testing.assert_allclose(result.sum_se, small_run(nu_max=300).sum_se)


@pytest.mark.usefixtures("timed_batches")
def test_global_settings_are_left_alone():
    settings = dict(jax.config.values)
    small_run()
    with threadpoolctl.threadpool_limits(2):
        threads = threadpoolctl.threadpool_info()
        result = small_run()
        assert threadpoolctl.threadpool_info() == threads
    assert jax.config.values == settings and not jax.config.jax_enable_x64
    with jax.enable_x64(True), jax.threefry_partitionable(False):
        assert small_run().equals(result)
