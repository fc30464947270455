"""Power control and soft guards: train, then score on draws that training never saw."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from otfsjax._design.knobs import KNOBS
from otfsjax._design.problems import (
    DEFAULT_DRAWS_PER_STEP,
    DEFAULT_LEARNING_RATE,
    DEFAULT_STEPS,
    Optimization,
)
from otfsjax._design.scoring import is_real, scored
from otfsjax._design.training import train
from otfsjax._grid import PAPER_GRID, Grid
from otfsjax._montecarlo.devices import Machine
from otfsjax._montecarlo.engine import run
from otfsjax._montecarlo.estimators import Moments
from otfsjax._montecarlo.sampler import TRAINING
from otfsjax._montecarlo.study import Study
from otfsjax._results.dataset import described
from otfsjax._schemes import Scheme

GUARD_SEARCH_DRAWS = 200


def optimize(
    scheme: Scheme,
    grid: Grid = PAPER_GRID,
    *,
    over: str = "power",
    objective: str = "sum",
    steps: int = DEFAULT_STEPS,
    draws_per_step: int = DEFAULT_DRAWS_PER_STEP,
    learning_rate: float = DEFAULT_LEARNING_RATE,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """Maximise an objective of the users' mean SEs, at one SNR (20 dB unless given).

    ``over="power"`` lets each user back off from ``power_db``. ``over="taper"`` shapes the power
    across a guard scheme's band. ``objective`` is "sum", "max_min" or "proportional_fair", and
    ``learning_rate`` is in dB. The other keywords are those of ``simulate``, and ``draws`` counts
    the draws that score the result. If the gain is within its noise, the starting point is
    returned with ``improved=0``. docs/design.md describes the dataset.
    """
    training = (steps, draws_per_step, learning_rate)
    return optimize_problem(
        Optimization.of(scheme, grid, over, objective, *training, **options), progress
    )


def _with_definite_guard(study: Study, progress: bool | None) -> Study:
    if len(candidates := study.scheme._candidates(study.grid)) == 1:
        return replace(study, scheme=candidates[0])
    outcome = run(replace(study, draws=GUARD_SEARCH_DRAWS), progress, sequence=TRAINING)
    if outcome.interrupted:
        raise KeyboardInterrupt
    return replace(study, scheme=outcome.schemes[0])


def optimize_problem(problem: Optimization, progress: bool | None) -> xr.Dataset:
    Machine.of(problem.study, differentiable=True)  # refuses what does not fit, at once
    study = _with_definite_guard(problem.study, progress)
    knob = KNOBS[problem.over](study)
    levels, history = train(problem, knob, progress)
    before = scored(study, problem.objective, progress)
    after = scored(knob.applied(levels), problem.objective, progress)
    gain = Moments.of(after.samples - before.samples)
    improved = bool(is_real(gain.mean, gain.stderr)[0])
    if not improved:
        levels, after = knob.start, before

    scores = {"score_before": before.samples, "score_after": after.samples}
    scores["gain"] = after.samples - before.samples
    facts = {"improved": int(improved), "device": before.outcome.device, **study.scheme._choice()}
    if problem.over == "taper":
        whole_bins = replace(study, scheme=study.scheme._from_keys(study.scheme.Q, study.grid))
        rival = scored(whole_bins, problem.objective, progress)
        scores["score_best_guard"] = rival.samples
        facts["best_guard"] = rival.outcome.schemes[0]._choice()["G"]
    variables = {**knob.variables(levels), "training_score": ("step", history)}
    for name, samples in scores.items():
        moments = Moments.of(samples[:, 0])
        variables |= {name: ((), moments.mean), f"{name}_stderr": ((), moments.stderr)}
    for name, result in (("se_before", before), ("se_after", after)):
        variables[name] = ("user", result.outcome.best("user_se")[0])
        variables[f"{name}_stderr"] = ("user", result.outcome.best("user_se", "stderr")[0])
    coordinates = {"user": np.arange(study.scheme.Q), "step": np.arange(1, problem.steps + 1)}
    return described(xr.Dataset(variables, coordinates), problem.settings(), facts)
