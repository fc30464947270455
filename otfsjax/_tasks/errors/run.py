"""The task errors: its public function, and its steps from job to result."""

import warnings
from typing import Any

import xarray as xr

from otfsjax._base.grid import PAPER_GRID, Grid
from otfsjax._base.settings import takes
from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._schemes import Scheme
from otfsjax._tasks.errors.coded.scoring import measure_blocks
from otfsjax._tasks.errors.job import ErrorsJob, ErrorsKeywords
from otfsjax._tasks.errors.measure import measure_errors
from otfsjax._tasks.errors.of_link import job_of_link
from otfsjax._tasks.errors.planning import (
    check_memory,
    own_floor_warning,
    warnings_for,
    within_limits,
)
from otfsjax._tasks.errors.report import report
from otfsjax._tasks.errors.required.search import search
from otfsjax.phy import Link


@takes(ErrorsKeywords)
def error_rates(scheme: Scheme | Link, grid: Grid = PAPER_GRID, **options: Any) -> xr.Dataset:
    r"""Bit and symbol error rates of BPSK or Gray-coded QAM on the uplink, with standard errors.

    Receiver :math:`q` gets :math:`y = H_{qq} x_q + \sum_r H_{qr} x_r` plus noise, and treats the
    other users as Gaussian noise. ``ber``, ``ser``, ``ber_upper`` and ``bicm_se`` (in bit/s/Hz) run
    over ``snr_db``. :doc:`error-rates` lists the rest, and describes the pilots. Give
    ``eb_n0_db`` in place of ``snr_db`` to fix the energy of a data bit: the SNRs then follow.

    ``detector`` may be your own JAX function, ``detector(y, H, constellation)``. It gets ``y``,
    (R d,), and ``H``, (R d, data symbols), whitened. It returns each symbol's estimate and the
    variance of its error. ``csi`` may be your own channel estimator, ``estimator(y, pilots,
    noise_variance)``. It gets ``y``, (R, d), as `propagate` gives it, and the pilots, (d,). It
    returns that user's `Paths`, and the power that they miss in a received symbol.

    With ``mcs``, or with ``modulation`` and ``code_rate`` or ``payload_bits``, each user sends one
    `TransportBlock` a frame, and the result gains ``bler`` and ``throughput`` (in bit/s/Hz).
    ``mcs="best"`` takes the highest mean throughput at each SNR.
    With ``transmissions``, HARQ sends a wrong block again.
    ``required_bler`` or ``required_throughput`` adds ``required_snr_db``, for which it searches if
    you give no SNRs. :doc:`coding` has the rest, and :doc:`pusch` the standard's uplink.

    With ``power_limit="amplifier"``, each user sends through an amplifier, as hard as the limits on
    leakage and distortion allow, and ``snr_db`` is that of its reference power: :doc:`amplifier`.

    ``turbo_rounds`` estimates, detects and decodes again, with the other users cancelled, which
    suits ``pilot_layout="superimposed"``. Your functions then take a ``prior``: see :doc:`turbo`.

    A `phy.Link` can stand in place of the scheme, the grid and the keywords of a frame. It is then
    scored with the parts that you have replaced, such as a learnt constellation: see :doc:`phy`.

    ``solver="fast"`` iterates in place of building dense matrices, and is the default on large
    grids. The other keywords are as for `simulate`, and ``draws`` counts frames.

    >>> result = oj.error_rates(oj.ITFMA(2, 1), oj.Grid(4, 2), snr_db=[0, 20], draws=40)
    >>> result.bits.values.tolist(), bool(result.ber[1] < result.ber[0])
    ([640, 640], True)
    """
    if isinstance(scheme, Link):
        job = job_of_link(scheme, grid, options)
    else:
        job = ErrorsJob.of(scheme, grid, **options)
    with job.checkpoints() as checkpoints:
        return run(job, checkpoints)


def unconverged_warning(unconverged: xr.DataArray) -> str:
    if unconverged.ndim:
        failed = unconverged[unconverged > 0]
        counts = zip(failed.values, failed.snr_db.values, strict=True)
        frames = ", ".join(f"{count} at {snr_db:g} dB" for count, snr_db in counts)
    else:
        frames = f"{unconverged.item()} in all"
    return (
        f"solver=fast did not converge in some frames ({frames}), so their errors may be too "
        "many. The variable unconverged counts them. Lower the SNR, or use solver=exact."
    )


def run(job: ErrorsJob, checkpoints: Checkpoints) -> xr.Dataset:
    check_memory(job)
    for warning in warnings_for([job]):
        warnings.warn(warning, stacklevel=3)
    job = within_limits(job)
    if job.searches:
        job, outcome = search(job, checkpoints)
        if warning_of_snrs := own_floor_warning(job):
            warnings.warn(warning_of_snrs, stacklevel=3)
    else:
        outcome = (measure_blocks if job.coding.is_coded else measure_errors)(job, checkpoints)
    result = report(job, outcome)
    if "not_crossed" in result.attrs:
        warnings.warn(result.not_crossed, stacklevel=3)
    if "unconverged" in result and result.unconverged.any():
        warnings.warn(unconverged_warning(result.unconverged), stacklevel=3)
    if result.partial:
        asked = result.draws_requested
        message = f"Interrupted: this partial result holds {result.draws} of {asked} frames."
        warnings.warn(message, stacklevel=3)
    return result
