"""The GPU's strategy, forced on a CPU: the size of a batch, its SNRs, and a lack of memory."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import Sawtooth, small_errors

from otfsjax._engine import kernels, runner
from otfsjax._engine.loop import average
from otfsjax._engine.machine import Machine
from otfsjax._engine.tally import TOTAL
from otfsjax._linalg.strategy import Strategy, compiling_with, each_wanted


@pytest.fixture(autouse=True)
def _batched(monkeypatch, timed_batches):
    monkeypatch.setattr(kernels, "takes_batches", lambda _: True)


def sizes(draws, start=0, devices=1):
    plan = runner.Runner(Machine(), Sawtooth.demand)
    plan.devices *= devices
    with plan.working():
        batches = plan.stream(lambda batch: np.full(1, len(batch.indices)), start, draws)
        return [size.item() for _, size in batches]


def test_a_batch_is_no_larger_than_the_job_needs():
    assert [sizes(draws) for draws in (1, 40, 1000, 2000)] == [[1], [40], [1024], [1024] * 2]
    assert sizes(5000, start=4960) == [40]
    assert sizes(40, devices=4) == [40]
    assert sizes(40, start=40) == []


def test_jobs_of_about_one_length_share_a_size():
    rounded = {draws: runner._round_up(draws) for draws in range(1, 1025)}
    assert all(draws <= size < 1.25 * draws for draws, size in rounded.items())
    assert len(set(rounded.values())) == 36


# As XLA, jaxlib and CUDA word them.
NO_MEMORY = [
    "RESOURCE_EXHAUSTED: Failed to allocate request for 16.50GiB on device ordinal 0",
    "INTERNAL: RET_CHECK failure (fft_thunk.cc:176) fft_plan != nullptr "
    "Failed to create cuFFT batched plan with scratch allocator",
    "INTERNAL: Failed to make cuFFT batched plan.",
    "INTERNAL: Unable to allocate device workspace for syevBatched",
    "UNKNOWN: Unable to allocate workspace for syevd",
    "INTERNAL: operation gpusolverDnZheevd(...) failed: cuSolver allocation failed",
    "INTERNAL: operation gpusolverDnCreate(&handle) failed: cuSolver internal error",
    "INTERNAL: operation gpublasCreate(&handle) failed: cuBlas has not been initialized",
    "INTERNAL: cuBlas allocation failure",
    "INTERNAL: CUBLAS_STATUS_ALLOC_FAILED",
    "INTERNAL: the resource allocation failed",
    "INTERNAL: Failed to initialize BLAS support",
    "INTERNAL: No BLAS support in stream.",
    "INTERNAL: Failed to instantiate CUDA graph: CUDA_ERROR_OUT_OF_MEMORY",
    "INTERNAL: Autotuning failed for HLO: %dot with error: NOT_FOUND: No valid config found!",
    "INTERNAL: Autotuning failed for HLO: %dot\nAll configs failed during profiling",
    "std::bad_alloc",
]
OTHER_FAULTS = [
    "INTERNAL: CUDA_ERROR_ILLEGAL_ADDRESS: an illegal memory access was encountered",
    "INTERNAL: operation gpusolverDnZheevd(...) failed: cuSolver invalid value error",
    "INTERNAL: CUBLAS_STATUS_EXECUTION_FAILED",
    "INTERNAL: Buffer deallocation failed",
    "INTERNAL: Autotuner could not compile any configs for HLO: %dot",
    "INVALID_ARGUMENT: cufftPlan only takes rank 1, 2, or 3.",
]


def failing_to_compile(monkeypatch, words, most):
    compiled = kernels.Kernel.compiled

    def crowded(kernel, wanted, *inputs):
        if len(wanted) > most:
            raise jax.errors.JaxRuntimeError(words)
        return compiled(kernel, wanted, *inputs)

    monkeypatch.setattr(kernels.Kernel, "compiled", crowded)


@pytest.mark.parametrize("words", NO_MEMORY)
def test_every_way_to_say_that_memory_ran_out_halves_the_batch(monkeypatch, words):
    failing_to_compile(monkeypatch, words, most=10)
    total = average(measure := Sawtooth(), 40, Machine()).summaries[0].moments[TOTAL]
    assert measure.runner.batch == 10 and total.mean == pytest.approx((np.arange(40) % 7).mean())


@pytest.mark.parametrize("words", OTHER_FAULTS)
def test_another_error_is_raised(monkeypatch, words):
    failing_to_compile(monkeypatch, words, most=10)
    with pytest.raises(jax.errors.JaxRuntimeError, match=words[-12:]):
        average(Sawtooth(), 40, Machine())


def test_if_no_batch_works_the_librarys_own_words_are_kept(monkeypatch):
    failing_to_compile(monkeypatch, "INTERNAL: No BLAS support in stream.", most=0)
    with pytest.raises(MemoryError, match="on one draw.*No BLAS support"):
        average(Sawtooth(), 40, Machine())


def test_wanted_items_go_together_and_the_rest_prolong_no_loop():
    def halvings(value):  # it would never end for infinity
        return jax.lax.while_loop(lambda s: s[0] > 1, lambda s: (s[0] / 2, s[1] + 1), (value, 0))[1]

    inputs = np.array([np.inf, 8, 2], "f4"), np.array([False, True, True])
    with compiling_with(Strategy(batched=True)):
        traced = jax.jit(lambda *arrays: each_wanted(halvings, *arrays)).trace(*inputs).lower()
    assert traced.as_text().count("stablehlo.while") == 1 and "case" not in traced.as_text()
    assert traced.compile()(*inputs).tolist() == [0, 3, 1]


class ManySnrs(Sawtooth):
    """Each of a draw's 50 SNRs sorts 0.8 MB."""

    arms = 1

    @staticmethod
    def value(index, scale):
        def at_snr(snr):
            return jnp.sort(jnp.arange(10.0**5)[::-1] * scale + snr + index)[0]

        return each_wanted(at_snr, jnp.arange(50), jnp.arange(50) < 2)[None]


@pytest.mark.parametrize(("megabytes", "is_frugal"), [(10, True), (1000, False)])
def test_snrs_go_in_turn_only_if_one_draw_is_too_large(megabytes, is_frugal):
    machine = Machine(memory_gb=(runner.PROCESS_BYTES + 1e6 * megabytes) / 1e9)
    total = average(measure := ManySnrs(), 1, machine).summaries[0].moments[TOTAL]
    assert measure.runner.frugal == is_frugal and total.mean == 1


def test_snrs_that_stop_early_give_the_cpus_errors(monkeypatch):
    options = {"target_errors": 10, "draws": 200}
    monkeypatch.setattr(runner, "MOST_GPU_BATCH", 8)
    together = small_errors(**options)
    monkeypatch.setattr(kernels, "takes_batches", lambda _: False)
    in_turn = small_errors(**options)
    assert len(set(together.frames.values)) == 2
    assert together.bit_errors.equals(in_turn.bit_errors)
