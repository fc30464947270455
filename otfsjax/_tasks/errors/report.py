"""From the tallies of each SNR to the dataset of error rates."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import gammaincinv

from otfsjax._engine.statistics import Moments
from otfsjax._engine.tally import PARTS, TOTAL, Summary
from otfsjax._results.dataset import described
from otfsjax._tasks.errors.job import ErrorsJob

Point = dict[str, Any]


def upper_bound(mean: float, stderr: float, burst: float) -> float:
    """A 95% bound that allows for one more burst than was seen, which would add ``burst``.

    This is the gamma interval of Fay and Feuer, Statistics in Medicine 16(7), 1997. Counting bits
    as independent trials would be far too bold, since one deep fade spoils many of them.
    """
    mean, variance = mean + burst, stderr**2 + burst**2
    if not np.isfinite(variance):
        return 1.0
    return min(float(gammaincinv(mean**2 / variance, 0.95) * variance / mean), 1.0)


def _ratio(moments: Moments) -> tuple[float, float]:
    """Of the first two means. The third series is the sum of both, and gives their covariance."""
    if (size := moments.mean[1]) == 0:
        return 0.0, 0.0
    ratio = moments.mean[0] / size
    if moments.draws == 1:
        return ratio, np.inf
    top, bottom, both = moments.stderr**2
    variance = top - ratio * (both - top - bottom) + ratio**2 * bottom
    return ratio, np.sqrt(max(variance, 0)) / size


def point_of(job: ErrorsJob, snr_db: float, summary: Summary) -> Point:
    scheme, grid, frame = job.scenario.scheme, job.scenario.grid, job.widest_frame
    moments, frames, symbols = summary.moments, summary.draws, frame.data.sum(1)
    bits, stretch = job.bits * symbols, 1 + scheme._prefix(grid)
    energy = stretch * (frame.amplitude**2 + abs(frame.pilots) ** 2).sum()
    point: Point = {"eb_n0_db": snr_db + 10 * np.log10(energy / bits.sum())}
    for name, series, count in (
        ("ber", TOTAL, bits.sum()),
        ("ser", "symbol_errors", symbols.sum()),
        ("user_ber", PARTS, bits),
    ):
        for suffix, value in (("", moments[series].mean), ("_stderr", moments[series].stderr)):
            point[name + suffix] = np.reshape(value, np.shape(count)) / count
    # The worst burst: in one frame, one user's bits are all guessed.
    burst = bits.max() / 2 / bits.sum() / frames
    point["ber_upper"] = upper_bound(float(point["ber"]), float(point["ber_stderr"]), burst)
    information, cells = moments["information"], stretch * grid.M * grid.N
    best = information.mean.argmax()
    point["bicm_se"] = max(information.mean[best], 0) / cells
    point["bicm_se_stderr"] = information.stderr[best] / cells
    if "estimation" in moments:
        point["nmse"], point["nmse_stderr"] = _ratio(moments["estimation"])
    return point | {
        "bit_errors": round(moments[TOTAL].mean.item() * frames),
        "bits": int(bits.sum()) * frames,
        "frame_errors": round(moments["frame_errors"].mean.item() * frames),
        "frames": frames,
    }


def report(job: ErrorsJob, points: list[Point], interrupted: bool, device: str) -> xr.Dataset:
    scenario, dims = job.scenario, ("snr_db", "user")
    columns = {name: np.array([point[name] for point in points]) for name in points[0]}
    dataset = xr.Dataset(
        {name: (dims[: values.ndim], values) for name, values in columns.items()},
        {"snr_db": np.array(scenario.link.snr_db), "user": np.arange(scenario.scheme.Q)},
    ).set_coords("eb_n0_db")
    facts = {"draws": int(columns["frames"].max()), "partial": int(interrupted), "device": device}
    if target := job.detection.target_errors:
        facts["target_met"] = int((columns["frame_errors"] >= target).all())
    return described(dataset, job.settings(), facts, scenario.arrays())
