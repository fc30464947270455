"""The frames that a coded run counts, with what was chosen for each SNR."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Integer

from otfsjax._channel.model import SCORING
from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._engine.stopping import Score, total_score
from otfsjax._engine.tally import Tally
from otfsjax._tasks.errors.coded.adaptation import adapt
from otfsjax._tasks.errors.coded.frames import CodedFrames
from otfsjax._tasks.errors.coded.measures import BlockErrors, Case
from otfsjax._tasks.errors.counting import AtOneSnr, MeasuredErrors, average_each
from otfsjax._tasks.errors.job import ErrorsJob

# Whether an SNR has had enough frames, from its tally and the bits of each user's message.
IsPrecise = Callable[[Tally, Integer[np.ndarray, " users"]], bool]


class _ScoredBlocks(BlockErrors):
    def __init__(self, coded: CodedFrames, cases: list[Case], is_precise: IsPrecise | None) -> None:
        super().__init__(coded, cases, SCORING)
        self._is_precise = is_precise or (lambda *_: False)

    def still_open(self, tallies: dict[int, Tally]) -> list[int]:
        return [
            arm
            for arm in self._short_of_errors(tallies)
            if not self._is_precise(tallies[arm], self.coded.message_sizes[self._mcs_of(arm)])
        ]


def measure_blocks(
    job: ErrorsJob,
    checkpoints: Checkpoints,
    score: Score = total_score,
    is_precise: IsPrecise | None = None,
    keeps_draws: bool = False,
) -> MeasuredErrors:
    """The ``score`` chooses the MCS and the guard.

    Every draw is also kept with ``is_precise``, and under HARQ, whose throughput is a ratio.
    """
    chosen, measures, found = adapt(job, score, checkpoints), [], {}
    for coded in dict.fromkeys(entry.coded for entry in chosen):
        cases = [Case(snr, entry.code) for snr, entry in enumerate(chosen) if entry.coded is coded]
        measures.append(_ScoredBlocks(coded, cases, is_precise))
    keeps_draws = keeps_draws or is_precise is not None or job.harq.repeats
    outcomes = average_each(measures, checkpoints, keeps_draws)
    for measure, outcome in zip(measures, outcomes, strict=True):
        for arm, (snr, code) in enumerate(measure.cases):
            sender = measure.coded.senders[code.mcs.bits]
            found[snr] = AtOneSnr(chosen[snr].variant, sender, outcome.summaries[arm], code)
    return MeasuredErrors(
        [found[snr] for snr in sorted(found)], outcome.interrupted, outcome.device
    )
