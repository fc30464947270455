"""From the tallies of each SNR to the result of error rates."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import gammaincinv

from otfsjax._engine.statistics import Moments
from otfsjax._engine.tally import TERMS, TOTAL
from otfsjax._results.dataset import described
from otfsjax._tasks.errors.bit_energy import eb_n0_over_snr_db
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._tasks.errors.measure import AtOneSnr, MeasuredErrors
from otfsjax._tasks.job import axes_of

Values = dict[str, ArrayLike]  # the result's variables at one SNR


def upper_bound(mean: float, stderr: float, burst: float) -> float:
    """A 95% bound that allows for one more burst than was seen, which would add ``burst``.

    This is the gamma interval of Fay and Feuer, Statistics in Medicine 16(7), 1997. Counting bits
    as independent trials would be far too bold, since one deep fade spoils many of them.
    """
    mean += burst
    variance = stderr**2 + burst**2
    if not np.isfinite(variance):
        return 1.0
    return min(float(gammaincinv(mean**2 / variance, 0.95) * variance / mean), 1.0)


def _ratio(moments: Moments) -> tuple[float, float]:
    """Of the first two means. The third series is the sum of both, and gives their covariance."""
    size = moments.mean[1]
    if size == 0:
        return 0.0, 0.0
    ratio = moments.mean[0] / size
    if moments.draws == 1:
        return ratio, np.inf
    top, bottom, both = moments.stderr**2
    variance = top - ratio * (both - top - bottom) + ratio**2 * bottom
    return ratio, np.sqrt(max(variance, 0)) / size


def _error_ratios(bits: int, found: AtOneSnr) -> Values:
    moments, frames = found.summary.moments, found.summary.draws
    user_symbols = np.asarray(found.frame.is_data).sum(1)
    user_bits = bits * user_symbols
    values: dict[str, np.ndarray] = {}
    for name, series, sent in (
        ("ber", TOTAL, user_bits.sum()),
        ("ser", "symbol_errors", user_symbols.sum()),
        ("user_ber", TERMS, user_bits),
    ):
        values[name] = np.reshape(moments[series].mean, np.shape(sent)) / sent
        values[f"{name}_stderr"] = np.reshape(moments[series].stderr, np.shape(sent)) / sent
    # The worst burst: in one frame, one user's bits are all guessed.
    burst = user_bits.max() / 2 / user_bits.sum() / frames
    bound = upper_bound(float(values["ber"]), float(values["ber_stderr"]), burst)
    return {**values, "ber_upper": bound}


def _values(job: ErrorsJob, snr_db: float, found: AtOneSnr) -> Values:
    grid, frame = job.scenario.grid, found.frame
    moments, frames = found.summary.moments, found.summary.draws
    bits = job.bits * int(frame.is_data.sum())
    prefix = job.scenario.uplink.prefix
    values: Values = {"eb_n0_db": snr_db + eb_n0_over_snr_db(frame, prefix, job.bits)}
    values |= _error_ratios(job.bits, found)

    information = moments["information"]
    best_scale = information.mean.argmax()
    cells = (1 + prefix) * grid.M * grid.N
    values["bicm_se"] = max(information.mean[best_scale], 0) / cells
    values["bicm_se_stderr"] = information.stderr[best_scale] / cells
    if "estimation" in moments:
        values["nmse"], values["nmse_stderr"] = _ratio(moments["estimation"])
    counts = {
        "bit_errors": round(moments[TOTAL].mean.item() * frames),
        "bits": bits * frames,
        "frame_errors": round(moments["frame_errors"].mean.item() * frames),
        "frames": frames,
    }
    if job.detection.solver == "fast":
        counts["unconverged"] = round(moments["unconverged"].mean.item() * frames)
    return values | counts | found.variant.choice


def report(job: ErrorsJob, outcome: MeasuredErrors) -> xr.Dataset:
    scenario = job.scenario
    pairs = zip(scenario.link.snr_db, outcome.by_snr, strict=True)
    by_snr = [_values(job, snr_db, found) for snr_db, found in pairs]
    columns = {name: np.array([values[name] for values in by_snr]) for name in by_snr[0]}
    if job.bit_energy.eb_n0_db:
        columns["eb_n0_db"] = np.array(job.bit_energy.eb_n0_db)  # as given, with no rounding
    dims = ("snr_db", "user")
    variables = {name: (dims[: values.ndim], values) for name, values in columns.items()}
    dataset = xr.Dataset(variables, axes_of(scenario)).set_coords("eb_n0_db")
    facts = {
        "draws": int(columns["frames"].max()),
        "partial": int(outcome.interrupted),
        "device": outcome.device,
    }
    if job.detection.target_errors:
        facts["target_met"] = int((columns["frame_errors"] >= job.detection.target_errors).all())
    return described(dataset, job.settings(), facts, scenario.inputs())
