"""Scores on the seed's scoring draws, kept draw by draw so that differences can be paired."""

from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._engine.intervals import Z_95
from otfsjax._engine.statistics import Estimate
from otfsjax._tasks.goal import score_samples
from otfsjax._tasks.simulate.job import SimulateJob
from otfsjax._tasks.simulate.measure import Measured, measure_se


class Scoring(NamedTuple):
    outcome: Measured
    samples: Float[np.ndarray, "draws snrs"]


def score_job(job: SimulateJob, objective: str, checkpoints: Checkpoints) -> Scoring:
    score = partial(score_samples, objective)
    outcome = measure_se(job, checkpoints, score)
    if outcome.interrupted:
        raise KeyboardInterrupt
    best = [
        np.concatenate([fold[:, snr] for fold in summary.adjusted])
        for snr, summary in enumerate(outcome.summaries)
    ]
    return Scoring(outcome, score(np.stack(best, 1)))


def is_real(difference: Estimate) -> Bool[np.ndarray, "..."]:
    """Whether a paired difference stands above its 95% interval, and above rounding."""
    return difference.mean > Z_95 * difference.stderr + 1e-9
