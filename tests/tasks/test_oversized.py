"""A job that cannot fit is refused before anything of its size is built, and no other is."""

import itertools
import tracemalloc
from functools import partial

import numpy as np
import pytest
from support import SMALL_KEYS

import otfsjax as oj
from otfsjax._efficiency.floor import se_floor
from otfsjax._efficiency.memory import se_demand
from otfsjax._link.floor import errors_floor
from otfsjax._link.plans import plan_for
from otfsjax._peaks import backoff
from otfsjax._scenario.size import Size
from otfsjax._tasks.errors.job import ErrorsJob

WIDE, SQUARE = oj.Grid(10**6, 14), oj.Grid(4096, 4096)
PEAK = {"power_limit": "peak"}
OVERSIZED = {
    "coded": partial(oj.error_rates, oj.OFDM(), WIDE, mcs="best", **PEAK),
    "eb_n0": partial(oj.error_rates, oj.OFDM(), WIDE, eb_n0_db=3, **PEAK),
    "best_guard": partial(oj.error_rates, oj.DelayGuard(2), WIDE),
    "snrs": partial(oj.error_rates, oj.OTFS(), oj.Grid(512, 128), snr_db="0:0.01:9.99"),
    "prior": partial(oj.error_rates, oj.OTFS(), oj.Grid(16, 10**4), csi="pilot", cfo_hz=99),
    "users": partial(oj.error_rates, oj.OFDMA(10**4), oj.Grid(10**4, 14), solver="fast"),
    "pairs": partial(oj.error_rates, oj.Zak(10**4, 1), oj.Grid(10**4, 2), solver="fast"),
    "slots": partial(oj.error_rates, oj.OTFS(), oj.Grid(2, 10**5), solver="exact", snr_db=0),
    "papr": partial(oj.papr, oj.OFDMA(10**5), oj.Grid(10**5, 14)),
    "papr_guard": partial(oj.papr, oj.DelayGuard(1), WIDE),
    "se": partial(oj.simulate, oj.AFDM(1), SQUARE),
    "se_users": partial(oj.simulate, oj.OFDMA(2**24), oj.Grid(2**24, 1)),
    "antennas": partial(oj.simulate, oj.OTFS(), oj.Grid(512, 8), antennas=16),
    "multilevel": partial(oj.simulate, oj.DelayGuard(1), WIDE, estimator="multilevel"),
    "rank": partial(oj.rank, 2, SQUARE, candidates="all"),
    "rank_coded": partial(oj.rank, 2, WIDE, metric="throughput", csi="pilot", **PEAK),
    "rank_draws": partial(oj.rank, draws=10**9),
    "optimize": partial(oj.optimize, oj.DelayGuard(2), WIDE),
    "steps": partial(oj.optimize, oj.IDDMA(3, 2), steps=10**9),
    "draws_per_step": partial(oj.optimize, oj.IDDMA(3, 2), draws_per_step=10**9),
}


@pytest.mark.quick
@pytest.mark.parametrize("name", OVERSIZED)
def test_nothing_large_is_built_before_the_refusal(name):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"needs about .* GB of memory.*Raise memory_gb"):
            OVERSIZED[name](memory_gb=2)
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak_bytes < 1e6


ONE_PATH = oj.Paths([[1]], [[0]], [[0]])
MANY = oj.OFDMA(10**6), WIDE


@pytest.mark.quick
@pytest.mark.parametrize(
    "call",
    [
        partial(oj.draw_paths, 1000, 10**9),
        partial(oj.draw_paths, 10**9, 1000),
        partial(oj.effective_channel, oj.OTFS(), SQUARE, ONE_PATH),
        partial(oj.spectral_efficiency, oj.AFDM(1), SQUARE, ONE_PATH, 0),
        partial(oj.propagate, *MANY, ONE_PATH, [[1]]),
        partial(oj.time_signal, *MANY, [[1]]),
    ],
    ids=lambda call: call.func.__name__,
)
def test_the_other_functions_refuse_too(call):
    with pytest.raises(ValueError, match=r"needs about .* GB free"):
        call()


def test_the_command_refuses_without_jax(python):
    keys = ["task=papr", "scheme=ofdma", "Q=100000", "M=100000", "N=14"]
    program = f"import sys; from otfsjax._cli.main import main; main({keys}); print(*sys.modules)"
    done = python("-c", program)
    assert "GB free). Lower M, N or Q" in done.stderr and "jax" not in done.stdout.split()


@pytest.mark.parametrize("ask", [partial(oj.error_rates, oj.Zak(1, 1)), partial(oj.rank, 1)])
def test_no_back_off_is_measured_for_a_job_that_only_its_plan_refuses(ask, monkeypatch):
    monkeypatch.delattr(backoff, "_known_peaks")
    job = {"csi": "pilot", "pilot_guard": 5, "snr_db": 0, "mcs": 0, "memory_gb": 6, **PEAK}
    ErrorsJob.of(oj.Zak(1, 1), oj.Grid(64, 32), **job)
    if ask.func is oj.rank:
        job |= {"metric": "throughput", "candidates": "zak"}
    with pytest.raises(ValueError, match="needs about"):
        ask(oj.Grid(64, 32), **job)


def test_a_sweep_reuses_a_point_that_it_could_not_compute_here(cli):
    sweep = ["-m", "scheme=itfma", *SMALL_KEYS, "hydra.sweep.dir=out"]
    assert "needs about" in cli(*sweep, "memory_gb=0.1", status=1)
    cli(*sweep)
    assert "1 reused" in cli(*sweep, "memory_gb=0.1")


GRID = oj.Grid(24, 12)
SCHEMES = [
    oj.OTFS(),
    oj.IDDMA(2, 3),
    oj.ITFMA(3, 2),
    oj.OFDMA(3),
    oj.CPOTFS(2),
    oj.DelayGuard(3, 1),
    oj.DopplerGuard(2, 1),
    oj.AFDM(5),
    oj.Zak(2, 2),
    oj.Custom(np.random.default_rng(0).integers(-1, 3, (12, 24)), "tf"),
]


@pytest.mark.filterwarnings("ignore:pilot.guard=")
@pytest.mark.parametrize("scheme", SCHEMES, ids=lambda scheme: scheme.name)
def test_no_floor_is_above_what_the_plan_counts(scheme):

    pulses = ["rect"] if scheme.name == "zak" else ["rect", "ideal"]
    cell = {"antennas": 2, "nu_max": 3000, "cfo_hz": 500, "timing_offset": 1e-5, "snr_db": [0, 9]}
    for pulse, solver, csi in itertools.product(pulses, ["exact", "fast"], ["perfect", "pilot"]):
        job = ErrorsJob.of(scheme, GRID, pulse=pulse, solver=solver, csi=csi, **cell)
        floor, demand = errors_floor(job.size, job.detection, job.pilots), plan_for(job).demand()
        assert job.size.symbols == job.widest_frame.order.shape[1]
        assert sum(floor[2:]) <= sum(demand[2:])
    for pulse, receiver in itertools.product(pulses, ["optimal", "lmmse", "joint"]):
        size = Size.of(scheme, GRID, cell | {"pulse": pulse})
        assert sum(se_floor(size, receiver)[2:]) <= sum(se_demand(size, receiver)[2:])
