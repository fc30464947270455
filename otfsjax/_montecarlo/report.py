"""From a run's outcome to its dataset."""

import numpy as np
import xarray as xr

from otfsjax._montecarlo.engine import Outcome
from otfsjax._montecarlo.study import Study
from otfsjax._results.dataset import described

CDF_LEVELS = np.linspace(0, 1, 101).round(2)
_POWERS = {
    "received_power": ("snr_db", "user", "source"),
    "signal_power": ("snr_db", "user"),
    "interference_power": ("snr_db", "user"),
}


def quantiles(outcome: Outcome, statistic: str, levels: np.ndarray) -> np.ndarray:
    """(SNRs, Q, levels), each SNR from its best candidate."""
    distributions = {id(summary): summary.distribution for summary in outcome.summaries}
    shape = (len(outcome.summaries), -1, len(levels))
    found = {key: getattr(d, statistic)(levels).reshape(shape) for key, d in distributions.items()}
    return np.array([found[id(summary)][snr] for snr, summary in enumerate(outcome.summaries)])


def report(study: Study, outcome: Outcome) -> xr.Dataset:
    summaries, levels = outcome.summaries, np.array(study.quantiles)
    by_user = ("snr_db", "user")
    variables: dict[str, tuple] = {}
    for suffix, statistic in (("", "mean"), ("_stderr", "stderr")):
        variables["sum_se" + suffix] = ("snr_db", outcome.best("sum_se", statistic))
        variables["user_se" + suffix] = (by_user, outcome.best("user_se", statistic))
        for name, dims in _POWERS.items():
            pairs = zip(study.snr_db, summaries, strict=True)
            scaled = [10 ** (db / 10) * getattr(s.moments[name], statistic) for db, s in pairs]
            variables[name + suffix] = (dims, np.array(scaled))
    variables |= {
        "user_se_quantile": ((*by_user, "quantile"), quantiles(outcome, "quantiles", levels)),
        "user_se_quantile_stderr": ((*by_user, "quantile"), quantiles(outcome, "stderr", levels)),
        "user_se_cdf": ((*by_user, "probability"), quantiles(outcome, "quantiles", CDF_LEVELS)),
    }
    for key in outcome.schemes[0]._choice():
        variables[key] = ("snr_db", [scheme._choice()[key] for scheme in outcome.schemes])
    users = np.arange(study.scheme.Q)
    coordinates = {
        "snr_db": np.array(study.snr_db),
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
    if study.target_stderr is not None:
        facts["target_met"] = int((outcome.best("sum_se", "stderr") < study.target_stderr).all())
    return described(xr.Dataset(variables, coordinates), study.settings(), facts)
