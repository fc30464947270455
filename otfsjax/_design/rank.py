"""Every scheme that fits the grid, ranked on the same channel draws."""

import json
from typing import Any

import numpy as np
import xarray as xr

from otfsjax._checks import SettingError
from otfsjax._design.problems import Ranking
from otfsjax._design.scoring import is_real, scored
from otfsjax._grid import PAPER_GRID, Grid
from otfsjax._montecarlo.devices import Machine
from otfsjax._montecarlo.estimators import Moments
from otfsjax._montecarlo.report import quantiles
from otfsjax._montecarlo.study import Study
from otfsjax._results.dataset import described
from otfsjax._schemes.base import DEFAULT_USERS

OUTAGE = 0.05


def rank(
    Q: int = DEFAULT_USERS,
    grid: Grid = PAPER_GRID,
    *,
    objective: str = "sum",
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """Rank IDDMA and ITFMA at every factorisation, both guards at their best G, and OFDMA.

    ``objective`` is "sum", "max_min" or "proportional_fair". The other keywords are those of
    ``simulate``. The dataset runs over ``candidate`` and ``snr_db``; docs/design.md describes it.
    """
    return rank_problem(Ranking.of(Q, grid, objective, **options), progress)


def _slot_share(study: Study) -> float:
    scheme = study.scheme._candidates(study.grid)[0]
    if scheme._domain.doppler:
        return 1.0
    owner = scheme._owner(study.grid)
    return float(np.mean([(owner == user).any(1) for user in range(scheme.Q)]))


def _fitting(problem: Ranking) -> tuple[list[Study], dict[str, str]]:
    """The candidates that fit in memory, and the reason for each that is skipped."""
    studies, skipped = [], dict(problem.skipped)
    for study in problem.studies:
        try:
            Machine.of(study)
            studies.append(study)
        except SettingError as reason:
            skipped[study.scheme._label] = str(reason)
    if not studies:
        raise SettingError(skipped[problem.studies[0].scheme._label])
    return studies, skipped


def rank_problem(problem: Ranking, progress: bool | None) -> xr.Dataset:
    studies, skipped = _fitting(problem)
    first = studies[0]
    results = [scored(study, problem.objective, progress) for study in studies]
    outcomes = [result.outcome for result in results]
    samples = np.stack([result.samples for result in results], 1)
    score = Moments.of(samples)
    leader = samples[:, score.mean.argmax(0), np.arange(len(first.snr_db))]
    gap = Moments.of(leader[:, None] - samples)

    table: dict[str, Any] = {
        "rank": (-score.mean).argsort(0, kind="stable").argsort(0) + 1,
        "tied": (~is_real(gap.mean, gap.stderr)).astype(np.int8),
        "score": score.mean,
        "score_stderr": score.stderr,
        "gap": gap.mean,
        "gap_stderr": gap.stderr,
        "G": [[scheme._choice().get("G", 0) for scheme in o.schemes] for o in outcomes],
    }
    outage, outage_stderr = (
        np.array([quantiles(o, statistic, np.array([OUTAGE]))[..., 0] for o in outcomes])
        for statistic in ("quantiles", "stderr")
    )
    weakest = outage.argmin(-1)[..., None]
    table["outage_se"] = outage.min(-1)
    table["outage_se_stderr"] = np.take_along_axis(outage_stderr, weakest, -1)[..., 0]
    for name in ("sum_se", "user_se"):
        table[name] = [outcome.best(name) for outcome in outcomes]
        table[f"{name}_stderr"] = [outcome.best(name, "stderr") for outcome in outcomes]
    dims = ("candidate", "snr_db", "user")
    variables = {name: (dims[: np.ndim(values)], values) for name, values in table.items()}
    keys = [{"scheme": s.scheme.name, **s.scheme._keys(s.grid)} for s in studies]
    dataset = xr.Dataset(
        {**variables, "slot_share": ("candidate", [_slot_share(study) for study in studies])},
        {
            "candidate": [study.scheme._label for study in studies],
            "snr_db": np.array(first.snr_db),
            "user": np.arange(first.scheme.Q),
        },
    )
    facts = {
        "candidates": json.dumps(keys),
        "skipped": json.dumps(skipped),
        "device": outcomes[0].device,
    }
    return described(dataset, problem.settings(), facts)
