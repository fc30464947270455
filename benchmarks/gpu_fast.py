"""The part ``fast``: a job's steady rate on the card and on all cores of the CPU."""

import statistics
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from footprint import peak_gigabytes
from gpu_work import Work, totals, work_of
from gpu_workers import Failure, Side, Worker, hand_over

from otfsjax._engine import kernels
from otfsjax._engine import runner as runners
from otfsjax._engine.runner import Rehearsal, Runner, Sampler

AIM = 20  # times the CPU's rate
SECONDS, REHEARSED_SECONDS = 3.0, 0.1  # that a timing aims at. It takes at least half of them
REHEARSED_BATCH = 32
SCORED_DRAWS = 100_003  # tells a job's main stage from those that prepare it
COUNTED_DRAWS = 4  # on which the turns of its loops are counted
RANGE_CONDITION = "_fori_cond_fun"  # JAX's name for the condition of every fori_loop

_stream = Runner.stream


class Timing(NamedTuple):
    name: str
    job: Callable[..., object]  # it takes ``draws``, and runs on the engine
    unit: str
    iterates: bool = False  # it has loops of unknown length, whose turns are then counted
    cost: float = 1  # its share of the time, where a plain SE has 1


class _Finished(Exception):
    """Holds the work of one draw."""


class _Compiling:
    """When JAX was tracing, lowering or compiling, on any thread."""

    def __init__(self) -> None:
        self.spans: list[tuple[float, float]] = []
        jax.monitoring.register_event_duration_secs_listener(self._note)

    def _note(self, event: str, seconds: float, **_: object) -> None:
        if event.startswith("/jax/core/compile/"):
            self.spans.append((time.monotonic() - seconds, time.monotonic()))

    def seconds(self) -> float:
        """Spans that overlap count once."""
        total = reached = 0.0
        for start, end in sorted(self.spans):
            total += max(end - max(start, reached), 0)
            reached = max(reached, end)
        return total


def _peak_gigabytes(device: jax.Device) -> float:
    """Of the card's allocator, or of the whole process on a CPU."""
    if device.platform == "cpu":
        return peak_gigabytes()
    return device.memory_stats()["peak_bytes_in_use"] / 1e9


def _work_of_a_draw(runner: Runner, sample: Sampler) -> Work:
    batch, compiled = Rehearsal(runner, 0, 0), kernels.Kernel.compiled
    with mock.patch.object(kernels.Kernel, "compiled", autospec=True, side_effect=compiled) as spy:
        sample(batch)
    work: Work = Counter()
    for kernel, *inputs in (call.args for call in spy.call_args_list):
        with kernels.numerics():
            work += work_of(kernel.jitted.trace(*inputs).jaxpr)
    return Counter({key: amount / len(batch.indices) for key, amount in work.items()})


def _timed_stream(
    seconds: float, compiling: _Compiling, runner: Runner, sample: Sampler, start: int, stop: int
) -> Generator[tuple[int, Any]]:
    """In place of `Runner.stream`. The job still tallies each batch, so the host's work counts."""
    if stop != SCORED_DRAWS:
        yield from _stream(runner, sample, start, stop)
        return
    with closing(_stream(runner, lambda _: sample(Rehearsal(runner, 0, 0)), 0, stop)) as dry:
        next(dry)  # which compiles, and settles the size of a batch
    done = runner.batch if runner.batched else 1
    yield from _stream(runner, sample, 0, done)
    hand_over(compiling.seconds())

    draws = runner.threads * (runner.batch if runner.batched else 1)
    while True:
        spans, began = len(compiling.spans), time.perf_counter()
        yield from _stream(runner, sample, done, done + draws)
        elapsed, done = time.perf_counter() - began, done + draws
        if len(compiling.spans) > spans:
            continue  # the batch was halved, which compiles
        if elapsed > seconds / 2:
            break
        draws *= min(round(seconds / elapsed), 16)
    hand_over(
        {
            "rate": draws / elapsed,
            "timed": draws,
            "batch": runner.batch,
            "threads": runner.threads,
            "peak_gb": _peak_gigabytes(runner.devices[0]),
        }
    )
    raise _Finished(_work_of_a_draw(runner, sample))


def _timed(timing: Timing, rehearsing: bool) -> Work:
    """Hands over the time spent compiling, and then the rate."""
    compiling, seconds = _Compiling(), REHEARSED_SECONDS if rehearsing else SECONDS
    if rehearsing:
        runners.MOST_GPU_BATCH = REHEARSED_BATCH
    try:
        with mock.patch.object(
            Runner, "stream", lambda *arguments: _timed_stream(seconds, compiling, *arguments)
        ):
            timing.job(draws=SCORED_DRAWS)
    except _Finished as finished:
        return finished.args[0]
    raise Failure("no stage of the job took all its draws, so there was nothing to time")


