"""solver=fast, against the exact solver on the same bits and noise."""

import jax
import numpy as np
import pytest
from support import prepared_errors, random_paths, read_rows, small_errors, still_paths

import otfsjax as oj
from otfsjax._engine import kernels, runner
from otfsjax._engine.floors import running_elsewhere
from otfsjax._link.assembly import build_air
from otfsjax._receiver.interference import InterferenceTable, Uneven
from otfsjax._receiver.models import weak_directions
from otfsjax._receiver.models.operator import OperatorSolver, _smooth
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._tasks.errors.planning import least_demand, warnings_for

pytestmark = pytest.mark.usefixtures("few_trials")

GRID = oj.Grid(16, 4)
PILOTS = {"csi": "pilot"}
JOB = {"snr_db": [4, 14], "draws": 150, "nu_max": 1200, "modulation": "16qam"}


def both(scheme, **options):
    return [oj.error_rates(scheme, GRID, solver=s, **JOB | options) for s in ("exact", "fast")]


@pytest.mark.parametrize(
    ("scheme", "options", "more_errors", "less_rate"),
    [
        (oj.OTFS(), {}, 0.02, 0.01),
        (
            oj.OTFS(),
            PILOTS | {"detector": "oamp", "antennas": 2, "pilot_guard": 2},
            0.3,
            0.03,
        ),
        (oj.OFDMA(2), PILOTS | {"detector": "one_tap", "pilot_slots": 2}, 0.05, 0.03),
        (oj.IDDMA(2, 2), {"detector": "oamp", "power_db": [0, -3, 0, 3]}, 0.1, 0.03),
        (oj.DelayGuard(2, taper=[0, 1, 2, 3, 3, 2, 1, 1]), {"antennas": 2}, 0.05, 0.03),
        (oj.AFDM(2), {"paths": oj.draw_paths(2, 150, nu_max=1200), "nu_max": None}, 0.2, 0.05),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_it_loses_little(scheme, options, more_errors, less_rate):
    exact, fast = both(scheme, **options)
    assert (exact.solver, fast.solver) == ("exact", "fast") and not fast.unconverged.any()
    assert (exact.ber > 1e-3).all()
    np.testing.assert_allclose(fast.ber, exact.ber, rtol=more_errors)
    np.testing.assert_allclose(fast.bicm_se, exact.bicm_se, rtol=less_rate)
    if "nmse" in exact:
        assert (abs(np.log(fast.nmse / exact.nmse)) < np.log(1.5)).all()


def test_on_the_bands_qpsk_has_the_errors_of_the_exact_solver():
    """Only the bias is sampled, and it changes no sign."""
    job = JOB | {"modulation": "qpsk"}
    exact, fast = (small_errors(solver=solver, **job) for solver in ("exact", "fast"))
    assert exact.user_ber.all() and exact.user_ber.equals(fast.user_ber)


def planned(scheme, grid, **options):
    """A job, whatever memory this machine has free."""
    with running_elsewhere(True):
        return ErrorsJob.of(scheme, grid, **options)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("scheme", "grid", "options", "solver"),
    [
        (oj.OTFS(), oj.Grid(64, 32), {}, "exact"),
        (oj.OTFS(), oj.Grid(683, 3), {}, "fast"),
        (oj.OTFS(), oj.Grid(64, 32), {"antennas": 2}, "fast"),
        (oj.IDDMA(2, 1), oj.Grid(128, 32), PILOTS, "exact"),
        (oj.IDDMA(4, 2), oj.Grid(512, 128), {}, "fast"),
        (oj.IDDMA(2, 1), oj.Grid(3276, 14), {}, "fast"),
        (oj.OTFS(), oj.Grid(128, 32), {"detector": "ep"}, "exact"),
    ],
)
@pytest.mark.filterwarnings("ignore:pilot.guard=1. this channel spans")
def test_auto_goes_by_the_received_symbols_of_a_user(scheme, grid, options, solver):
    assert planned(scheme, grid, **options).settings()["solver"] == solver


@pytest.mark.quick
def test_one_user_needs_dense_matrices_only_for_ep():
    def matrices_needed(grid, antennas=1, **options):
        demand = least_demand(planned(oj.OTFS(), grid, antennas=antennas, **options))
        return (demand.fixed_bytes + demand.draw_bytes) / (16 * (antennas * grid.M * grid.N) ** 2)

    assert matrices_needed(oj.Grid(64, 32), snr_db=10) < 1
    assert matrices_needed(oj.Grid(683, 3)) < 0.1 and matrices_needed(oj.Grid(64, 32), 2) < 0.1
    assert matrices_needed(oj.Grid(128, 32), detector="ep") > 1


@pytest.mark.quick
def test_fast_cancels_other_users_unless_their_bands_are_too_long():
    def has_floor(scheme, grid):
        warnings = warnings_for([planned(scheme, grid, snr_db=40)])
        return any("takes what pilots and other users leak for noise" in w for w in warnings)

    assert not has_floor(oj.IDDMA(4, 2), oj.Grid(512, 128))
    assert has_floor(oj.IDDMA(2, 1), oj.Grid(3276, 14))


@pytest.mark.quick
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "quick"}, "solver=quick: unknown.* auto, exact, fast"),
        ({"solver": "fast", "detector": "ep"}, "solver=fast: detector=ep needs.*detector=oamp"),
        ({"solver": "fast", "detector": np.dot}, "solver=fast: detector=dot needs.*detector=oamp"),
        ({"solver": "exact", "csi": "pilot", "memory_gb": 4}, "solver=exact needs.*solver=fast"),
        ({"csi": "pilot", "memory_gb": 0.1}, "solver=fast needs about.*Raise memory_gb, lower M"),
    ],
)
@pytest.mark.filterwarnings("ignore:pilot.guard=1")
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        oj.error_rates(oj.OTFS(), oj.Grid(128, 32), **options)


