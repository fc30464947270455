"""Figures of a ranking and of an optimisation."""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from otfsjax._engine.intervals import Z_95
from otfsjax._results import style
from otfsjax._results.dataset import (
    SE_UNIT,
    at_snr,
    check_result,
    metric_of,
    settings_of,
    ties,
)
from otfsjax._results.intervals import draw_bars
from otfsjax._results.labels import phrase, shared_phrases, short_title
from otfsjax._results.looks import COLOURS, LINES, scheme_look

_OBJECTIVES = {
    "sum": "Sum {}",
    "max_min": "{} of the weakest user",
    "proportional_fair": "Geometric mean {}",
}

POINTS_FOR_LABELS = 98  # of a ranking, in all. Larger ones would overlap in a column figure


def _score_axis(result: xr.Dataset) -> str:
    title = _OBJECTIVES[result.objective].format(
        "SE" if metric_of(result) == "se" else "throughput"
    )
    return f"{title[0].upper()}{title[1:]} ({SE_UNIT})"


def design_title(result: xr.Dataset, swept: Sequence[str] = ()) -> str:
    """The title of an optimisation, or of a ranking at one SNR. It always holds ``swept``."""
    shared = shared_phrases([settings_of(result)])
    if result.attrs["task"] == "optimize":
        return short_title([phrase("scheme", result.scheme), *shared], swept)
    if "snr_db" not in result.coords:
        return short_title(shared, swept)
    return short_title(shared, [*swept, f"SNR {float(result.snr_db):g} dB"])


def _half_interval(stderr: xr.DataArray) -> np.ndarray:
    return np.nan_to_num(Z_95 * stderr.values, posinf=0)


def _draw_scores(ax: Axes, there: xr.Dataset) -> str:
    """Draw a row for each candidate, and return the name of their axis."""
    rows = there.candidate.values, there["rank"].values, there.score.values
    for name, place, score, half in zip(*rows, _half_interval(there.score_stderr), strict=True):
        look = scheme_look(re.split(r"[( ]", name)[0])  # a label starts with its scheme
        ax.barh(place, score, 0.65, color=look["color"], alpha=0.25)
        ax.errorbar(score, place, xerr=half, markersize=3.5, capsize=2, **look)
    return _score_axis(there)


def _draw_net_gains(ax: Axes, there: xr.Dataset) -> str:
    """Likewise. The power won starts at 0, and the SNR lost leads from its end to the net gain."""
    places, half = there["rank"].values, _half_interval(there.net_gain_db_stderr)
    if "power_gain_db" in there:
        won, lost = there.power_gain_db.values, there.snr_loss_db.values
        ax.barh(places - 0.17, won, 0.34, color=COLOURS[0], alpha=0.6, label="power won")
        ax.barh(places + 0.17, -lost, 0.34, won, color=COLOURS[1], alpha=0.6, label="SNR lost")
        ax.use_sticky_edges = False
    ax.axvline(0, color="0.3", linewidth=0.6)
    gain_db = there.net_gain_db.values
    ax.errorbar(gain_db, places + 0.17, None, half, "ko", ms=3, capsize=2, lw=0.8, label="net gain")
    return f"Gain over {there.reference} (dB)"


def plot_ranking(
    ranking: xr.Dataset, ax: Axes | None = None, *, snr_db: float | None = None
) -> Axes:
    """Each candidate's score with its 95% interval, at ``snr_db`` or else the highest SNR.

    Under ``metric="required_snr"`` it is the net gain, beside the power won and the SNR lost.

    >>> ranking = oj.rank(2, oj.Grid(4, 1), snr_db=[0, 20], draws=40, estimator="plain")
    >>> oj.plot_ranking(ranking).get_xlabel()
    'Sum SE (bit/s/Hz)'
    """
    check_result("ranking", ranking)
    ax = style.axis_or_new(ax)
    there = at_snr(ranking, snr_db)
    if "candidate" not in there.dims:
        there = there.expand_dims("candidate")
    there = there.dropna("candidate", subset=["score"])  # a sweep's points may have other ones
    by_required_snr = metric_of(there) == "required_snr"
    axis = (_draw_net_gains if by_required_snr else _draw_scores)(ax, there)
    # A label's keys, in brackets or after a space, take lines of their own.
    names = [re.sub(r"[( ](\w+=[^) ]*)\)?", r"\n\1", name) for name in there.candidate.values]
    marks = np.where(ties(there), " (tie)", "")
    ax.set_yticks(there["rank"].values, np.char.add(names, marks))
    ax.invert_yaxis()
    style.finish(ax, axis, "", design_title(there))
    if by_required_snr:  # the bars may fill any corner, so the legend gets a row of its own
        ax.set_ylim(len(names) + 0.6, -0.5)
        spacing = {"handlelength": 1.2, "handletextpad": 0.4, "columnspacing": 0.8}
        ax.legend(loc="upper center", ncols=3, fontsize=style.FONT_POINTS - 2.5, **spacing)
    style.flush_title_right(ax)
    ax.tick_params("y", labelsize=min(style.FONT_POINTS - 1, POINTS_FOR_LABELS / len(names)))
    return ax


def _draw_score(ax: Axes, optimum: xr.Dataset, name: str, label: str, index: int) -> None:
    """Draw a score as a level line. The lines lie close, so each 95% bar is at another step."""
    mean = float(optimum[name])
    half = np.nan_to_num(Z_95 * float(optimum[f"{name}_stderr"]), posinf=0)
    ax.axhline(mean, color=COLOURS[index], linestyle=LINES[index], linewidth=1, label=label)
    step = np.quantile(optimum.step, 0.1 + 0.1 * index)
    draw_bars(ax, step, mean - half, mean + half, COLOURS[index])


def plot_convergence(optimum: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The objective during training, beside its values on the draws that training never saw.

    >>> found = oj.optimize(oj.ITFMA(2, 1), oj.Grid(4, 2), steps=3, draws=40)
    >>> oj.plot_convergence(found).get_ylabel()
    'Sum SE (bit/s/Hz)'
    """
    check_result("optimum", optimum)
    ax = style.axis_or_new(ax)
    ax.plot(
        optimum.step, optimum.training_score, color="0.55", linewidth=0.8, label="training draws"
    )
    lines = {"score_after": "returned", "score_before": "start", "score_best_guard": "best G"}
    for index, (name, label) in enumerate(lines.items()):
        if name in optimum:
            _draw_score(ax, optimum, name, label, index)
    return style.finish(ax, "Step", _score_axis(optimum), design_title(optimum))
