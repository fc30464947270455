"""The engine, on a measure that has nothing to do with SE."""

import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import Sawtooth

from otfsjax._engine import kernels, runner
from otfsjax._engine.loop import average, compiling_ahead
from otfsjax._engine.machine import Machine
from otfsjax._engine.stopping import is_precise
from otfsjax._engine.tally import TOTAL

pytestmark = [pytest.mark.quick, pytest.mark.usefixtures("timed_batches")]


def test_any_measure_gets_means_and_error_bars():
    total = average(Sawtooth(), 2500, Machine()).summaries[1].moments[TOTAL]
    values = 2 * (np.arange(2500) % 7)
    np.testing.assert_allclose(total.mean, values.mean())
    np.testing.assert_allclose(total.stderr, values.std(ddof=1) / 50)


def test_each_arm_stops_on_its_own():
    class Stopping(Sawtooth):
        def still_open(self, tallies):
            return [arm for arm, tally in tallies.items() if not is_precise({arm: tally}, 0.2)]

    first, second = average(Stopping(), 10**6, Machine()).summaries.values()
    assert (first.draws, second.draws) == (104, 432)  # the reviews after (2 / 0.2)² and (4 / 0.2)²


def test_a_nan_is_an_error():
    class Broken(Sawtooth):
        @staticmethod
        def value(index, scale):
            return jnp.log(index - 5.0)[None, None]

    with pytest.raises(FloatingPointError, match="NaN"):
        average(Broken(), 10, Machine())


class Hungry(Sawtooth):
    """Each draw sorts 0.8 MB, which it does not declare."""

    @staticmethod
    def value(index, scale):
        return jnp.sort(jnp.cos(jnp.arange(10**5) + 1.0 * index))[None, 7:8]


def test_batches_follow_the_memory_that_xla_reports(monkeypatch):
    monkeypatch.setattr(kernels, "takes_batches", lambda _: True)
    measure = Hungry()
    average(measure, 3, Machine(memory_gb=runner.PROCESS_BYTES / 1e9 + 0.01))
    assert 1 <= measure.runner.batch <= 4


def test_what_xla_reports_can_refuse_a_job():
    with pytest.raises(ValueError, match=r"needs about 0.60\d GB.*Raise memory_gb, or give up"):
        average(Hungry(), 3, Machine(memory_gb=runner.PROCESS_BYTES / 1e9 + 1e-4))


@pytest.mark.parametrize("batched", [True, False])
@pytest.mark.parametrize("kind", [jax.errors.JaxRuntimeError, ValueError, MemoryError])
def test_running_out_of_memory_halves_the_batch_and_goes_on(monkeypatch, kind, batched):
    class Crowded(Sawtooth):
        room = 256 if batched else 16

        def sample(self, batch, arms):
            if len(batch.indices) > self.room and batch.indices[0] > 0:
                raise kind("" if kind is MemoryError else "RESOURCE_EXHAUSTED: Out of memory")
            return super().sample(batch, arms)

    monkeypatch.setattr(kernels, "takes_batches", lambda _: batched)
    total = average(measure := Crowded(), 2500, Machine()).summaries[0].moments[TOTAL]
    assert measure.runner.batch == measure.room
    assert total.mean == pytest.approx((np.arange(2500) % 7).mean())
    measure.room = 0
    with pytest.raises(MemoryError, match="ran out of memory on one draw"):
        average(measure, 2500, Machine())


def test_a_gpu_gets_the_next_batch_before_the_last_is_read(monkeypatch):
    both_queued = threading.Barrier(2, timeout=60)

    class Meeting(Sawtooth):
        def sample(self, batch, arms):
            both_queued.wait()
            return super().sample(batch, arms)

    monkeypatch.setattr(kernels, "takes_batches", lambda _: True)
    assert average(Meeting(), 2 * runner.MOST_GPU_BATCH, Machine()).summaries[0].draws == 2048


@pytest.mark.parametrize("batched", [True, False])
def test_a_measure_that_was_compiled_ahead_compiles_nothing(monkeypatch, compilations, batched):
    monkeypatch.setattr(kernels, "takes_batches", lambda _: batched)

    class Ahead(Sawtooth):
        value = staticmethod(lambda index, scale: (scale * index)[None, None])

        def sample(self, batch, arms):
            samples = super().sample(batch, arms)
            done.set()
            return samples

    done = threading.Event()
    with compiling_ahead([(Ahead(), 5, Machine())]):
        assert done.wait(60) and compilations
    compilations.clear()
    assert average(Ahead(), 5, Machine()).summaries[1].moments[TOTAL].mean == pytest.approx(4)
    assert not compilations
