"""Curves of error rates."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from jaxtyping import Bool
from matplotlib.axes import Axes

from otfsjax._base.checks import one_of
from otfsjax._results import style
from otfsjax._results.curves import Curve, Curves
from otfsjax._results.dataset import ERROR_CURVES, SE_UNIT, Z_95

_AXES = {
    "ber": "Bit error rate",
    "ser": "Symbol error rate",
    "bicm_se": f"BICM sum SE ({SE_UNIT})",
    "nmse": "NMSE of the channel estimate",
    "bler": "Block error rate",
    "throughput": f"Throughput ({SE_UNIT})",
    "decoded_ber": "Bit error rate after decoding",
}
_RATES = ("bicm_se", "throughput")  # in bit/s/Hz, and so on a linear axis
# For an error rate with no error seen: the variable that bounds it, and a factor on that. A wrong
# symbol has a wrong bit, and guessed bits spoil at most every symbol, or half of a block's bits.
_BOUNDS = {
    "ber": ("ber_upper", 1.0),
    "ser": ("ber_upper", 2.0),
    "bler": ("bler_upper", 1.0),
    "decoded_ber": ("bler_upper", 0.5),
}
WIDEST_BAND = 30  # the factor below a point at which a band that reaches zero is cut off


def _unseen(curve: Curve, y: str) -> Bool[np.ndarray, " points"]:
    """Where an error rate rests on no error at all."""
    if y not in _BOUNDS:
        return np.zeros(len(curve.at), bool)
    return curve.rows[y] == 0


def _draw_seen(ax: Axes, curve: Curve, y: str, unseen: Bool[np.ndarray, " points"]) -> None:
    mean = np.where(unseen, np.nan, curve.rows[y])
    half = Z_95 * curve.rows[f"{y}_stderr"]
    lowest = 0 if y in _RATES else mean / WIDEST_BAND
    curve.draw(ax, mean, np.maximum(mean - half, lowest), mean + half)


def _draw_bounds(ax: Axes, curve: Curve, y: str, unseen: Bool[np.ndarray, " points"]) -> None:
    name, factor = _BOUNDS[y]
    bound = np.minimum(factor * curve.rows[name][unseen], 1)
    look: style.CurveLook = {**curve.look, "linestyle": "none", "markevery": None, "label": None}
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
    """The bit error rate with its 95% band, for a result, a list of results or a sweep.

    A point with no error is drawn at its 95% upper bound, with an arrow that points down.
    ``y`` may also be "ser", "bicm_se" or "nmse", and with a code "bler", "throughput" or
    "decoded_ber". ``x`` is "snr_db" or "eb_n0_db", by default the one that the results were given.
    It may also name a swept setting. The curves are then taken at ``snr_db`` or at ``eb_n0_db``,
    by default at the highest value that was given.

    >>> result = oj.error_rates(oj.ITFMA(2, 1), oj.Grid(4, 2), snr_db=[0, 20], draws=40)
    >>> oj.plot_error_rates(result).get_yscale()
    'log'
    """
    names = [one_of("y", y, ERROR_CURVES)]
    if y in _BOUNDS:
        names.append(_BOUNDS[y][0])
    curves = Curves.of(results, "errors", x, {"snr_db": snr_db, "eb_n0_db": eb_n0_db}, names)
    ax = style.axis_or_new(ax)
    note = ""
    for curve in curves.each:
        unseen = _unseen(curve, y)
        _draw_seen(ax, curve, y, unseen)
        if unseen.any():
            _draw_bounds(ax, curve, y, unseen)
            note = "arrows: no errors, 95% bound"
    if y in _RATES:
        ax.set_ylim(0, 1.05 * ax.dataLim.y1 or 1)
    else:
        ax.set_yscale("log")
    return curves.finish(ax, _AXES[y], note)
