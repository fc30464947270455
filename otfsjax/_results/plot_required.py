"""Figures of the required SNR."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from otfsjax._base.checks import one_of, refusal
from otfsjax._engine.intervals import Z_95
from otfsjax._results import style
from otfsjax._results.curves import Curves, Series, curves_of, group_along, title_of
from otfsjax._results.dataset import REQUIRED_SNR, settings_of
from otfsjax._results.intervals import draw_curves, normal_estimate
from otfsjax._results.looks import look
from otfsjax._results.required import required_rows, with_targets
from otfsjax._results.sweeps import common_settings, numeric_settings, points_of

_AXIS = "Required SNR (dB)"
_STDERR = f"{REQUIRED_SNR}_stderr"


def _columns(points: list[xr.Dataset], *names: str) -> list[np.ndarray]:
    """Columns of the table, with NaN where a result has no such number."""
    rows = required_rows(points)
    return [np.array([row[name] for row in rows], float) for name in names]


def _along(x: str, points: list[xr.Dataset]) -> Series:
    settings = list(map(settings_of, points))
    snr_db, stderr = _columns(points, REQUIRED_SNR, _STDERR)
    at = np.array([own[x] for own in settings], float)
    return Series(common_settings(settings), {x: at, REQUIRED_SNR: snr_db, _STDERR: stderr})


def _draw_curves(ax: Axes, points: list[xr.Dataset], x: str) -> Axes:
    one_of("x", x, numeric_settings(list(map(settings_of, points))))
    curves = curves_of([_along(x, group) for group in group_along(x, points)], x)
    estimates = [normal_estimate(c.rows[REQUIRED_SNR], c.rows[_STDERR], -np.inf) for c in curves]
    draw_curves(ax, [curve.trace(own) for curve, own in zip(curves, estimates, strict=True)])
    missed = sum(not point.attrs["crossed"] for point in points)
    note = f"left out: {missed} with no crossing" if missed else ""
    return Curves(curves, x, title_of(points)).finish(ax, _AXIS, note)


def _draw_rows(ax: Axes, points: list[xr.Dataset]) -> Axes:
    snr_db, stderr, limit = _columns(points, REQUIRED_SNR, _STDERR, "required_limit_db")
    places, small = np.arange(len(points)), style.FONT_POINTS - 2
    half = np.where(np.isfinite(stderr), Z_95 * stderr, np.nan)
    ax.errorbar(snr_db, places, xerr=half, label="simulated", ls="", ms=3, lw=0.7, **look(0))
    if np.isfinite(limit).any():
        ax.plot(limit, places, "k|", markersize=6, label="requirement")
    for place, (own, margin) in enumerate(zip(snr_db, limit - snr_db, strict=True)):
        words = "no crossing" if np.isnan(own) else "" if np.isnan(margin) else f"{margin:+.1f} dB"
        ax.text(1.02, place, words, size=small, va="center", transform=ax.get_yaxis_transform())
    labels = [
        style.as_text(str(row["label"]), style.LEGEND_LETTERS) for row in required_rows(points)
    ]
    ax.set_yticks(places, labels)
    ax.set_ylim(len(points) - 0.5, -0.5)
    note = "right: the margin" if np.isfinite(limit).any() else ""
    style.finish(ax, _AXIS, "", title_of(points), note=note)
    ax.tick_params("y", labelsize=small)
    if legend := ax.get_legend():  # among the rows, it would hide some
        under_the_label = ScaledTranslation(0, -0.4, ax.figure.dpi_scale_trans)  # inches
        legend.set_loc("upper center")
        legend.set_bbox_to_anchor((0.5, 0), ax.transAxes + under_the_label)
    return ax


def plot_required(
    results: xr.Dataset | Sequence[xr.Dataset], ax: Axes | None, x: str | None
) -> Axes:
    points = with_targets(points_of(results))
    if not points:
        reason = "no result has it. It needs required_bler or required_throughput."
        raise refusal("y", REQUIRED_SNR, reason)
    ax = style.axis_or_new(ax)
    return _draw_curves(ax, points, x) if x else _draw_rows(ax, points)
