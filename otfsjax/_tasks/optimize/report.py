"""From the scores before and after training to the result of an optimisation."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float

from otfsjax._engine.statistics import Moments, paired_difference
from otfsjax._engine.tally import TERMS
from otfsjax._results.dataset import describe
from otfsjax._schemes.guards import Variant
from otfsjax._tasks.job import Variables
from otfsjax._tasks.optimize.job import OptimizeJob
from otfsjax._tasks.optimize.knobs import Knob
from otfsjax._tasks.optimize.training import TrainingResult
from otfsjax._tasks.scoring import Scoring, is_real


class Optimum(NamedTuple):
    variant: Variant  # of the job's scheme, which training started from
    knob: Knob
    trained: TrainingResult
    before: Scoring
    after: Scoring
    best_guard: Scoring | None  # for a taper, its rival with whole bins


def _with_stderr(name: str, samples: Float[np.ndarray, "draws 1"]) -> Variables:
    moments = Moments.of(samples[:, 0])
    return {name: ((), moments.mean), f"{name}_stderr": ((), moments.stderr)}


def report(job: OptimizeJob, optimum: Optimum) -> xr.Dataset:
    """The optimisation's result: the starting point, if the gain is within its noise."""
    variant, knob, (levels, training_scores), before, after, best_guard = optimum
    improved = is_real(paired_difference(after.samples, before.samples)).item()
    if not improved:
        levels, after = knob.start, before

    variables = knob.variables(levels)
    variables["training_score"] = ("step", training_scores)
    variables |= _with_stderr("score_before", before.samples)
    variables |= _with_stderr("score_after", after.samples)
    variables |= _with_stderr("gain", after.samples - before.samples)
    facts = {"improved": int(improved), "device": before.outcome.device, **variant.choice}
    if best_guard:
        variables |= _with_stderr("score_best_guard", best_guard.samples)
        facts["best_guard"] = best_guard.outcome.variants[0].choice["G"]
    for name, score in (("se_before", before), ("se_after", after)):
        variables[name] = ("user", score.outcome.best(TERMS)[0])
        variables[f"{name}_stderr"] = ("user", score.outcome.best(TERMS, "stderr")[0])
    steps = np.arange(1, len(training_scores) + 1)
    dataset = xr.Dataset(variables, {"user": np.arange(variant.scheme.Q), "step": steps})
    return describe(dataset, job.settings(), facts, job.scenario.inputs())
