"""Curves of the SE: against the SNR or a setting, and its distribution."""

from collections.abc import Sequence

import xarray as xr
from matplotlib.axes import Axes

from otfsjax._base.checks import flag
from otfsjax._results import style
from otfsjax._results.curves import Curves
from otfsjax._results.dataset import SE_UNIT, at_snr, check_result, require
from otfsjax._results.intervals import draw_curves, normal_estimate
from otfsjax._results.labels import scheme_at_snr
from otfsjax._results.looks import LINES, look

MOST_LABELLED_USERS = 12


def plot_sum_se(
    results: xr.Dataset | Sequence[xr.Dataset],
    ax: Axes | None = None,
    *,
    x: str = "snr_db",
    snr_db: float | None = None,
    per_user: bool = False,
) -> Axes:
    """The sum SE with its 95% interval, for a result, a list of results or a sweep.

    ``x`` may name a swept setting, such as "Q"; the curves are then taken at ``snr_db``, by
    default the highest. ``per_user`` divides by Q.

    >>> result = oj.simulate(oj.ITFMA(2, 1), oj.Grid(4, 2), snr_db=[0, 20], draws=40)
    >>> oj.plot_sum_se(result).get_ylabel()
    'Sum SE (bit/s/Hz)'
    """
    per_user = flag("per_user", per_user)
    curves = Curves.of(results, "simulate", x, {"snr_db": snr_db}, ["sum_se"])
    ax = style.axis_or_new(ax)
    traces = []
    for curve in curves.each:
        users = curve.rows["Q"] if per_user else 1
        mean, stderr = curve.rows["sum_se"] / users, curve.rows["sum_se_stderr"] / users
        traces.append(curve.trace(normal_estimate(mean, stderr)))
    draw_curves(ax, traces)
    ax.set_ylim(0, 1.05 * ax.dataLim.y1)
    quantity = "SE per user" if per_user else "Sum SE"
    return curves.finish(ax, f"{quantity} ({SE_UNIT})")


def plot_cdf(result: xr.Dataset, ax: Axes | None = None, *, snr_db: float | None = None) -> Axes:
    """The distribution of each user's SE over draws, at ``snr_db`` or else the highest SNR.

    One line for each user: the share of the draws below each SE, in bit/s/Hz.

    >>> result = oj.simulate(oj.ITFMA(2, 1), oj.Grid(4, 2), snr_db=[0, 20], draws=40)
    >>> len(oj.plot_cdf(result, snr_db=20).lines)
    2
    """
    check_result("result", result)
    ax = style.axis_or_new(ax)
    there = at_snr(result, snr_db)
    for user, se in enumerate(require(there, "user_se_cdf").values):
        label = f"user {user}" if there.sizes["user"] <= MOST_LABELLED_USERS else None
        ax.plot(
            se,
            there.probability,
            label=label,
            linewidth=1,
            markersize=3,
            markevery=(10 + 3 * user % 20, 20),
            linestyle=LINES[user % len(LINES)],
            **look(user),
        )
    ax.set_ylim(0, 1)
    title = scheme_at_snr(there)
    return style.finish(ax, f"SE of a user ({SE_UNIT})", "Share of draws below", title)
