"""The merged files and the figures that end a sweep."""

import json
import math
import re
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from otfsjax._base.checks import SettingError, one_of
from otfsjax._base.grid import Grid
from otfsjax._base.settings import picked
from otfsjax._cli.hydra_app import App
from otfsjax._cli.jobs import scheme_of
from otfsjax._cli.keys import plain_settings
from otfsjax._cli.points import Point
from otfsjax._cli.sweep_files import Sweep, located
from otfsjax._results import files, style
from otfsjax._results.curves import numeric_settings, snr_axes
from otfsjax._results.dataset import ERROR_CURVES
from otfsjax._results.figures import FIGURES, write_figure
from otfsjax._results.plot_curves import plot_sum_se
from otfsjax._results.plot_errors import plot_error_rates
from otfsjax._results.plot_maps import plot_allocation
from otfsjax._results.sweeps import distinguishing, merge, short
from otfsjax._results.tables import setting_columns, table_of, write_csv
from otfsjax._schemes.base import check_scheme

# From the computed points, by key, to a figure, if any of its points is there.
Drawing = Callable[[dict[str, xr.Dataset]], Figure | None]
FORMATS = ("png", "pdf")
_CURVES = {"simulate": ("sum_se", "per_ut_se"), "errors": ERROR_CURVES}


def _curves(
    wanted: dict[str, set], options: dict[str, str], done: dict[str, xr.Dataset]
) -> Figure | None:
    results = [done[key].sel(snr_db=sorted(snrs)) for key, snrs in wanted.items() if key in done]
    if not results:
        return None
    x, y = options["x"], options["y"]
    figure = style.column_figure()
    if y in ERROR_CURVES:
        ax = plot_error_rates(results, figure.subplots(), x=x, y=y)
    else:
        ax = plot_sum_se(results, figure.subplots(), x=x, per_user=y == "per_ut_se")
    if "title" in options:
        ax.set_title(style.as_text(options["title"]), fontsize=style.FONT_POINTS)
    if (entries := len(ax.get_legend_handles_labels()[0])) > style.MOST_INSET_ENTRIES:
        figure.set_figheight(figure.get_figheight() + 0.13 * math.ceil(entries / 2))
    return figure


def _panels(
    keys: list[str], task: str, labels: list[str], done: dict[str, xr.Dataset]
) -> Figure | None:
    """A ranking or an optimisation for each point, one below the other."""
    shown = [(key, label) for key, label in zip(keys, labels, strict=True) if key in done][:12]
    if not shown:
        return None
    figure, (plot,) = style.column_figure(2.6 * len(shown)), FIGURES[task].values()
    for ax, (key, label) in zip(
        figure.subplots(len(shown), squeeze=False).flat, shown, strict=True
    ):
        plot(done[key], ax=ax)
        ax.set_title(f"{ax.get_title()}\n{label}".strip(), fontsize=style.FONT_POINTS)
    return figure


def _map_drawing(app: App, block: dict[str, str]) -> tuple[str, Drawing]:
    overrides = [app.normalised(f"{key}={v}") for key, v in block.items() if key != "domain"]
    settings = plain_settings(app.compose(overrides))
    grid = picked(Grid, settings)
    scheme = scheme_of(settings, grid)
    check_scheme(scheme, grid)
    domains = scheme._maps(grid)
    domain = one_of("domain", block.get("domain", next(iter(domains))), domains)

    def draw(_: dict[str, xr.Dataset]) -> Figure:
        figure = style.column_figure()
        plot_allocation(scheme, grid, figure.subplots(), domain=domain)
        return figure

    return f"{scheme.name}_{domain}", draw


def _default_x(settings: list[dict[str, Any]], wanted: dict[str, set], numeric: list[str]) -> str:
    """With one SNR there is no curve over it, so the first swept number takes its place."""
    one_snr = len(set().union(*wanted.values())) == 1
    return next((key for key in distinguishing(settings) if one_snr and key in numeric), "snr_db")


def _point_drawings(
    sweep: Sweep, members: list[Any], points: dict[str, Point]
) -> dict[str, Drawing]:
    keys = list(dict.fromkeys(key for key, _ in members))
    settings = json.loads(json.dumps([points[key].settings for key in keys]))
    if (task := settings[0]["task"]) not in _CURVES:
        swept = distinguishing(settings)
        labels = [
            ", ".join(style.phrase(k, v[i]) for k, v in swept.items()) for i in range(len(keys))
        ]
        return {next(iter(FIGURES[task])): partial(_panels, keys, task, labels)}
    wanted = {key: {snr for k, snrs in members if k == key for snr in snrs} for key in keys}
    numeric, curves = numeric_settings(settings), _CURVES[task]
    x = sweep.figure.get("x") or _default_x(settings, wanted, numeric)
    options = sweep.figure | {
        "x": one_of("figure.x", x, [*snr_axes(task), *numeric]),
        "y": one_of("figure.y", sweep.figure.get("y", curves[0]), curves),
    }
    name = sweep.name or curves[0]
    groups = {name: wanted}
    if "one_per" in options:
        split, groups = one_of("figure.one_per", options["one_per"], settings[0]), {}
        for key, own in zip(keys, settings, strict=True):
            groups.setdefault(f"{name}_{short(own.get(split))}", {})[key] = wanted[key]
    return {name: partial(_curves, group, options) for name, group in groups.items()}


def checked_drawings(
    app: App, sweeps: list[Sweep], members: list[list[Any]], points: dict[str, Point]
) -> dict[str, Drawing]:
    """Every figure by file name. A mistake in one is refused before any point is computed."""
    named: list[tuple[str, Drawing]] = []
    for sweep, requests in zip(sweeps, members, strict=True):
        texts, maps = {f"figure.{key}": value for key, value in sweep.figure.items()}, []
        try:
            if requests:
                named += _point_drawings(sweep, requests, points).items()
            for texts in sweep.maps:
                maps.append(_map_drawing(app, texts))
        except SettingError as error:
            raise SettingError(located(str(error), texts)) from None
        named += [(f"{sweep.name}_{name}", drawing) for name, drawing in maps]
    drawings: dict[str, Drawing] = {}
    for name, drawing in named:
        safe = re.sub(r"[^\w-]+", "_", name)[:100]
        drawings[f"{safe}_{len(drawings)}" if safe in drawings else safe] = drawing
    return drawings


def write_outputs(
    folder: Path,
    done: dict[str, xr.Dataset],
    drawings: dict[str, Drawing],
    failures: dict[str, str],
) -> list[Path]:
    """Raises ``OSError`` if an export fails, once all the others are written."""
    paths, exports = [], {}
    if results := list(done.values()):
        paths = [folder / "sweep.nc"]
        figures = [f"{name}.{suffix}" for name in drawings for suffix in FORMATS]
        merged = merge(results).assign_attrs(failures=json.dumps(failures))
        files.set_aside_if_different(merged, paths[0], ["sweep.csv", "sweep.mat", *figures])
        files.write_netcdf(merged, paths[0])
        exports[folder / "sweep.csv"] = partial(_write_rows, results)
        exports[folder / "sweep.mat"] = partial(files.write_mat, merged)
    for name, drawing in drawings.items():
        drawn = cache(partial(drawing, done))
        exports |= {folder / f"{name}.{suffix}": partial(write_figure, drawn) for suffix in FORMATS}
    return paths + files.export(exports)


def _write_rows(results: list[xr.Dataset], path: Path) -> None:
    rows = []
    for result in results:
        own = setting_columns(result)
        rows += [row | {k: v for k, v in own.items() if k not in row} for row in table_of(result)]
    write_csv(rows, path)
