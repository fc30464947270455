"""The public entry to the Monte Carlo of error rates."""

import warnings
from dataclasses import replace
from typing import Any

import xarray as xr

from otfsjax._base.grid import PAPER_GRID, Grid
from otfsjax._base.settings import takes
from otfsjax._efficiency.settings import Efficiency
from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._engine.loop import average
from otfsjax._schemes import Scheme
from otfsjax._tasks.errors.job import ErrorsJob, ErrorsKeywords
from otfsjax._tasks.errors.measure import ErrorRates
from otfsjax._tasks.errors.report import Point, point_of, report
from otfsjax._tasks.simulate.job import Accuracy, SimulateJob
from otfsjax._tasks.simulate.measure import best_variants


@takes(ErrorsKeywords)
def error_rates(scheme: Scheme, grid: Grid = PAPER_GRID, **options: Any) -> xr.Dataset:
    r"""Bit and symbol error rates of Gray-coded QAM on the whole uplink, with standard errors.

    Receiver :math:`q` gets :math:`y = H_{qq} x_q + \sum_r H_{qr} x_r` plus noise, and treats the
    other users as Gaussian noise. ``ber``, ``ser``, ``ber_upper`` and ``bicm_se`` (in bit/s/Hz) run
    over ``snr_db``. :doc:`error-rates` lists the rest, and describes the pilots.

    ``detector`` may be your own JAX function, ``detector(y, H, constellation)``. It gets ``y``,
    (R d,), and ``H``, (R d, data symbols), whitened. It returns each symbol's estimate and the
    variance of its error. The other keywords are as for `simulate`, and ``draws`` counts frames.

    >>> result = oj.error_rates(oj.ITFMA(2, 1), oj.Grid(4, 2), snr_db=[0, 20], draws=40)
    >>> result.bits.values.tolist(), bool(result.ber[1] < result.ber[0])
    ([640, 640], True)
    """
    job = ErrorsJob.of(scheme, grid, **options)
    with job.checkpoints() as checkpoints:
        return run(job, checkpoints)


def run(job: ErrorsJob, checkpoints: Checkpoints) -> xr.Dataset:
    scenario, snrs = job.scenario, job.scenario.link.snr_db
    best = best_variants(SimulateJob(scenario, Efficiency(), Accuracy()), checkpoints)
    parts = []
    for scheme in dict.fromkeys(variant.scheme for variant in best):
        own = {snr: v.choice for snr, v in zip(snrs, best, strict=True) if v.scheme == scheme}
        part = replace(scenario, scheme=scheme, link=replace(scenario.link, snr_db=tuple(own)))
        parts.append((ErrorRates(replace(job, scenario=part)), own))
    points: dict[float, Point] = {}
    for measure, own in parts:
        outcome = average(measure, scenario.sampling.draws, scenario.machine, False, checkpoints)
        for arm, (snr, choice) in enumerate(own.items()):
            points[snr] = point_of(measure.job, snr, outcome.summaries[arm]) | choice
        if outcome.interrupted and len(points) < len(snrs):
            raise KeyboardInterrupt
    result = report(job, [points[snr] for snr in snrs], outcome.interrupted, outcome.device)
    if result.partial:
        asked = result.draws_requested
        message = f"Interrupted: this partial result holds {result.draws} of {asked} frames."
        warnings.warn(message, stacklevel=3)
    return result
