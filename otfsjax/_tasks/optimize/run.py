"""The task optimize: its public function, and its steps from job to result."""

from functools import partial
from typing import Any

import xarray as xr

from otfsjax._base.grid import PAPER_GRID, Grid
from otfsjax._base.settings import takes
from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._schemes import Scheme
from otfsjax._tasks.goal import score_samples
from otfsjax._tasks.optimize.job import OptimizeJob, OptimizeKeywords
from otfsjax._tasks.optimize.knobs import KNOBS
from otfsjax._tasks.optimize.report import Optimum, report
from otfsjax._tasks.optimize.training import train
from otfsjax._tasks.scoring import score_job
from otfsjax._tasks.simulate.measure import best_variants


@takes(OptimizeKeywords)
def optimize(scheme: Scheme, grid: Grid = PAPER_GRID, **options: Any) -> xr.Dataset:
    """Maximise one of the objectives of `rank`, in bit/s/Hz, at one SNR (20 dB unless given).

    ``over="power"`` lets each user back off from ``power_db``, and returns ``backoff_db`` over
    ``user``. ``over="taper"`` shapes the power across a guard scheme's band, and returns ``taper``
    over ``bin``. The other keywords are as for `simulate`, and ``draws`` counts the draws that
    score the result; of your own ``paths``, every second one is kept for training. If the gain is
    within its noise, the starting point is returned with ``improved=0``.
    :doc:`design` describes the dataset.

    >>> cell = {"power_db": [0, -15], "nu_max": 3000, "snr_db": 30, "draws": 40}
    >>> found = oj.optimize(oj.ITFMA(2, 1), oj.Grid(4, 2), objective="max_min", steps=12, **cell)
    >>> bool(found.backoff_db[0] > 5), float(found.backoff_db[1])
    (True, 0.0)
    """
    job = OptimizeJob.of(scheme, grid, **options)
    with job.checkpoints() as checkpoints:
        return run(job, checkpoints)


def run(job: OptimizeJob, checkpoints: Checkpoints) -> xr.Dataset:
    """Train, and then score on draws that training never saw."""
    objective = job.goal.objective
    (variant,) = best_variants(job.trainer, checkpoints, score=partial(score_samples, objective))
    scheme = variant.scheme
    scorer = job.scorer.with_scenario(scheme=scheme)
    knob = KNOBS[job.training.over](scorer)
    trained = train(
        job.trainer.with_scenario(scheme=scheme), job.training, objective, knob, checkpoints
    )

    before = score_job(scorer, objective, checkpoints)
    after = score_job(knob.apply(trained.levels), objective, checkpoints)
    best_guard = None
    if job.training.over == "taper":
        whole_bins = scheme._from_keys(scheme.Q, job.scenario.grid)
        best_guard = score_job(scorer.with_scenario(scheme=whole_bins), objective, checkpoints)
    return report(job, Optimum(variant, knob, trained, before, after, best_guard))
