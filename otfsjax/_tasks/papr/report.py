"""From the tallies of the frames to the result of peak power."""

import numpy as np
import xarray as xr

from otfsjax._base.grid import Grid
from otfsjax._engine.loop import Outcome
from otfsjax._engine.statistics import Moments
from otfsjax._engine.tally import TERMS
from otfsjax._peaks.amplifier.search import OperatingPoint
from otfsjax._peaks.levels import over_mean, peak_level_db, share_of_energy_above
from otfsjax._peaks.resolution import LEVELS_DB
from otfsjax._peaks.spectrum import bin_width, frequencies
from otfsjax._peaks.spikes import Peaks
from otfsjax._results.dataset import describe
from otfsjax._tasks.job import Variables
from otfsjax._tasks.papr.job import PaprJob


def _peaks(moments: dict[str, Moments]) -> Variables:
    (mean_powers,) = moments[TERMS].mean
    curves = {}
    for name in ("ccdf", "frame_ccdf"):
        curves[name] = list(map(over_mean, moments[name].mean, mean_powers))
        curves[f"{name}_stderr"] = list(map(over_mean, moments[name].stderr, mean_powers))
    papr_db, stderr = np.transpose(list(map(peak_level_db, curves["ccdf"], curves["ccdf_stderr"])))
    variables: Variables = {"papr_db": ("user", papr_db), "papr_db_stderr": ("user", stderr)}
    return variables | {name: (("user", "level_db"), rows) for name, rows in curves.items()}


def _spectra(moments: dict[str, Moments], grid: Grid) -> Variables:
    scale = 1 / (moments["energy"].mean.sum() * bin_width(grid))
    variables: Variables = {}
    for name, series in (("psd", "energy"), ("distortion_psd", "distortion")):
        if series in moments:
            variables[name] = "frequency", scale * moments[series].mean
            variables[f"{name}_stderr"] = "frequency", scale * moments[series].stderr
    return variables


def _aclr(bands: Moments, with_in_band: Moments) -> Variables:
    worse = 1 + int(bands.mean[1:].argmax())
    in_band, leaked = bands.mean[[0, worse]]
    of_in_band, of_leaked = bands.stderr[[0, worse]] ** 2
    covariance = (with_in_band.stderr[worse] ** 2 - of_in_band - of_leaked) / 2
    of_logs = of_in_band / in_band**2 + of_leaked / leaked**2
    of_log_ratio = of_logs - 2 * covariance / (in_band * leaked)
    return {
        "aclr_db": ((), 10 * np.log10(in_band / leaked)),
        "aclr_db_stderr": ((), 10 / np.log(10) * np.sqrt(max(of_log_ratio, 0))),
    }


def peaks_in(result: xr.Dataset, outcome: Outcome) -> Peaks:
    moments, papr_db = outcome.summaries[0].moments, result.papr_db.values
    by_user = papr_db, moments["ccdf"].mean, moments["beyond"].mean, moments[TERMS].mean[0]
    return Peaks(papr_db, np.array(list(map(share_of_energy_above, *by_user))))


def report(job: PaprJob, outcome: Outcome, point: OperatingPoint | None) -> xr.Dataset:
    (summary,) = outcome.summaries.values()
    moments = summary.moments
    variables = _peaks(moments) | _spectra(moments, job.grid)
    variables |= _aclr(moments["bands"], moments["bands_with_own"])
    if point:
        variables |= {name: ("user", values.copy()) for name, values in point.variables().items()}
    axes = {
        "user": np.arange(job.scheme.Q),
        "level_db": LEVELS_DB,
        "frequency": frequencies(job.grid),
    }
    facts = {"draws": summary.draws, "partial": int(outcome.interrupted), "device": outcome.device}
    return describe(xr.Dataset(variables, axes), job.settings(), facts, job.scheme._inputs())
