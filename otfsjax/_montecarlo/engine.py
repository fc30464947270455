"""The batch loop: feeds tallies, drops beaten candidates, and stops at the target."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import stdtrit

from otfsjax._montecarlo.devices import Machine
from otfsjax._montecarlo.estimators import Moments
from otfsjax._montecarlo.plan import BLOCK
from otfsjax._montecarlo.progress import progress_bar
from otfsjax._montecarlo.sampler import SCORING, Sampler
from otfsjax._montecarlo.study import Study
from otfsjax._montecarlo.tally import Samples, Summary, Tally
from otfsjax._schemes import Scheme

FEWEST_DRAWS_TO_STOP = 32
WRONG_DROP_CHANCE = 1e-6

Arrays = TypeVar("Arrays", bound=Iterable[np.ndarray])


class Outcome(NamedTuple):
    """The best candidate at each SNR, and its summary over all SNRs."""

    schemes: list[Scheme]
    summaries: list[Summary]
    interrupted: bool
    device: str

    def best(self, name: str, statistic: str = "mean") -> np.ndarray:
        """A statistic that runs over SNRs, taken at each from the best candidate there."""
        values = [getattr(summary.moments[name], statistic) for summary in self.summaries]
        return np.array([value[snr] for snr, value in enumerate(values)])


def _checkpoints() -> Iterator[int]:
    """Decisions are taken after fixed numbers of draws, whatever the batch size."""
    count = 0
    while True:
        count += 8 * (1 + count // 128)
        yield count


def _unbeaten(tallies: dict[int, Tally]) -> dict[int, Tally]:
    """Drop the candidates that a paired t-test puts behind the leader at every SNR."""
    sums = np.stack([tally.unfolded_sums() for tally in tallies.values()], 1)
    leader = sums.mean(0).argmax(0)
    gap = Moments.of(sums[:, leader, np.arange(len(leader))][:, None] - sums)
    beaten = gap.mean > stdtrit(gap.draws - 1, 1 - WRONG_DROP_CHANCE) * gap.stderr
    return {key: tallies[key] for key, row in zip(tallies, beaten, strict=True) if not row.all()}


def check_finite(samples: Arrays, study: Study) -> Arrays:
    if not all(np.isfinite(field).all() for field in samples):
        remedy = "Use precision=float64" if study.precision == "float32" else "Lower the powers"
        raise FloatingPointError(
            f"snr_db={max(study.snr_db):g}: rounding broke a factorisation in "
            f"precision={study.precision}. {remedy}."
        )
    return samples


class _Run:
    def __init__(self, study: Study, keep_samples: bool, sequence: int) -> None:
        self.study, self.machine = study, Machine.of(study)
        self.sampler = Sampler(study, self.machine, sequence)
        self.tallies = {key: Tally(keep_samples) for key in range(len(self.sampler.candidates))}
        self.done = 0
        self._checkpoints = _checkpoints()
        self._checkpoint = next(self._checkpoints)

    def outcome(self, interrupted: bool = False) -> Outcome:
        summaries = {key: tally.summary() for key, tally in self.tallies.items()}
        means = np.array([summary.moments["sum_se"].mean for summary in summaries.values()])
        best = [list(summaries)[index] for index in means.argmax(0)]
        schemes = [self.sampler.candidates[key] for key in best]
        return Outcome(schemes, [summaries[key] for key in best], interrupted, self.machine.name)

    def absorb(self, batch: dict[int, Samples]) -> bool:
        """Count one batch, and say whether the run is over."""
        first, target = self.done, self.study.target_stderr
        end = min(first + self.machine.batch, self.study.draws)
        while self.done < end:
            stop = min(end, self._checkpoint)
            for key, tally in self.tallies.items():
                tally.add(
                    check_finite(batch[key].between(self.done - first, stop - first), self.study)
                )
            self.done = stop
            if stop < self._checkpoint:
                break
            self._checkpoint = next(self._checkpoints)
            if len(self.tallies) > 1 and stop < BLOCK:
                self.tallies = _unbeaten(self.tallies)
            may_stop = target is not None and stop >= FEWEST_DRAWS_TO_STOP
            if may_stop and (self.outcome().best("sum_se", "stderr") < target).all():
                return True
        return self.done == self.study.draws


def run(
    study: Study, progress: bool | None, *, keep_samples: bool = False, sequence: int = SCORING
) -> Outcome:
    """An interrupt ends the run early, and is raised only if no draw was finished."""
    state = _Run(study, keep_samples, sequence)
    machine, starts = state.machine, iter(range(0, study.draws, state.machine.batch))
    ahead: deque[Future] = deque()
    try:
        with (
            progress_bar(study.draws, study.scheme._title, "draw", progress) as bar,
            machine.workers() as pool,
        ):
            finished = False
            while not finished:
                while len(ahead) <= machine.plan.threads and (first := next(starts, -1)) >= 0:
                    ahead.append(pool.submit(state.sampler, first, list(state.tallies)))
                finished = state.absorb(ahead.popleft().result())
                bar.update(state.done - bar.n)
    except KeyboardInterrupt:
        if state.done == 0:
            raise
        return state.outcome(interrupted=True)
    return state.outcome()
