"""The figures of a sweep, drawn from whichever of its points were computed."""

import math
from typing import NamedTuple

import xarray as xr
from matplotlib.figure import Figure

from otfsjax._base.snr_keys import snr_key
from otfsjax._results import style
from otfsjax._results.dataset import ERROR_CURVES, PEAK_CURVES, settings_of
from otfsjax._results.figures import FIGURES
from otfsjax._results.plot_curves import plot_sum_se
from otfsjax._results.plot_errors import plot_error_rates
from otfsjax._results.plot_peaks import plot_papr

Results = dict[str, xr.Dataset]  # of the computed points, by key
WantedSnrs = dict[str, set[float]]  # by the point's key

MOST_PANELS = 12
PANEL_INCHES = 2.6
LEGEND_ROW_INCHES = 0.13


class PlotOptions(NamedTuple):
    x: str  # empty where each curve has its own
    y: str
    title: str | None


def _at_snrs(result: xr.Dataset, snrs: set[float]) -> xr.Dataset:
    if not snrs:  # the task has none
        return result
    given = result[snr_key(settings_of(result))]
    return result.isel(snr_db=given.isin(list(snrs)).values)


def draw_curves(wanted: WantedSnrs, options: PlotOptions, done: Results) -> Figure | None:
    results = [_at_snrs(done[key], snrs) for key, snrs in wanted.items() if key in done]
    if not results:
        return None
    figure = style.column_figure()
    ax = figure.subplots()
    if options.y in ERROR_CURVES:
        plot_error_rates(results, ax, x=options.x, y=options.y)
    elif options.y in PEAK_CURVES:
        plot_papr(results, ax, y=options.y)
    else:
        plot_sum_se(results, ax, x=options.x, per_user=options.y == "per_ut_se")
    if options.title is not None:
        ax.set_title(style.as_text(options.title), fontsize=style.FONT_POINTS)
    entries = style.legend_entries(ax)
    if entries > style.MOST_INSET_ENTRIES:
        rows = math.ceil(entries / style.legend_columns(ax))
        figure.set_figheight(figure.get_figheight() + LEGEND_ROW_INCHES * rows)
    return figure


def draw_panels(task: str, labels: dict[str, str], done: Results) -> Figure | None:
    """A ranking or an optimisation for each point that has a label, one below the other."""
    shown = [key for key in labels if key in done][:MOST_PANELS]
    if not shown:
        return None
    (plot,) = FIGURES[task].values()
    figure = style.column_figure(PANEL_INCHES * len(shown))
    axes = figure.subplots(len(shown), squeeze=False)
    for ax, key in zip(axes.flat, shown, strict=True):
        plot(done[key], ax=ax)
        ax.set_title(f"{ax.get_title()}\n{labels[key]}".strip(), fontsize=style.FONT_POINTS)
    return figure
