"""From the candidates' scores to the result of a ranking."""

import json

import numpy as np
import xarray as xr
from jaxtyping import Float, Integer
from numpy.typing import ArrayLike

from otfsjax._base.types import Inputs, Settings
from otfsjax._engine.statistics import Estimate, Moments, paired_difference
from otfsjax._engine.tally import TERMS, TOTAL
from otfsjax._results.dataset import described
from otfsjax._scenario.scenario import Scenario
from otfsjax._schemes.guards import variants
from otfsjax._tasks.job import axes_of
from otfsjax._tasks.rank.job import RankJob, candidate_keys, labels
from otfsjax._tasks.scoring import Scored, is_real
from otfsjax._tasks.simulate.job import SimulateJob
from otfsjax._tasks.simulate.measure import Measured

OUTAGE = 0.05

ByCandidate = dict[str, ArrayLike]  # each over candidates and SNRs, and some over users too


def _gaps(
    samples: list[Float[np.ndarray, "draws snrs"]], leaders: Integer[np.ndarray, " snrs"]
) -> Estimate:
    """Over candidates and SNRs. Each SNR has its own leader, and so its own shared draws."""
    mean, stderr = np.empty((2, len(samples), len(leaders)))
    for leader in set(leaders):
        leads = leaders == leader
        for candidate, own in enumerate(samples):
            gap = paired_difference(samples[leader], own)
            mean[candidate, leads], stderr[candidate, leads] = gap.mean[leads], gap.stderr[leads]
    return Estimate(mean, stderr)


def _standings(scores: list[Scored]) -> ByCandidate:
    samples = [score.samples for score in scores]
    moments = [Moments.of(own) for own in samples]
    means = np.array([own.mean for own in moments])
    best_first = (-means).argsort(0, kind="stable")
    gap = _gaps(samples, leaders=best_first[0])
    return {
        "rank": best_first.argsort(0) + 1,
        "tied": (~is_real(gap)).astype(np.int8),
        "score": means,
        "score_stderr": [own.stderr for own in moments],
        "gap": gap.mean,
        "gap_stderr": gap.stderr,
        "candidate_draws": [own.draws for own in moments],
    }


def _details(outcomes: list[Measured]) -> ByCandidate:
    level = np.array([OUTAGE])
    outage = np.array([outcome.quantiles("quantiles", level)[..., 0] for outcome in outcomes])
    stderr = np.array([outcome.quantiles("stderr", level)[..., 0] for outcome in outcomes])
    weakest = outage.argmin(-1, keepdims=True)
    table: ByCandidate = {
        "G": [[variant.choice.get("G", 0) for variant in each.variants] for each in outcomes],
        "outage_se": outage.min(-1),
        "outage_se_stderr": np.take_along_axis(stderr, weakest, -1)[..., 0],
    }
    for name, series in (("sum_se", TOTAL), ("user_se", TERMS)):
        table[name] = [outcome.best(series) for outcome in outcomes]
        table[f"{name}_stderr"] = [outcome.best(series, "stderr") for outcome in outcomes]
    return table


def _slot_share(scenario: Scenario) -> float:
    scheme = variants(scenario.scheme, scenario.grid)[0].scheme
    return float(np.mean(scheme._slot_power(scenario.grid) > 1e-12))


def _inputs(scenarios: list[Scenario]) -> Inputs:
    """A candidate's own arrays carry its index, and so does their last axis, which is its own."""
    inputs = scenarios[0].channel.inputs()
    for index, scenario in enumerate(scenarios):
        for name, (axes, values) in scenario.scheme._inputs().items():
            inputs[f"{name}_{index}"] = (*axes[:-1], f"{axes[-1]}_{index}"), values
    return inputs


def report(
    job: RankJob, candidates: list[SimulateJob], scores: list[Scored], too_large: dict[str, str]
) -> xr.Dataset:
    scenarios = [candidate.scenario for candidate in candidates]
    outcomes = [score.outcome for score in scores]
    dims = ("candidate", "snr_db", "user")
    table = _standings(scores) | _details(outcomes)
    table["slot_share"] = [_slot_share(scenario) for scenario in scenarios]
    variables = {name: (dims[: np.ndim(values)], values) for name, values in table.items()}
    dataset = xr.Dataset(variables, {"candidate": labels(candidates), **axes_of(job.scenario)})
    facts: Settings = {
        "draws": int(dataset.candidate_draws.max()),
        "candidates": json.dumps([candidate_keys(candidate) for candidate in candidates]),
        "skipped": json.dumps(job.skipped | too_large),
        "short_of_memory": int(bool(too_large)),
        "device": outcomes[0].device,
    }
    if target := job.accuracy.target_stderr:
        facts["target_met"] = int((dataset.score_stderr < target).all())
    return described(dataset, job.settings(), facts, _inputs(scenarios))
