"""Which figures a run writes, and how a figure becomes a file."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Protocol

import matplotlib
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from otfsjax._base.atomic import atomic
from otfsjax._results.dataset import PEAK_CURVES
from otfsjax._results.plot_curves import plot_cdf, plot_sum_se
from otfsjax._results.plot_design import plot_convergence, plot_ranking
from otfsjax._results.plot_errors import plot_error_rates
from otfsjax._results.plot_maps import plot_interference
from otfsjax._results.plot_peaks import plot_papr
from otfsjax._results.style import column_figure


class Plot(Protocol):
    def __call__(self, result: xr.Dataset, /, ax: Axes | None = None) -> Axes: ...


FIGURES: dict[str, dict[str, Plot]] = {
    "papr": {name: partial(plot_papr, y=name) for name in PEAK_CURVES},
    "simulate": {"sum_se": plot_sum_se, "cdf": plot_cdf, "interference": plot_interference},
    "rank": {"ranking": plot_ranking},
    "optimize": {"convergence": plot_convergence},
    "errors": {"ber": plot_error_rates},
}


def write_figure(drawn: Callable[[], Figure | None], path: Path) -> None:
    figure = drawn()
    if figure is None:
        return
    # IEEE refuses the Type 3 fonts that matplotlib embeds by default.
    with atomic(path) as scratch, matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(scratch, format=path.suffix[1:], dpi=300)


def run_drawings(result: xr.Dataset) -> dict[str, Callable[[], Figure]]:
    """What draws each figure of one result, by file name."""

    def drawn(plot: Plot) -> Figure:
        figure = column_figure()
        plot(result, ax=figure.subplots())
        return figure

    plots = FIGURES[result.task]
    if "bler" in result and result.task == "errors":
        plots = plots | {y: partial(plot_error_rates, y=y) for y in ("bler", "throughput")}
    if result.attrs.get("estimator_used") == "multilevel":  # it gives means alone
        first = next(iter(plots))
        plots = {first: plots[first]}
    return {f"{name}.png": partial(drawn, plot) for name, plot in plots.items()}