def test_a_guard_that_the_se_cannot_choose_is_asked_for():
    with pytest.raises(ValueError, match="scheme.G=best: .*Give it a number.* GB of memory"):
        oj.error_rates(oj.DopplerGuard(2), oj.Grid(512, 128), memory_gb=4)


def test_a_solve_that_does_not_converge_is_counted_and_warned_of(monkeypatch, tmp_path):
    monkeypatch.setattr(weak_directions, "MOST_ITERATIONS", 3)
    job = {"snr_db": [-20, 30, 40], "nu_max": 3000, "solver": "fast"}  # a shape of its own
    with pytest.warns(UserWarning, match=r"did not converge .*\(\d+ at 30 dB, \d+ at 40 dB\)"):
        result = small_errors(oj.OTFS(), **job)
    assert result.unconverged[0] == 0 < result.unconverged[1] <= 40
    oj.save(result, tmp_path, figures=False)
    written = [int(row["unconverged"]) for row in read_rows(tmp_path / "result.csv")]
    assert written == result.unconverged.values.tolist()


@pytest.mark.parametrize("scheme", [oj.OTFS(), oj.ITFMA(2, 1)], ids=["operator", "bands"])
def test_float32_the_gpu_path_and_extremes(scheme, monkeypatch):
    options = {"detector": "oamp", "modulation": "16qam", "snr_db": [0, 30], "solver": "fast"}
    usual = small_errors(scheme, **options)
    in_float32 = small_errors(scheme, precision="float32", **options)
    np.testing.assert_allclose(in_float32.bicm_se, usual.bicm_se, rtol=2e-3)

    paths = still_paths(np.tile([[1], [0]], (20, scheme.Q)))  # in odd draws, nothing arrives
    extreme = small_errors(scheme, **options | {"snr_db": [-200, 100]}, paths=paths)
    np.testing.assert_allclose(extreme.bicm_se, [0, 2], atol=1e-6)
    assert extreme.frame_errors.values.tolist() == [40, 20]

    monkeypatch.setattr(kernels, "takes_batches", lambda _: True)
    monkeypatch.setattr(runner, "MOST_GPU_BATCH", 16)
    np.testing.assert_allclose(small_errors(scheme, **options).bicm_se, usual.bicm_se, rtol=1e-7)


@pytest.mark.usefixtures("timed_batches")
def test_a_point_with_pilots_depends_on_neither_the_other_snrs_nor_the_batches(monkeypatch):
    job = JOB | {"csi": "pilot", "detector": "one_tap", "pilot_slots": 2, "solver": "fast"}
    usual = oj.error_rates(oj.OFDMA(2), GRID, **job).sel(snr_db=14)
    monkeypatch.setattr(runner, "CPU_BATCH_SECONDS", 0)
    other = oj.error_rates(oj.OFDMA(2), GRID, **job | {"snr_db": [14, 30]}).sel(snr_db=14)
    for name in ("user_ber", "bicm_se", "nmse"):
        np.testing.assert_allclose(other[name], usual[name], rtol=1e-9)


@pytest.mark.parametrize(("solver", "has_trials"), [("exact", False), ("fast", True)])
def test_a_set_up_shows_its_progress_if_asked(solver, has_trials, capsys):
    job = JOB | PILOTS | {"detector": "one_tap", "pilot_slots": 2, "solver": solver}
    prepared_errors(oj.OFDMA(2), GRID, progress=True, **job)
    shown = capsys.readouterr().err
    assert "Set-up: the prior" in shown and "Set-up: the estimator" in shown
    assert ("Set-up: trial frames" in shown) == has_trials
    prepared_errors(oj.OFDMA(2), GRID, progress=False, **job)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("width", [1, 3, 12])
def test_leakage_is_smoothed_with_no_window_over_constants(width):
    powers = np.random.default_rng(0).random((2, width), np.float32)
    nearby = [powers[:, max(cell - 3, 0) : cell + 4] for cell in range(width)]
    expected = [(cells.sum(1) + powers.mean()) / (cells.shape[1] + 1) for cells in nearby]
    np.testing.assert_allclose(_smooth(powers).T, expected, rtol=1e-6)
    assert str(jax.make_jaxpr(_smooth)(powers)).count("reduce_window") == 1


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("scheme", [oj.OTFS(), oj.Zak(1, 1, "gaussian"), oj.OFDMA(2)], ids=str)
def test_the_normal_matrix_may_stay_in_the_cells(scheme):
    rng, grid = np.random.default_rng(0), oj.Grid(6, 4)
    air = build_air(ErrorsJob.of(scheme, grid))
    (Q, d), paths = air.frame.present.shape, random_paths(rng, scheme.Q, antennas=[2])
    shape = air.waveform.cell_basis(0).spread(np.zeros(d, complex)).shape
    powers = Uneven(rng.uniform(1, 9, (Q, 1, *shape)), rng.uniform(1, 9, (Q, 1, d)))
    solver, x = OperatorSolver(InterferenceTable(np.ones(1), powers)), np.exp(1j * np.arange(d))

    @jax.jit
    def both_ways(x):
        model = solver.known_models(air, paths, np.ones((Q, d), complex))(0)
        assert model.fills_cells == (Q == 1)
        return model._match_own(x), model._match(model._apply(x))

    np.testing.assert_allclose(*both_ways(x), rtol=0, atol=1e-12)
