"""From the measured SE to its result."""

import numpy as np
import xarray as xr

from otfsjax._base.types import Settings
from otfsjax._engine.tally import TERMS, TOTAL
from otfsjax._results.dataset import describe
from otfsjax._schemes.guards import Variant
from otfsjax._schemes.maps import EasyAxis
from otfsjax._tasks.job import Variables, axes_of
from otfsjax._tasks.simulate.job import SimulateJob
from otfsjax._tasks.simulate.measure import Measured
from otfsjax._tasks.simulate.multilevel import Multilevel

CDF_LEVELS = np.linspace(0, 1, 101).round(2)
_BY_USER = ("snr_db", "user")
_POWERS = {
    "received_power": ("snr_db", "user", "source"),
    "signal_power": ("snr_db", "user"),
    "interference_power": ("snr_db", "user"),
}


def _result(
    job: SimulateJob,
    best: list[Variant],
    variables: Variables,
    coordinates: Variables,
    facts: Settings,
) -> xr.Dataset:
    scenario = job.scenario
    choices: Variables = {
        key: ("snr_db", [variant.choice[key] for variant in best]) for key in best[0].choice
    }
    dataset = xr.Dataset(variables | choices, axes_of(scenario) | coordinates)
    if job.accuracy.target_stderr:
        is_met = (dataset.sum_se_stderr < job.accuracy.target_stderr).all()
        facts = facts | {"target_met": int(is_met)}
    return describe(dataset, job.settings(), facts, scenario.inputs())


def report(job: SimulateJob, outcome: Measured) -> xr.Dataset:
    summaries = outcome.summaries
    variables: Variables = {}
    for suffix, statistic in (("", "mean"), ("_stderr", "stderr")):
        variables["sum_se" + suffix] = ("snr_db", outcome.best(TOTAL, statistic))
        variables["user_se" + suffix] = (_BY_USER, outcome.best(TERMS, statistic))
        for name, dims in _POWERS.items():
            at_0_db = [getattr(summary.moments[name], statistic) for summary in summaries]
            pairs = zip(job.scenario.budget.rho, at_0_db, strict=True)
            variables[name + suffix] = (dims, np.array([rho * power for rho, power in pairs]))
    levels = np.array(job.outage.quantiles)
    variables |= {
        "user_se_quantile": ((*_BY_USER, "quantile"), outcome.quantiles("quantiles", levels)),
        "user_se_quantile_stderr": ((*_BY_USER, "quantile"), outcome.quantiles("stderr", levels)),
        "user_se_cdf": ((*_BY_USER, "probability"), outcome.quantiles("quantiles", CDF_LEVELS)),
    }
    coordinates: Variables = {
        "source": ("source", np.arange(job.scenario.scheme.Q)),
        "quantile": ("quantile", levels),
        "probability": ("probability", CDF_LEVELS),
    }
    facts = {
        "draws": min(summary.draws for summary in summaries),
        "partial": int(outcome.interrupted),
        "estimator_used": "control_variates" if summaries[0].regression else "plain",
        "device": outcome.device,
    }
    return _result(job, outcome.variants, variables, coordinates, facts)


def multilevel_report(job: SimulateJob, axis: EasyAxis, outcome: Multilevel) -> xr.Dataset:
    best, found = outcome
    variables: Variables = {}
    for suffix, statistic in (("", "mean"), ("_stderr", "stderr"), ("_bias", "bias")):
        over_snrs = [getattr(found[variant.scheme], statistic) for variant in best]
        values = np.array([values[snr] for snr, values in enumerate(over_snrs)])
        variables["sum_se" + suffix] = ("snr_db", values[:, -1])
        variables["user_se" + suffix] = (_BY_USER, values[:, :-1])
    last = list(found.values())[-1]
    facts = {
        "draws": min(extrapolation.draws for extrapolation in found.values()),
        "partial": int(last.interrupted),
        "estimator_used": "multilevel",
        "levels": f"{axis.name} = {last.length}, {2 * last.length}, {4 * last.length}",
        "device": last.device,
    }
    return _result(job, best, variables, {}, facts)
