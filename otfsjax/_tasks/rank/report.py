"""From the candidates' scores to the result of a ranking."""

import json
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
import xarray as xr
from jaxtyping import Integer
from numpy.typing import ArrayLike

from otfsjax._base.types import Inputs, Settings
from otfsjax._engine.intervals import allow_for_unseen
from otfsjax._engine.statistics import Estimate, paired_difference
from otfsjax._engine.tally import TERMS, TOTAL
from otfsjax._results.dataset import OF_THE_LIMIT, describe
from otfsjax._scenario.scenario import Scenario
from otfsjax._schemes.guards import variants
from otfsjax._tasks.errors.counting import MeasuredErrors
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._tasks.errors.report import columns_of
from otfsjax._tasks.job import axes_of
from otfsjax._tasks.rank.entry import Candidate
from otfsjax._tasks.rank.job import RankJob, candidate_keys, labels
from otfsjax._tasks.rank.measure import Scores, Standing
from otfsjax._tasks.scoring import is_real
from otfsjax._tasks.simulate.measure import Measured

OUTAGE = 0.05
# What a ranking keeps of each candidate's error rates, each with any standard error.
CODED = ["throughput", "user_throughput", "bler", "bicm_se", "mcs"]
CODED += ["frames", "frame_errors", "residual_bler", "mean_transmissions", "mean_rounds"]
CODED += OF_THE_LIMIT
CANDIDATE_SETTINGS = ("solver", "pilot_guard", "pilot_slots")
# These describe a candidate only where they differ from the ranking's.
OVERRIDES = ("modulation", "pilot_layout", "pilot_energy")

ByCandidate = dict[str, ArrayLike]  # each over candidates and SNRs, and some over users too


class LeftOut(NamedTuple):
    """The candidates that dropped out once they had entered, each with the reason."""

    too_large: dict[str, str]
    unfit: dict[str, str]


def _gap(leader: Scores, entry: Scores) -> Estimate:
    mean, stderr = paired_difference(leader.samples, entry.samples)
    burst = 0 if entry is leader else max(leader.burst, entry.burst)
    return Estimate(mean, allow_for_unseen(stderr, burst))


def places_of(best_first: Integer[np.ndarray, " candidates"], gap: Estimate) -> ByCandidate:
    """Each candidate's rank, and whether its gap to the leader is a tie."""
    return {"rank": best_first.argsort() + 1, "tied": (~is_real(gap)).astype(np.int8)}


def _placings(scores: Sequence[Scores]) -> ByCandidate:
    """The candidates' ranks, scores and paired gaps to the leader, at one SNR."""
    means = np.array([entry.samples.mean() for entry in scores])
    best_first = (-means).argsort(kind="stable")
    gap = Estimate(*np.transpose([_gap(scores[best_first[0]], entry) for entry in scores]))
    return {
        **places_of(best_first, gap),
        "score": means,
        "score_stderr": [entry.stderr for entry in scores],
        "gap": gap.mean,
        "gap_stderr": gap.stderr,
    }


def stack_rows(rows: list[dict[str, ArrayLike]], axis: int) -> ByCandidate:
    return {name: np.stack([row[name] for row in rows], axis) for name in rows[0]}


def _of_the_se(outcome: Measured) -> dict[str, ArrayLike]:
    level = np.array([OUTAGE])
    outage = outcome.quantiles("quantiles", level)[..., 0]
    stderr = outcome.quantiles("stderr", level)[..., 0]
    weakest = outage.argmin(-1, keepdims=True)
    details: dict[str, ArrayLike] = {
        "G": [variant.choice.get("G", 0) for variant in outcome.variants],
        "outage_se": outage.min(-1),
        "outage_se_stderr": np.take_along_axis(stderr, weakest, -1)[..., 0],
    }
    for name, series in (("sum_se", TOTAL), ("user_se", TERMS)):
        details[name] = outcome.best(series)
        details[f"{name}_stderr"] = outcome.best(series, "stderr")
    return details


