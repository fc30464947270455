"""The task rank: its public function, and its steps from job to result."""

import warnings
from typing import Any, cast

import xarray as xr

from otfsjax._base.grid import PAPER_GRID, Grid
from otfsjax._base.settings import takes
from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._tasks.errors.planning import warnings_for
from otfsjax._tasks.errors.run import unconverged_warning
from otfsjax._tasks.rank.job import RankJob, RankKeywords
from otfsjax._tasks.rank.measure import standings, within_amplifiers, within_memory
from otfsjax._tasks.rank.report import LeftOut, report
from otfsjax._tasks.rank.required import rank_by_required_snr


@takes(RankKeywords)
def rank(Q: int | None = None, grid: Grid = PAPER_GRID, **options: Any) -> xr.Dataset:
    r"""Rank IDDMA and ITFMA at every factorisation, both guards at their best G, and OFDMA.

    Or rank the ``candidates``: scheme objects, names of families, "all", or mappings such as
    ``{"scheme": "zak", "pilot_guard": 2}``. ``Q`` comes from the objects or from ``paths``, and is
    otherwise 6.

    With :math:`\bar R_q` a user's mean SE, ``objective`` is "sum", :math:`\sum_q \bar R_q`;
    "max_min", :math:`\min_q \bar R_q`; or "proportional_fair", :math:`(\prod_q \bar R_q)^{1/Q}`.
    ``score`` holds it in bit/s/Hz, over ``candidate`` and ``snr_db``. With ``target_stderr``, each
    candidate stops once its score's standard error is below that at every SNR. The other keywords
    are as for `simulate`, and :doc:`design` describes the dataset.

    With ``metric="throughput"``, :math:`\bar R_q` is the rate of a user's right 5G NR blocks. The
    keywords are then those of `error_rates`, and ``mcs`` is "best" unless it is given.

    With ``metric="required_snr"``, the lowest ``required_snr_db`` leads, and the dataset has no
    axis of SNRs. Give ``payload_bits`` for one message in all. Under ``power_limit="amplifier"``,
    ``net_gain_db`` is 3GPP's net gain over plain DFT-s-OFDM: see :doc:`amplifier`.

    >>> ranking = oj.rank(2, oj.Grid(4, 1), snr_db=[0, 20], draws=40, estimator="plain")
    >>> ranking.candidate.values.tolist()
    ['iddma(2,1)', 'itfma(2,1)', 'gb_delay', 'ofdma']
    """
    job = RankJob.of(Q, grid, **options)
    with job.checkpoints() as checkpoints:
        return run(job, checkpoints)


def _shortfall(ranking: xr.Dataset) -> str:
    largest = ranking.score_stderr.max("snr_db")
    names = ", ".join(ranking.candidate.values[largest >= ranking.target_stderr])
    return (
        f"draws={ranking.draws_requested} ran out before target_stderr={ranking.target_stderr:g} "
        f"was met by {names}: the largest standard error is {float(largest.max()):.3g}. "
        "Raise draws."
    )


def run(job: RankJob, checkpoints: Checkpoints) -> xr.Dataset:
    candidates, too_large = within_memory(job)
    for label, reason in too_large.items():
        warnings.warn(f"The ranking lacks {label}, which might win: {reason}", stacklevel=3)
    for warning in warnings_for([each for each in candidates if isinstance(each, ErrorsJob)]):
        warnings.warn(warning, stacklevel=3)
    candidates, unfit = within_amplifiers(candidates)
    for label, reason in unfit.items():
        warnings.warn(f"The ranking lacks {label}: {reason}", stacklevel=3)
    left_out = LeftOut(too_large, unfit)
    if job.field.metric == "required_snr":
        coded = cast(list[ErrorsJob], candidates)
        ranking = rank_by_required_snr(job, coded, left_out, checkpoints)
    else:
        ranking = report(job, standings(job, candidates, checkpoints), left_out)
    if "unconverged" in ranking and ranking.unconverged.any():
        warnings.warn(unconverged_warning(ranking.unconverged.sum("candidate")), stacklevel=3)
    if job.accuracy.target_stderr and not ranking.target_met:
        warnings.warn(_shortfall(ranking), stacklevel=3)
    return ranking
