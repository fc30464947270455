"""Every scheme that fits the grid, ranked on the same channel draws."""

import json
import warnings
from typing import Any

import numpy as np
import xarray as xr

from otfsjax._base.checks import SettingError
from otfsjax._base.grid import PAPER_GRID, Grid
from otfsjax._base.settings import takes
from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._engine.loop import compiling_ahead
from otfsjax._engine.runner import Runner
from otfsjax._engine.statistics import Moments
from otfsjax._engine.tally import PARTS, TOTAL
from otfsjax._results.dataset import described
from otfsjax._scenario.scenario import Scenario
from otfsjax._schemes.guards import variants
from otfsjax._tasks.rank.job import RankJob, RankKeywords, candidate_keys, labels
from otfsjax._tasks.scoring import is_real, scored
from otfsjax._tasks.simulate.job import SimulateJob
from otfsjax._tasks.simulate.measure import SpectralEfficiency

OUTAGE = 0.05


@takes(RankKeywords)
def rank(Q: int | None = None, grid: Grid = PAPER_GRID, **options: Any) -> xr.Dataset:
    r"""Rank IDDMA and ITFMA at every factorisation, both guards at their best G, and OFDMA.

    Or rank the ``candidates``: scheme objects, or names of families. ``Q`` comes from them or from
    ``paths``, and is otherwise 6.

    With :math:`\bar R_q` a user's mean SE, ``objective`` is "sum", :math:`\sum_q \bar R_q`;
    "max_min", :math:`\min_q \bar R_q`; or "proportional_fair", :math:`(\prod_q \bar R_q)^{1/Q}`.
    ``score`` holds it in bit/s/Hz, over ``candidate`` and ``snr_db``. The other keywords are as
    for `simulate`, and :doc:`design` describes the dataset.

    >>> ranking = oj.rank(2, oj.Grid(4, 1), snr_db=[0, 20], draws=40, estimator="plain")
    >>> ranking.candidate.values.tolist()
    ['iddma(2,1)', 'itfma(2,1)', 'gb_delay', 'ofdma']
    """
    job = RankJob.of(Q, grid, **options)
    with job.checkpoints() as checkpoints:
        return run(job, checkpoints)


def _slot_share(scenario: Scenario) -> float:
    scheme = variants(scenario.scheme, scenario.grid)[0].scheme
    return float(np.mean(scheme._slot_power(scenario.grid) > 1e-12))


def _fitting(problem: RankJob) -> tuple[list[SimulateJob], dict[str, str]]:
    """The candidates that fit in memory, and the reason for each that does not."""
    studies, skipped = [], {}
    for label, study in zip(labels(problem.studies), problem.studies, strict=True):
        try:
            Runner(study.scenario.machine, SpectralEfficiency(study).demand)
            studies.append(study)
        except SettingError as reason:
            skipped[label] = str(reason)
    if not studies:
        raise SettingError(next(iter(skipped.values())))
    for label, why in skipped.items():
        warnings.warn(f"The ranking lacks {label}, which might win: {why}", stacklevel=4)
    return studies, skipped


def run(problem: RankJob, checkpoints: Checkpoints) -> xr.Dataset:
    studies, too_large = _fitting(problem)
    first = studies[0].scenario
    with compiling_ahead((SpectralEfficiency(study), first.machine) for study in studies[1:]):
        results = [scored(study, problem.goal.objective, checkpoints) for study in studies]
    outcomes = [result.outcome for result in results]
    samples = np.stack([result.samples for result in results], 1)
    score = Moments.of(samples)
    leader = samples[:, score.mean.argmax(0), np.arange(len(first.link.snr_db))]
    gap = Moments.of(leader[:, None] - samples)

    table: dict[str, Any] = {
        "rank": (-score.mean).argsort(0, kind="stable").argsort(0) + 1,
        "tied": (~is_real(gap.mean, gap.stderr)).astype(np.int8),
        "score": score.mean,
        "score_stderr": score.stderr,
        "gap": gap.mean,
        "gap_stderr": gap.stderr,
        "G": [[variant.choice.get("G", 0) for variant in o.variants] for o in outcomes],
    }
    outage, outage_stderr = (
        np.array([o.quantiles(statistic, np.array([OUTAGE]))[..., 0] for o in outcomes])
        for statistic in ("quantiles", "stderr")
    )
    weakest = outage.argmin(-1)[..., None]
    table["outage_se"] = outage.min(-1)
    table["outage_se_stderr"] = np.take_along_axis(outage_stderr, weakest, -1)[..., 0]
    for name, series in (("sum_se", TOTAL), ("user_se", PARTS)):
        table[name] = [outcome.best(series) for outcome in outcomes]
        table[f"{name}_stderr"] = [outcome.best(series, "stderr") for outcome in outcomes]
    dims = ("candidate", "snr_db", "user")
    variables = {name: (dims[: np.ndim(values)], values) for name, values in table.items()}
    scenarios = [study.scenario for study in studies]
    keys, arrays = list(map(candidate_keys, studies)), first.channel.arrays()
    for index, scenario in enumerate(scenarios):
        for name, (axes, values) in scenario.scheme._arrays().items():
            arrays[f"{name}_{index}"] = (*axes[:-1], f"{axes[-1]}_{index}"), values
    dataset = xr.Dataset(
        {**variables, "slot_share": ("candidate", list(map(_slot_share, scenarios)))},
        {
            "candidate": labels(studies),
            "snr_db": np.array(first.link.snr_db),
            "user": np.arange(first.scheme.Q),
        },
    )
    facts = {
        "candidates": json.dumps(keys),
        "skipped": json.dumps(problem.skipped | too_large),
        "short_of_memory": int(bool(too_large)),
        "device": outcomes[0].device,
    }
    return described(dataset, problem.settings(), facts, arrays)
