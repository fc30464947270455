"""The figures of a sweep, drawn from whichever of its points were computed.

Each imports matplotlib as it is drawn, so that a fault in that costs no point and no table.
"""

from typing import TYPE_CHECKING, NamedTuple

import xarray as xr

from otfsjax._base.grid import Grid
from otfsjax._base.snr_keys import snr_key
from otfsjax._results.dataset import ERROR_CURVES, PEAK_CURVES, REQUIRED_SNR, at_snr, settings_of
from otfsjax._results.figures import plot_named
from otfsjax._schemes import Scheme

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Results = dict[str, xr.Dataset]  # of the computed points, by key
WantedSnrs = dict[str, set[float]]  # by the point's key

MOST_PANELS = 12
PANEL_INCHES = 2.6
ROW_INCHES, ROWS_WIDTH_INCHES = 0.15, 7.16  # a row for each point, across both columns


class PlotOptions(NamedTuple):
    x: str  # empty where y decides it
    y: str
    title: str | None


def _at_snrs(result: xr.Dataset, snrs: set[float]) -> xr.Dataset:
    if not snrs:  # the task has none
        return result
    given = result[snr_key(settings_of(result))]
    return result.isel(snr_db=given.isin(list(snrs)).values)


def draw_curves(wanted: WantedSnrs, options: PlotOptions, done: Results) -> "Figure | None":
    from otfsjax._results import style
    from otfsjax._results.plot_curves import plot_sum_se
    from otfsjax._results.plot_errors import plot_error_rates
    from otfsjax._results.plot_peaks import plot_papr

    results = [_at_snrs(done[key], snrs) for key, snrs in wanted.items() if key in done]
    if not results:
        return None
    figure = style.column_figure()
    if options.y == REQUIRED_SNR and not options.x:
        figure.set_size_inches(ROWS_WIDTH_INCHES, 1.7 + ROW_INCHES * len(results))
    ax = figure.subplots()
    if options.y in (*ERROR_CURVES, REQUIRED_SNR):
        plot_error_rates(results, ax, x=options.x or None, y=options.y)
    elif options.y in PEAK_CURVES:
        plot_papr(results, ax, y=options.y)
    else:
        plot_sum_se(results, ax, x=options.x, per_user=options.y == "per_ut_se")
    if options.title is not None:
        style.set_title(ax, options.title)
    style.make_room_for_legend(ax, figure)
    return figure


def draw_panels(name: str, swept: dict[str, list[str]], done: Results) -> "Figure | None":
    """A panel for each point's ranking or optimisation. ``swept`` has the phrases of its title."""
    from otfsjax._results import style
    from otfsjax._results.plot_design import design_title

    shown = [key for key in swept if key in done][:MOST_PANELS]
    if not shown:
        return None
    figure = style.column_figure(PANEL_INCHES * len(shown))
    axes = figure.subplots(len(shown), squeeze=False)
    for ax, key in zip(axes.flat, shown, strict=True):
        result = at_snr(done[key], None) if name == "ranking" else done[key]
        plot_named(name)(result, ax=ax)
        style.set_title(ax, design_title(result, swept[key]))
        style.flush_title_right(ax)
    return figure


def draw_map(scheme: Scheme, grid: Grid, domain: str, _: Results) -> "Figure":
    from otfsjax._results import style
    from otfsjax._results.plot_maps import plot_allocation

    figure = style.column_figure()
    plot_allocation(scheme, grid, figure.subplots(), domain=domain)
    return figure
