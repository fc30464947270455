"""The task papr: its public function, and its steps from job to result."""

import warnings
from typing import Any

import xarray as xr

from otfsjax._base.grid import PAPER_GRID, Grid
from otfsjax._base.settings import takes
from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._engine.loop import average
from otfsjax._peaks.spikes import spike_warning
from otfsjax._schemes import Scheme
from otfsjax._tasks.papr.job import FEWEST_FRAMES, PaprJob, PaprKeywords
from otfsjax._tasks.papr.measure import PeakPower
from otfsjax._tasks.papr.report import peaks_in, report


@takes(PaprKeywords)
def papr(scheme: Scheme, grid: Grid = PAPER_GRID, **options: Any) -> xr.Dataset:
    r"""The peaks and the spectrum of what the users send, with standard errors.

    Each user's `time_signal` is sampled at :math:`4 M \Delta f`, on ``draws`` frames of random
    data, with its pilots under ``csi="pilot"``. ``papr_db`` is the level that its power exceeds
    in 0.1% of the samples, over its mean across the whole frame. ``ccdf`` and ``frame_ccdf`` are
    the shares of samples and of frames' peaks above each ``level_db``. ``psd`` (in 1/Hz) and
    ``aclr_db`` are those of all users together. :doc:`peak-power` defines them. A warning tells
    of spikes that hold much of the energy in fewer samples than ``papr_db`` sees.

    With ``power_limit="amplifier"``, ``psd`` and ``aclr_db`` are those after the amplifiers. The
    result gains each user's ``backoff_db`` and the limit that sets it: see :doc:`amplifier`.

    No channel is drawn, so ``G="best"`` stands for no guard.

    >>> result = oj.papr(oj.OFDMA(2), oj.Grid(4, 2), draws=40)  # two subcarriers add up to 3 dB
    >>> result.papr_db.values.round().tolist()
    [3.0, 3.0]
    """
    job = PaprJob.of(scheme, grid, **options)
    with job.checkpoints() as checkpoints:
        return run(job, checkpoints)


def run(job: PaprJob, checkpoints: Checkpoints) -> xr.Dataset:
    measure = PeakPower(job)
    outcome = average(measure, job.sampling.draws, job.machine, checkpoints)
    if outcome.summaries[0].draws < FEWEST_FRAMES:
        raise KeyboardInterrupt
    result = report(job, outcome, measure.point)
    if warning := spike_warning(job.scheme, peaks_in(result, outcome)):
        warnings.warn(warning, stacklevel=3)
    if result.partial:
        asked = result.draws_requested
        message = f"Interrupted: this partial result holds {result.draws} of {asked} frames."
        warnings.warn(message, stacklevel=3)
    return result
