"""Which figures a run writes, and how a figure becomes a file.

Matplotlib is imported only to draw, so that a fault in its set-up costs nothing but figures.
"""

import io
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

import xarray as xr

from otfsjax._base.atomic import atomic
from otfsjax._results.dataset import PEAK_CURVES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FIGURES = {
    "papr": PEAK_CURVES,
    "simulate": ("sum_se", "cdf", "interference"),
    "rank": ("ranking",),
    "optimize": ("convergence",),
    "errors": ("ber",),
}
CODED_FIGURES = ("bler", "throughput")


class Plot(Protocol):
    def __call__(self, result: xr.Dataset, /, ax: "Axes | None" = None) -> "Axes": ...


def plot_named(name: str) -> Plot:
    from otfsjax._results.plot_curves import plot_cdf, plot_sum_se
    from otfsjax._results.plot_design import plot_convergence, plot_ranking
    from otfsjax._results.plot_errors import plot_error_rates
    from otfsjax._results.plot_maps import plot_interference
    from otfsjax._results.plot_peaks import plot_papr

    plots: dict[str, Plot] = {
        "sum_se": plot_sum_se,
        "cdf": plot_cdf,
        "interference": plot_interference,
        "ranking": plot_ranking,
        "convergence": plot_convergence,
        **{y: partial(plot_error_rates, y=y) for y in ("ber", *CODED_FIGURES)},
        **{y: partial(plot_papr, y=y) for y in PEAK_CURVES},
    }
    return plots[name]


def _import_matplotlib() -> None:
    """Import matplotlib even with an ``MPLBACKEND`` that it refuses, since a file needs none."""
    if "matplotlib" in sys.modules or not os.environ.get("MPLBACKEND"):
        return
    backend = os.environ.pop("MPLBACKEND")
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = backend  # for the caller's figures


def write_figure(draw: Callable[[], "Figure | None"], path: Path) -> None:
    _import_matplotlib()
    import matplotlib.style

    # A matplotlibrc may ask for LaTeX or for fonts that are not there. And IEEE refuses the
    # Type 3 fonts that matplotlib embeds by default.
    with matplotlib.style.context(["default", {"pdf.fonttype": 42}]):
        figure = draw()
        if figure is not None:
            with atomic(path) as scratch:
                figure.savefig(scratch, format=path.suffix[1:], dpi=300)


def warm_up() -> None:
    """Do ahead what makes the first figure slow: the imports, the fonts and the parser of text."""
    _import_matplotlib()
    from otfsjax._results import style

    plot_named("sum_se")
    figure = style.column_figure()
    figure.subplots().set_yscale("log")
    figure.savefig(io.BytesIO(), format="png")


def _draw_figure(result: xr.Dataset, name: str) -> "Figure":
    from otfsjax._results import style

    figure = style.column_figure()
    style.make_room_for_legend(plot_named(name)(result, ax=figure.subplots()), figure)
    return figure


def figure_writers(result: xr.Dataset) -> dict[str, Callable[[Path], None]]:
    """What writes each figure of one result, by file name."""
    names: tuple[str, ...] = FIGURES[result.task]
    if "bler" in result and result.task == "errors":
        names += CODED_FIGURES
    if result.attrs.get("estimator_used") == "multilevel":  # it gives means alone
        names = names[:1]
    return {
        f"{name}.png": partial(write_figure, partial(_draw_figure, result, name)) for name in names
    }
