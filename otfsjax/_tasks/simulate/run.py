"""The task simulate: its public function, and its steps from job to result."""

import warnings
from typing import Any

import xarray as xr

from otfsjax._base.grid import PAPER_GRID, Grid
from otfsjax._base.settings import takes
from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._schemes import Scheme
from otfsjax._tasks.simulate.job import MULTILEVEL_ADVICE, SimulateJob, SimulateKeywords
from otfsjax._tasks.simulate.measure import measure_se
from otfsjax._tasks.simulate.multilevel import multilevel
from otfsjax._tasks.simulate.report import multilevel_report, report


@takes(SimulateKeywords)
def simulate(scheme: Scheme, grid: Grid = PAPER_GRID, **options: Any) -> xr.Dataset:
    r"""The mean of `spectral_efficiency` over channel draws, with standard errors.

    ``sum_se``, over ``snr_db``, estimates :math:`\sum_q \mathbb{E}[R_q]` in bit/s/Hz, and
    ``user_se``, over ``snr_db`` and ``user``, each term. :doc:`results` lists the rest.

    The keywords are the keys of :doc:`configuration`, and ``None`` stands for a default.
    ``channel`` also takes a `Profile` or a file. ``paths`` replaces the random channel by your
    own batch of draws. An interrupt returns the draws finished so far, with a warning and
    ``partial=1``. A bad setting raises ``ValueError``.

    >>> result = oj.simulate(oj.ITFMA(2, 1), oj.Grid(4, 2), snr_db=[0, 20], draws=40)
    >>> result.user_se.shape, int(result.draws)
    ((2, 2), 40)
    """
    job = SimulateJob.of(scheme, grid, **options)
    with job.checkpoints() as checkpoints:
        return run(job, checkpoints)


def run(job: SimulateJob, checkpoints: Checkpoints) -> xr.Dataset:
    axis = job.long_axis
    if axis and job.efficiency.estimator == "multilevel":
        result = multilevel_report(job, axis, multilevel(job, axis, checkpoints))
    else:
        advice = MULTILEVEL_ADVICE if axis else ""
        result = report(job, measure_se(job, checkpoints, advice=advice))
    asked = result.draws_requested
    if result.partial:
        message = f"Interrupted: this partial result holds {result.draws} of {asked} draws."
        warnings.warn(message, stacklevel=3)
    elif not result.attrs.get("target_met", True):
        warnings.warn(
            f"draws={asked} ran out before target_stderr={result.target_stderr:g} was met: "
            f"the largest standard error is {float(result.sum_se_stderr.max()):.3g}. Raise draws.",
            stacklevel=3,
        )
    return result
