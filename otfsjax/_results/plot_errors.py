"""Curves of error rates."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from otfsjax._base.checks import one_of
from otfsjax._results import style
from otfsjax._results.curves import Curves
from otfsjax._results.dataset import ERROR_CURVES, SE_UNIT, Z_95

_AXES = {
    "ber": "Bit error rate",
    "ser": "Symbol error rate",
    "bicm_se": f"BICM sum SE ({SE_UNIT})",
    "nmse": "NMSE of the channel estimate",
}
WIDEST_BAND = 30  # the factor below a point at which a band that reaches zero is cut off


def plot_error_rates(
    results: xr.Dataset | Sequence[xr.Dataset],
    ax: Axes | None = None,
    *,
    x: str = "snr_db",
    y: str = "ber",
    snr_db: float | None = None,
) -> Axes:
    """The bit error rate with its 95% band, for a result, a list of results or a sweep.

    A point with no error is drawn at its 95% upper bound, with an arrow that points down.
    ``y`` may also be "ser", "bicm_se" or "nmse". ``x`` may be "eb_n0_db", or a swept setting as
    for `plot_sum_se`.

    >>> result = oj.error_rates(oj.ITFMA(2, 1), oj.Grid(4, 2), snr_db=[0, 20], draws=40)
    >>> oj.plot_error_rates(result).get_yscale()
    'log'
    """
    curves = Curves.of(results, "errors", x, snr_db, [one_of("y", y, ERROR_CURVES), "ber_upper"])
    ax, bounds = style.axis_or_new(ax), 0
    for curve in curves.each:
        at, mean, half = curve.rows[x], curve.rows[y], Z_95 * curve.rows[f"{y}_stderr"]
        unseen = (mean == 0) & (y in ("ber", "ser"))
        seen = np.where(unseen, np.nan, mean)
        lowest = 0 if y == "bicm_se" else seen / WIDEST_BAND
        curve.draw(ax, seen, np.maximum(seen - half, lowest), seen + half)
        if unseen.any():
            # A wrong symbol has a wrong bit, and guessed bits spoil at most every symbol.
            bound = np.minimum(curve.rows["ber_upper"] * (2 if y == "ser" else 1), 1)[unseen]
            look: dict = {**curve.look, "linestyle": "none", "markevery": None, "label": None}
            ax.errorbar(
                at[unseen], bound, bound / 3, uplims=True, elinewidth=0.6, capsize=1.5, **look
            )
            bounds += 1
    if y == "bicm_se":
        ax.set_ylim(0, 1.05 * ax.dataLim.y1 or 1)
    else:
        ax.set_yscale("log")
    return curves.finish(ax, _AXES[y], "arrows: no errors, 95% bound" * bool(bounds))
