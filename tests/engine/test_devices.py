"""What can be checked of the GPU path without a GPU, and the memory estimate."""

import os
import re
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from support import prepared_errors, small_run

import otfsjax as oj
from otfsjax._channel.model import Drawn
from otfsjax._efficiency.rates import Load, rates
from otfsjax._engine import devices, kernels, limits, runner
from otfsjax._engine.kernels import sharding
from otfsjax._linalg.strategy import Strategy
from otfsjax._tasks.errors.frames import frame_errors
from otfsjax._tasks.optimize.measure import rates_with_gradient
from otfsjax._tasks.simulate.job import SimulateJob
from otfsjax._tasks.simulate.measure import SpectralEfficiency
from otfsjax._transmitter.loading import Loading
from otfsjax._uplink.uplink import Uplink

GPU = Strategy(batched=True, differentiable=False, barriers=True)
SCATTERED = np.random.default_rng(0).integers(-1, 3, (18, 36))
CASES = [
    (oj.IDDMA(3, 2), "optimal"),
    (oj.IDDMA(1, 6), "optimal"),
    (oj.ITFMA(3, 2), "lmmse"),
    (oj.DelayGuard(6, 0), "joint"),
    (oj.DopplerGuard(6, 0), "optimal"),
    (oj.OFDMA(6), "one_tap"),
    (oj.Custom(SCATTERED, "tf"), "optimal"),
    (oj.Custom(SCATTERED, "dd"), "joint"),
    (oj.AFDM(6), "lmmse"),
]


def case_name(value):
    return getattr(value, "name", None)


def blank_paths(Q, draws, antennas=1):
    """Shaped like those of draw_paths, for kernels that are never run."""
    zeros = np.zeros((draws, Q, 9))
    gain = zeros if antennas == 1 else np.stack([zeros] * antennas, -1)
    return oj.Paths(gain.astype(complex), zeros, zeros)


def inputs(scheme, draws, antennas=1):
    load = Load(Loading.of(scheme, oj.Grid(), float), np.logspace(-1, 3, 21))
    return blank_paths(scheme.Q, draws, antennas), load


def lowered_for_cuda(function, scheme, receiver, *arguments, strategy=GPU):
    static = Uplink(scheme, oj.Grid(), "rect"), receiver
    return kernel_for_cuda(function, static, *arguments, strategy=strategy)


def kernel_for_cuda(function, static, *arguments, strategy=GPU):
    kernel = kernels.kernel(function, static, tuple(jax.devices()), strategy)
    with kernels.numerics():
        unchecked = [jax.export.DisabledSafetyCheck.custom_call("cusolver_potrf_ffi")]
        export = jax.export.export(kernel.jitted, platforms=["cuda"], disabled_checks=unchecked)
        return export(np.ones(4, bool), *arguments).mlir_module()


def check_is_batched(module):
    calls = set(re.findall(r"custom_call @(\w+)", module))
    assert not [call for call in calls if re.search("callback|lapack|sytrd|hetrd|syev", call)]
    assert not re.search("infeed|outfeed|stablehlo.send|stablehlo.recv", module)
    for line in module.splitlines():
        if re.search("stablehlo.cholesky|potrf|triangular_solve", line) and "tensor<" in line:
            assert re.search(r"tensor<(\d+x){3,}complex", line), line
        if "dot_general" in line and "precision" in line:
            assert "HIGHEST" in line, line


@pytest.mark.parametrize(("scheme", "receiver"), CASES, ids=case_name)
def test_the_se_lowers_for_cuda_with_batched_operations(scheme, receiver):
    check_is_batched(lowered_for_cuda(rates, scheme, receiver, *inputs(scheme, 4, 2)))


def test_the_gradient_lowers_for_cuda():
    scheme = oj.DopplerGuard(6, 0)
    paths, load = inputs(scheme, 4)
    arguments = paths, (load, np.ones(6))
    module = lowered_for_cuda(
        rates_with_gradient, scheme, "optimal", *arguments, strategy=Strategy(batched=True)
    )
    check_is_batched(module)


