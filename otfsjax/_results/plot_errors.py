"""Curves of error rates."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from jaxtyping import Bool
from matplotlib.axes import Axes

from otfsjax._base.checks import one_of, refusal
from otfsjax._results import style
from otfsjax._results.bursts import RATE_WHEN_GUESSING
from otfsjax._results.curves import Curve, Curves
from otfsjax._results.dataset import ERROR_CURVES, REQUIRED_SNR, SE_UNIT
from otfsjax._results.intervals import (
    WIDEST_BAND,
    Estimate,
    draw_curves,
    normal_estimate,
    rate_estimate,
)
from otfsjax._results.looks import CurveLook
from otfsjax._results.plot_required import plot_required

_AXES = {
    "ber": "Bit error rate",
    "ser": "Symbol error rate",
    "bicm_se": f"BICM sum SE ({SE_UNIT})",
    "nmse": "NMSE of the channel estimate",
    "mean_rounds": "Turbo rounds of a block",
    "bler": "Block error rate",
    "throughput": f"Throughput ({SE_UNIT})",
    "residual_bler": "Block error rate after HARQ",
    "mean_transmissions": "Transmissions of a block",
    "decoded_ber": "Bit error rate after decoding",
}
_LINEAR = ("bicm_se", "throughput", "mean_transmissions", "mean_rounds")  # or else a log axis
# For each error rate, the one whose stored upper bound gives its bound too.
_BOUNDED_BY = {"ber": "ber", "ser": "ber", "bler": "bler", "decoded_ber": "bler"}
_BOUNDED_BY |= {"residual_bler": "residual_bler"}


def _has_no_errors(curve: Curve, y: str) -> Bool[np.ndarray, " points"]:
    """Whether each point of a curve is an error rate with no error seen."""
    if y not in _BOUNDED_BY:
        return np.zeros(len(curve.at), bool)
    return curve.rows[y] == 0


def _estimate(curve: Curve, y: str) -> Estimate:
    mean = np.where(_has_no_errors(curve, y), np.nan, curve.rows[y])
    stderr = curve.rows[f"{y}_stderr"]
    if y not in RATE_WHEN_GUESSING:
        return normal_estimate(mean, stderr, 0 if y in _LINEAR else mean / WIDEST_BAND)
    burst = RATE_WHEN_GUESSING[y] / (curve.rows["Q"] * curve.rows["frames"])
    found = rate_estimate(mean, stderr, burst)
    # The stored bound knows if one user has more bits than the others, and so larger bursts.
    return found._replace(high=np.maximum(found.high, curve.rows.get(f"{y}_upper", 0)))


def _draw_bounds(ax: Axes, curve: Curve, y: str, unseen: Bool[np.ndarray, " points"]) -> None:
    stored = _BOUNDED_BY[y]
    factor = RATE_WHEN_GUESSING[y] / RATE_WHEN_GUESSING[stored]
    bound = np.minimum(factor * curve.rows[f"{stored}_upper"][unseen], 1)
    look: CurveLook = {**curve.look, "linestyle": "none", "markevery": None, "label": None}
    at = curve.at[unseen]
    ax.errorbar(at, bound, bound / 3, uplims=True, elinewidth=0.6, capsize=1.5, **look)


def plot_error_rates(
    results: xr.Dataset | Sequence[xr.Dataset],
    ax: Axes | None = None,
    *,
    x: str | None = None,
    y: str = "ber",
    snr_db: float | None = None,
    eb_n0_db: float | None = None,
) -> Axes:
    """The bit error rate with its 95% interval, for a result, a list of results or a sweep.

    The interval allows for one more burst of errors than was seen. A point with no error is drawn
    at its 95% upper bound, with an arrow that points down.
    ``y`` may also be "ser", "bicm_se", "nmse" or "mean_rounds", and with a code "bler",
    "throughput", "decoded_ber", "residual_bler" or "mean_transmissions".
    ``x`` is "snr_db" or "eb_n0_db", by default the one that the results were given.
    It may also name a swept setting. The curves are then taken at ``snr_db`` or at ``eb_n0_db``,
    by default at the highest value that was given.

    ``y="required_snr_db"`` draws that against the setting ``x``, or without one, in a row for each
    result, beside any limit and margin.

    >>> result = oj.error_rates(oj.ITFMA(2, 1), oj.Grid(4, 2), snr_db=[0, 20], draws=40)
    >>> oj.plot_error_rates(result).get_yscale()
    'log'
    """
    names = [one_of("y", y, [*ERROR_CURVES, REQUIRED_SNR])]
    if y == REQUIRED_SNR:
        for key, db in {"snr_db": snr_db, "eb_n0_db": eb_n0_db}.items():
            if db is not None:
                raise refusal(key, db, f"y={y} is not taken at an SNR. Leave it out.")
        return plot_required(results, ax, x)
    if y in _BOUNDED_BY:
        names += [f"{_BOUNDED_BY[y]}_upper", "frames"]
    curves = Curves.of(results, "errors", x, {"snr_db": snr_db, "eb_n0_db": eb_n0_db}, names)
    ax = style.axis_or_new(ax)
    if y not in _LINEAR:
        ax.set_yscale("log")
    draw_curves(ax, [curve.trace(_estimate(curve, y)) for curve in curves.each])
    note = ""
    for curve in curves.each:
        if (unseen := _has_no_errors(curve, y)).any():
            _draw_bounds(ax, curve, y, unseen)
            note = "arrows: no errors, 95% bound"
    if y in _LINEAR:
        ax.set_ylim(0, 1.05 * ax.dataLim.y1 or 1)
    return curves.finish(ax, _AXES[y], note)