def _of_the_blocks(candidate: ErrorsJob, outcome: MeasuredErrors) -> dict[str, ArrayLike]:
    columns = columns_of(candidate, outcome)
    zeros = np.zeros(len(outcome.by_snr), int)
    kept = {name: columns[name] for name in columns if name.removesuffix("_stderr") in CODED}
    return kept | {name: columns.get(name, zeros) for name in ("G", "unconverged")}


def _details(standing: Standing) -> dict[str, ArrayLike]:
    candidate, outcome, scores = standing
    if isinstance(outcome, Measured):
        details = _of_the_se(outcome)
    else:
        details = _of_the_blocks(cast(ErrorsJob, candidate), outcome)
    draws = max(len(at_snr.samples) for at_snr in scores)
    return {"candidate_draws": draws, **details, "slot_share": slot_share(candidate.scenario)}


def _describe_candidate(candidate: Candidate, shared: Settings) -> Settings:
    """A candidate's scheme, with the solver and the pilot layout that were chosen for it."""
    settings = candidate.settings()
    chosen = {key: settings[key] for key in settings if key in CANDIDATE_SETTINGS}
    own = {
        key: settings[key] for key in OVERRIDES if settings.get(key) not in (None, shared.get(key))
    }
    return candidate_keys(candidate) | chosen | own


def slot_share(scenario: Scenario) -> float:
    scheme = variants(scenario.scheme, scenario.grid)[0].scheme
    return float(np.mean(scheme._slot_power(scenario.grid) > 1e-12))


def _inputs(scenarios: list[Scenario]) -> Inputs:
    """The arrays that a ranking keeps. A candidate's index is added to its names and last axes."""
    inputs = scenarios[0].channel.inputs()
    for index, scenario in enumerate(scenarios):
        for name, (axes, values) in scenario.scheme._inputs().items():
            inputs[f"{name}_{index}"] = (*axes[:-1], f"{axes[-1]}_{index}"), values
    return inputs


def _targets_met(job: RankJob, ranking: xr.Dataset) -> list[xr.DataArray]:
    met = []
    if target := job.accuracy.target_stderr:
        met.append(ranking.score_stderr < target)
    if target := job.entered.shared.get("target_errors"):
        met.append(ranking.frame_errors >= target)
    return met


def describe_ranking(
    job: RankJob,
    candidates: Sequence[Candidate],
    dataset: xr.Dataset,
    left_out: LeftOut,
    facts: Settings,
) -> xr.Dataset:
    facts = {
        "draws": int(dataset.candidate_draws.max()),
        "candidates": json.dumps(
            [_describe_candidate(each, job.entered.shared) for each in candidates]
        ),
        "skipped": json.dumps(job.entered.skipped | left_out.too_large | left_out.unfit),
        "short_of_memory": int(bool(left_out.too_large)),
        **facts,
    }
    scenarios = [candidate.scenario for candidate in candidates]
    return describe(dataset, job.settings(), facts, _inputs(scenarios))


def report(job: RankJob, standings: list[Standing], left_out: LeftOut) -> xr.Dataset:
    candidates = [standing.candidate for standing in standings]
    dims = ("candidate", "snr_db", "user")
    at_each_snr = zip(*(standing.scores for standing in standings), strict=True)
    table = stack_rows(list(map(_placings, at_each_snr)), 1)
    table |= stack_rows(list(map(_details, standings)), 0)
    variables = {name: (dims[: np.ndim(values)], values) for name, values in table.items()}
    dataset = xr.Dataset(variables, {"candidate": labels(candidates), **axes_of(job.scenario)})
    facts: Settings = {"device": standings[0].outcome.device}
    if met := _targets_met(job, dataset):
        facts["target_met"] = int(np.any(met, 0).all())  # an SNR stops at the first that it meets
    return describe_ranking(job, candidates, dataset, left_out, facts)
