"""Power control and soft guards: train, then score on draws that training never saw."""

from typing import Any

import numpy as np
import xarray as xr

from otfsjax._base.grid import PAPER_GRID, Grid
from otfsjax._base.settings import takes
from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._engine.statistics import Moments
from otfsjax._engine.tally import PARTS
from otfsjax._results.dataset import described
from otfsjax._schemes import Scheme
from otfsjax._tasks.optimize.job import OptimizeJob, OptimizeKeywords
from otfsjax._tasks.optimize.knobs import KNOBS
from otfsjax._tasks.optimize.training import train
from otfsjax._tasks.scoring import is_real, scored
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


def run(problem: OptimizeJob, checkpoints: Checkpoints) -> xr.Dataset:
    (variant,), objective = best_variants(problem.trainer, checkpoints), problem.goal.objective
    study, scheme = problem.scorer.varied(scheme=variant.scheme), variant.scheme
    knob = KNOBS[problem.training.over](study)
    levels, history = train(
        problem.trainer.varied(scheme=scheme), problem.training, objective, knob, checkpoints
    )
    before, after = (
        scored(study, objective, checkpoints),
        scored(knob.applied(levels), objective, checkpoints),
    )
    gain = Moments.of(after.samples - before.samples)
    improved = bool(is_real(gain.mean, gain.stderr)[0])
    if not improved:
        levels, after = knob.start, before

    scores = {"score_before": before.samples, "score_after": after.samples}
    scores["gain"] = after.samples - before.samples
    facts = {"improved": int(improved), "device": before.outcome.device, **variant.choice}
    if problem.training.over == "taper":
        whole_bins = study.varied(scheme=scheme._from_keys(scheme.Q, study.scenario.grid))
        rival = scored(whole_bins, objective, checkpoints)
        scores["score_best_guard"] = rival.samples
        facts["best_guard"] = rival.outcome.variants[0].choice["G"]
    variables = {**knob.variables(levels), "training_score": ("step", history)}
    for name, samples in scores.items():
        moments = Moments.of(samples[:, 0])
        variables |= {name: ((), moments.mean), f"{name}_stderr": ((), moments.stderr)}
    for name, result in (("se_before", before), ("se_after", after)):
        variables[name] = ("user", result.outcome.best(PARTS)[0])
        variables[f"{name}_stderr"] = ("user", result.outcome.best(PARTS, "stderr")[0])
    coordinates = {"user": np.arange(scheme.Q), "step": np.arange(1, len(history) + 1)}
    return described(
        xr.Dataset(variables, coordinates), problem.settings(), facts, problem.scenario.arrays()
    )
