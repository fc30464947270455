"""The one loop that averages any measure: it feeds the tallies until no arm is open."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from typing import NamedTuple

import numpy as np

from otfsjax._engine import limits
from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._engine.floors import Demand
from otfsjax._engine.machine import Machine
from otfsjax._engine.progress import progress_bar
from otfsjax._engine.runner import Batch, Lookahead, Rehearsal, Runner
from otfsjax._engine.stopping import next_review
from otfsjax._engine.tally import Progress, Samples, Summary, Tally

log = logging.getLogger(__name__)

USUAL_DRAWS, SLOW_SECONDS = 1000, 300
MOST_REHEARSED_BYTES = 50e6  # which the memory plan of the running measure does not count
MOST_COMPILERS = 4  # at a time. Each takes memory, and threads of its own


class Measure(ABC):
    """Something to average over draws.

    It has one or more *arms*: variants that see the same draws, and can stop each on its own.
    """

    title: str
    identity: str = ""  # sets it apart from the other stages of a job, in a checkpoint
    advice: str = ""  # what to tell a user whose run will be slow
    has_many_kernels: bool = False  # if so, `sample` is first called with zeros for their results
    arms: int
    demand: Demand

    @abstractmethod
    def prepare(self, runner: Runner) -> None:
        """Put what all draws share on the devices."""

    @abstractmethod
    def sample(self, batch: Batch, arms: list[int]) -> dict[int, Samples]:
        """The series of these arms on a batch of draws. Several threads call it at once."""

    def still_open(self, tallies: dict[int, Tally]) -> list[int]:
        """The arms, among those whose tallies are given, that need more draws."""
        return list(tallies)

    def not_finite(self, series: str) -> Exception:
        return FloatingPointError(f"{self.title}: a draw gave NaN or infinity for {series}.")


class Outcome(NamedTuple):
    summaries: dict[int, Summary]  # by arm
    interrupted: bool
    device: str


def _absorb(state: Progress, measure: Measure, count: int, batch: dict[int, Samples]) -> Progress:
    """The state after a batch, which is taken in pieces that end at the reviews."""
    done, review, arms, tallies = state
    for arm in arms:
        _check_finite(measure, batch[arm])
    while arms and done < state.done + count:
        start = done - state.done
        done = min(state.done + count, review)
        stop = done - state.done
        tallies = tallies | {arm: tallies[arm].add(batch[arm], start, stop) for arm in arms}
        if done == review:
            arms = measure.still_open({arm: tallies[arm] for arm in arms})
            review = next_review(review)
    return Progress(done, review, arms, tallies)


def _check_finite(measure: Measure, samples: Samples) -> None:
    for name, values in samples.items():
        if not np.isfinite(values).all():
            raise measure.not_finite(name)


def _is_slow(runner: Runner, draws_timed: int) -> bool:
    return draws_timed > 2 * runner.threads and runner.seconds_for(USUAL_DRAWS) > SLOW_SECONDS


def _compile_side_by_side(measure: Measure, runner: Runner, arms: list[int], draws: int) -> None:
    """A kernel that fails to compile here is tried again by the first batch, which can recover."""
    runner.expect(draws)
    pool = ThreadPoolExecutor(min(limits.cpu_cores(), MOST_COMPILERS))
    try:
        measure.sample(Lookahead(runner, pool), arms)
        pool.shutdown()
    finally:
        pool.shutdown(cancel_futures=True)


def average(
    measure: Measure,
    draws: int,
    machine: Machine,
    checkpoints: Checkpoints | None = None,
    *,
    keep_samples: bool = False,
) -> Outcome:
    """The mean and standard error of each series of a measure, over at most so many draws.

    An interrupt ends the run early, and is raised only if no draw was finished.
    """
    runner = Runner(machine, measure.demand)
    measure.prepare(runner)
    checkpoints = checkpoints or Checkpoints()
    arms = list(range(measure.arms))
    fresh = Progress(0, next_review(0), arms, dict.fromkeys(arms, Tally(keep_samples)))
    state = checkpoints.get(measure.identity, fresh)
    first = state.done if state.open_arms else draws
    if measure.has_many_kernels and first < draws:
        _compile_side_by_side(measure, runner, state.open_arms, draws - first)
    batches = runner.stream(lambda batch: measure.sample(batch, state.open_arms), first, draws)
    advice = measure.advice
    interrupted = False
    try:
        with (
            progress_bar(draws, measure.title, "draw", machine.progress) as bar,
            runner.working(),
            closing(batches),
        ):
            for count, batch in batches:
                state = _absorb(state, measure, count, batch)
                checkpoints.put(measure.identity, state)
                if advice and _is_slow(runner, state.done - first):
                    minutes = runner.seconds_for(USUAL_DRAWS) / 60
                    log.warning(
                        "%d draws take about %.0f minutes. %s", USUAL_DRAWS, minutes, advice
                    )
                    advice = ""
                bar.update(state.done - bar.n)
                if not state.open_arms:
                    break
    except KeyboardInterrupt:
        if state.done == 0:
            raise
        interrupted = checkpoints.unfinished = True
    summaries = {arm: tally.summary() for arm, tally in state.tallies.items()}
    return Outcome(summaries, interrupted, runner.name)


@contextmanager
def compiling_ahead(measures: Iterable[tuple[Measure, int, Machine]]) -> Iterator[None]:
    """Compile these measures' kernels on another thread, so that no core waits for the compiler.

    Each comes with its draws and its machine, as for `average`.
    A failure there is dropped, since the measure's own run meets it again.
    """

    def rehearse(measure: Measure, draws: int, machine: Machine) -> None:
        runner = Runner(machine, measure.demand)
        measure.prepare(runner)
        runner.expect(draws)
        measure.sample(Rehearsal(runner, 0, 0), list(range(measure.arms)))

    pool = ThreadPoolExecutor(1)
    try:
        for measure, draws, machine in measures:
            if measure.demand.fixed_bytes < MOST_REHEARSED_BYTES:
                pool.submit(rehearse, measure, draws, machine)
        yield
    finally:
        pool.shutdown(cancel_futures=True)
