"""From a run's outcome to its dataset."""

import numpy as np
import xarray as xr

from otfsjax._engine.tally import PARTS, TOTAL
from otfsjax._results.dataset import described
from otfsjax._tasks.simulate.job import SimulateJob
from otfsjax._tasks.simulate.measure import Measured

CDF_LEVELS = np.linspace(0, 1, 101).round(2)
_POWERS = {
    "received_power": ("snr_db", "user", "source"),
    "signal_power": ("snr_db", "user"),
    "interference_power": ("snr_db", "user"),
}


def report(job: SimulateJob, outcome: Measured) -> xr.Dataset:
    summaries, levels = outcome.summaries, np.array(job.accuracy.quantiles)
    by_user = ("snr_db", "user")
    variables: dict[str, tuple] = {}
    for suffix, statistic in (("", "mean"), ("_stderr", "stderr")):
        variables["sum_se" + suffix] = ("snr_db", outcome.best(TOTAL, statistic))
        variables["user_se" + suffix] = (by_user, outcome.best(PARTS, statistic))
        for name, dims in _POWERS.items():
            pairs = zip(job.scenario.link.snr_db, summaries, strict=True)
            scaled = [10 ** (db / 10) * getattr(s.moments[name], statistic) for db, s in pairs]
            variables[name + suffix] = (dims, np.array(scaled))
    variables |= {
        "user_se_quantile": ((*by_user, "quantile"), outcome.quantiles("quantiles", levels)),
        "user_se_quantile_stderr": ((*by_user, "quantile"), outcome.quantiles("stderr", levels)),
        "user_se_cdf": ((*by_user, "probability"), outcome.quantiles("quantiles", CDF_LEVELS)),
    }
    for key in outcome.variants[0].choice:
        variables[key] = ("snr_db", [variant.choice[key] for variant in outcome.variants])
    users = np.arange(job.scenario.scheme.Q)
    coordinates = {
        "snr_db": np.array(job.scenario.link.snr_db),
        "user": users,
        "source": users,
        "quantile": levels,
        "probability": CDF_LEVELS,
    }
    facts = {
        "draws": min(summary.draws for summary in summaries),
        "partial": int(outcome.interrupted),
        "estimator_used": "control_variates" if summaries[0].regression else "plain",
        "device": outcome.device,
    }
    if target := job.accuracy.target_stderr:
        facts["target_met"] = int((outcome.best(TOTAL, "stderr") < target).all())
    return described(
        xr.Dataset(variables, coordinates), job.settings(), facts, job.scenario.arrays()
    )