def _mean_turns(timing: Timing) -> dict[str, float]:
    """Of each loop of unknown length, by the name of its condition.

    In turn, no draw waits for another, so these are the turns that the job needs.
    """
    turns, while_loop, fori_loop = defaultdict(list), jax.lax.while_loop, jax.lax.fori_loop

    def counted(goes_on: Callable[..., Any], step: Callable[..., Any], start: Any) -> Any:
        count, end = while_loop(
            lambda state: goes_on(state[1]),
            lambda state: (state[0] + 1, step(state[1])),
            (jnp.int32(0), start),
        )
        jax.debug.callback(turns[getattr(goes_on, "func", goes_on).__name__].append, count)
        return end

    def counted_range(first: Any, stop: Any, step: Callable[..., Any], start: Any) -> Any:
        if isinstance(stop, jax.core.Tracer):
            jax.debug.callback(turns[RANGE_CONDITION].append, stop - first)
        return fori_loop(first, stop, step, start)

    with mock.patch.multiple(jax.lax, while_loop=counted, fori_loop=counted_range):
        timing.job(draws=COUNTED_DRAWS)
    jax.effects_barrier()
    return {name: float(np.mean(counts)) for name, counts in turns.items() if counts}


def _call_seconds(function: Callable[[jax.Array], jax.Array], values: np.ndarray) -> float:
    """The median of five runs. Each queues several calls, so that the card never waits."""
    jitted, on_device, calls, times = jax.jit(function), jax.device_put(values), 8, []
    jitted(on_device).block_until_ready()
    for _ in range(5):
        began = time.perf_counter()
        for _ in range(calls):
            found = jitted(on_device)
        found.block_until_ready()
        times.append((time.perf_counter() - began) / calls)
    return statistics.median(times)


def ceilings(rehearsing: bool) -> dict[str, float]:
    """Operations a second in a product at full precision, and bytes read and written a second."""
    size, length = (256, 2**20) if rehearsing else (4096, 2**27)
    values = np.random.default_rng(0).random(length)  # a card runs faster on zeros
    matrix = values[: size**2].reshape(size, size) - 0.5
    with jax.enable_x64(True), jax.default_matmul_precision("highest"):
        found = {
            precision: 2 * size**3 / _call_seconds(lambda a: a @ a, matrix.astype(precision))
            for precision in ("float64", "float32")
        }
        return found | {"bytes": 2 * values.nbytes / _call_seconds(lambda a: a + 1, values)}


def run(timing: Timing, machine: dict[str, Any], deadline: float, record: dict[str, Any]) -> None:
    """Both sides compile at once. Then each is timed while the other waits."""
    rehearsing = machine["rehearsal"]
    card, cpu = Side("card", rehearsing), Side("cpu", rehearsing)
    timed = partial(_timed, timing, rehearsing)
    with ExitStack() as stack:
        workers = {s.name: stack.enter_context(Worker(s, timed, deadline)) for s in (card, cpu)}
        turns, uncounted = {}, None
        if timing.iterates:
            halfway = (time.monotonic() + deadline) / 2
            try:
                with Worker(cpu, partial(_mean_turns, timing), halfway) as counter:
                    turns = counter.answer()
            except Failure as failure:  # the rates matter more, so they are still measured
                uncounted = Failure(f"counting the turns of its loops, {failure}")
        record |= {"unit": timing.unit, "turns": turns}
        for name, worker in workers.items():
            record[name] = {"compile_seconds": worker.answer()}
        for name, worker in workers.items():
            record[name] |= worker.answer()
        rate = record["card"]["rate"]
        record |= {"ratio": rate / record["cpu"]["rate"], "aim": AIM}
        work = workers["card"].answer()
    record["uncounted_loops"] = sorted({loop for loops, _ in work for loop in loops} - turns.keys())
    record["work"] = totals(work, turns)
    if "ceilings" in machine:
        shares = {
            kind: rate * record["work"][kind] / most for kind, most in machine["ceilings"].items()
        }
        record["share_of_products"] = shares["float64"] + shares["float32"]
        record["share_of_bandwidth"] = shares["bytes"]
    if uncounted:
        raise uncounted


HEADING = (
    f"{'a second:':>10} {'card':>9} {'CPU':>9} {f'ratio/{AIM}':>9} | compile s: card  CPU | "
    "peak GB: card   CPU | batch | share of products  bandwidth"
)


def row(record: dict[str, Any]) -> str:
    if "ratio" not in record:
        return ", ".join(f"{side}: {record[side]}" for side in ("card", "cpu") if side in record)
    card, cpu, ratio = record["card"], record["cpu"], record["ratio"]
    text = (
        f"{record['unit']:>10} {card['rate']:9.4g} {cpu['rate']:9.4g} "
        f"{ratio:5.1f} {'met' if ratio >= AIM else 'low'} | "
        f"{card['compile_seconds']:15.1f} {cpu['compile_seconds']:4.1f} | "
        f"{card['peak_gb']:13.2f} {cpu['peak_gb']:5.2f} | {card['batch']:5}"
    )
    if "share_of_products" in record:
        text += f" | {record['share_of_products']:17.2%} {record['share_of_bandwidth']:10.2%}"
        text += " or more" * bool(record["uncounted_loops"])
    return text