@pytest.mark.parametrize(
    ("scheme", "options"),
    [
        (oj.IDDMA(2, 1), {"snr_db": 0}),
        (oj.DopplerGuard(2, 0), {}),
        (oj.OFDMA(2), {"detector": "one_tap", "antennas": 2}),
        (oj.AFDM(2), {"detector": lambda y, H, _: (H.conj().T @ y, 1.0)}),
        (oj.ITFMA(2, 1), {"detector": "ep", "csi": "pilot"}),
        (oj.IDDMA(2, 1), {"detector": "oamp", "solver": "fast"}),
        (oj.OTFS(), {"detector": "oamp", "solver": "fast"}),
    ],
    ids=case_name,
)
def test_error_rates_lower_for_cuda(scheme, options):
    errors = prepared_errors(scheme, oj.Grid(8, 4), **options)
    paths = blank_paths(scheme.Q, 4, options.get("antennas", 1))
    drawn = Drawn(paths, np.arange(4, dtype="uint32"))
    shared = *jax.device_get((errors.prepared.shared, errors.bicm)), np.ones(errors.arms, bool)
    module = kernel_for_cuda(frame_errors, (), drawn, shared)
    check_is_batched(module.replace("cusolver_syevd", "batched_eigh"))
    # On a GPU, XLA turns a scatter of complex numbers into a loop over them.
    assert not re.search(r"stablehlo.scatter.*\n.*complex", module)


def test_the_gpu_path_gives_the_cpus_numbers(monkeypatch):
    scheme = oj.DopplerGuard(2, 0)
    usual = small_run(scheme)
    monkeypatch.setattr(kernels, "takes_batches", lambda _: True)
    monkeypatch.setattr(runner, "MOST_GPU_BATCH", 16)
    np.testing.assert_allclose(small_run(scheme).user_se, usual.user_se, atol=1e-10)


def test_several_devices_give_the_numbers_of_one(fork, tmp_path):
    script = (
        "import otfsjax as oj;"
        "r = oj.simulate(oj.DopplerGuard(2, 0), oj.Grid(4, 2), snr_db=[0, 20], draws=500);"
        "oj.save(r, '.', figures=False)"
    )
    flags = f"{os.environ.get('XLA_FLAGS', '')} --xla_force_host_platform_device_count=3"
    fork(program=script, XLA_FLAGS=flags.strip()).finish()
    sharded, single = oj.load(tmp_path), small_run(oj.DopplerGuard(2, 0), draws=500)
    assert sharded.device == "3 x cpu"
    np.testing.assert_allclose(sharded.user_se, single.user_se, atol=1e-12)
    np.testing.assert_allclose(sharded.user_se_stderr, single.user_se_stderr, atol=1e-12)


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="this machine has a GPU")
def test_a_missing_gpu_is_an_error():
    with pytest.raises(ValueError, match="device=gpu.*cuda extra"):
        small_run(device="gpu")


@pytest.mark.parametrize(("scheme", "receiver"), [CASES[2], CASES[4], CASES[6]], ids=case_name)
def test_the_memory_floor_refuses_nothing_that_would_fit(scheme, receiver):
    measure = SpectralEfficiency(SimulateJob.of(scheme, oj.Grid(), receiver=receiver))
    static = measure.uplinks[0], receiver
    kernel = kernels.kernel(rates, static, tuple(jax.devices()), Strategy(differentiable=False))
    allocated = kernel.compiled(np.ones(1, bool), *inputs(scheme, 1)).call_bytes
    assert allocated / 50 < measure.demand.draw_bytes < allocated


def test_batches_follow_the_memory_limit(monkeypatch):
    def planned(memory_gb):
        job = SimulateJob.of(oj.IDDMA(4, 2), oj.Grid(256, 64), snr_db=10, memory_gb=memory_gb)
        return runner.Runner(job.scenario.machine, SpectralEfficiency(job).demand)

    monkeypatch.setattr(devices, "free_bytes", lambda _: 1e12)
    monkeypatch.setattr(limits, "cpu_cores", lambda: 64)
    assert planned(1).threads < planned(8).threads
    monkeypatch.setattr(kernels, "takes_batches", lambda _: True)
    assert planned(2).batch < planned(8).batch


def test_a_job_that_cannot_fit_is_refused_before_compiling(compilations):
    with pytest.raises(ValueError, match=r"needs about [\d.]+ GB.*memory_gb=4\).*lower M or N"):
        oj.simulate(oj.DopplerGuard(8, 0), oj.Grid(512, 128), snr_db=10, memory_gb=4)
    assert not compilations


@pytest.mark.skipif(jax.__version_info__ >= (0, 13), reason="only speed depends on it")
def test_our_compiler_options_keep_barriers(optimised):
    assert kernels.keeps_barriers(jax.devices("cpu")[0])


def test_a_gpu_never_runs_a_kernel_while_it_compiles_it(monkeypatch):
    monkeypatch.setattr(kernels, "sharding", lambda _, *axes: sharding(jax.devices()[:1], *axes))
    card = SimpleNamespace(platform="gpu")
    options = kernels.Kernel(jax.numpy.add, (), (card,), Strategy(batched=True))._options
    assert options["xla_gpu_autotune_level"] == 0
    # If XLA had retired one of them, a kernel would go without any.
    assert jax.jit(lambda x: x + 1).lower(1).compile(options)(1) == 2
