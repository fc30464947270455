"""The merged files and the figures that end a sweep."""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import xarray as xr

from otfsjax._base.checks import SettingError, one_of, refusal
from otfsjax._base.grid import Grid
from otfsjax._base.settings import pick_group, without
from otfsjax._base.snr_keys import snr_key
from otfsjax._base.types import Settings
from otfsjax._cli.hydra_app import App
from otfsjax._cli.jobs import scheme_of
from otfsjax._cli.keys import plain_settings
from otfsjax._cli.points import Point, Request
from otfsjax._cli.sweep_files import Sweep, Texts, add_file_and_line
from otfsjax._cli.sweep_plots import (
    PlotOptions,
    Results,
    WantedSnrs,
    draw_curves,
    draw_map,
    draw_panels,
)
from otfsjax._results import files
from otfsjax._results.dataset import (
    CODED_CURVES,
    ERROR_CURVES,
    PEAK_CURVES,
    REQUIRED_SNR,
    has_target,
)
from otfsjax._results.figures import FIGURES, write_figure
from otfsjax._results.labels import phrase
from otfsjax._results.required import required_rows, with_targets
from otfsjax._results.spreadsheet import write_csv
from otfsjax._results.sweeps import brief_value, merge, numeric_settings, snr_axes, swept_settings
from otfsjax._results.tables import setting_columns, table_of
from otfsjax._schemes.base import check_scheme

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# From the computed points to a figure, if any of its points is there.
Drawing = Callable[[Results], "Figure | None"]
FORMATS = ("png", "pdf")
_CURVES = {
    "simulate": ("sum_se", "per_ut_se"),
    "errors": (*ERROR_CURVES, REQUIRED_SNR),
    "papr": PEAK_CURVES,
}


class _NamedDrawing(NamedTuple):
    name: str
    drawing: Drawing


def _map_drawing(app: App, block: Texts) -> _NamedDrawing:
    overrides = [app.normalise(f"{key}={text}") for key, text in block.items() if key != "domain"]
    settings = plain_settings(app.compose(overrides))
    grid = pick_group(Grid, settings)
    scheme = scheme_of(settings, grid)
    check_scheme(scheme, grid)
    domains = scheme._pictures(grid)
    domain = one_of("domain", block.get("domain", next(iter(domains))), domains)
    return _NamedDrawing(f"{scheme.name}_{domain}", partial(draw_map, scheme, grid, domain))


def _panel_drawing(task: str, settings: dict[str, Settings]) -> _NamedDrawing:
    swept = swept_settings(list(settings.values()))
    phrases = {
        key: [phrase(name, values[index]) for name, values in swept.items()]
        for index, key in enumerate(settings)
    }
    (name,) = FIGURES[task]
    return _NamedDrawing(name, partial(draw_panels, name, phrases))


def _default_x(settings: list[Settings], wanted: WantedSnrs) -> str:
    """The default x axis: the SNR, or with only one SNR, the first swept setting of numbers."""
    snrs = {snr for of_point in wanted.values() for snr in of_point}
    if len(snrs) != 1:
        return snr_key(*settings)
    numeric = numeric_settings(settings)
    return next((key for key in swept_settings(settings) if key in numeric), snr_key(*settings))


def _x(task: str, given: str | None, settings: list[Settings], wanted: WantedSnrs) -> str:
    if task != "papr":
        shares_snrs = all(wanted.values())  # each search has SNRs of its own
        axes = [*snr_axes(task), *(numeric_settings(settings) if shares_snrs else [])]
        return one_of("figure.x", given or _default_x(settings, wanted), axes)
    if given:
        raise refusal("figure.x", given, "each curve of task=papr has its own axis. Leave it out.")
    return ""


def _x_of_required(given: str | None, settings: list[Settings]) -> str:
    """A swept setting of numbers, or nothing for a row for each point, as requirements get."""
    numeric = numeric_settings(settings)
    if given:
        return one_of("figure.x", given, numeric)
    if any("required_limit_db" in of_point for of_point in settings):
        return ""
    return next((key for key in swept_settings(settings) if key in numeric), "")


def _is_coded(settings: Settings) -> bool:
    return bool(settings.keys() & {"mcs", "code_rate", "payload_bits"})


def _default_y(task: str, settings: list[Settings]) -> str:
    if all(map(has_target, settings)):
        return REQUIRED_SNR
    return "throughput" if all(map(_is_coded, settings)) else _CURVES[task][0]


def _plot_options(
    task: str, sweep: Sweep, settings: list[Settings], wanted: WantedSnrs
) -> PlotOptions:
    y = sweep.figure.get("y", _default_y(task, settings))
    if y in CODED_CURVES and task == "errors" and not any(map(_is_coded, settings)):
        raise refusal("figure.y", y, "no point has it. It needs mcs or code_rate.")
    if y == REQUIRED_SNR and task == "errors" and not any(map(has_target, settings)):
        raise refusal("figure.y", y, "no point has it. Give required.bler or required.throughput.")
    x = sweep.figure.get("x")
    return PlotOptions(
        x=_x_of_required(x, settings) if y == REQUIRED_SNR else _x(task, x, settings, wanted),
        y=one_of("figure.y", y, _CURVES[task]),
        title=sweep.figure.get("title"),
    )


def _curve_drawings(
    task: str, sweep: Sweep, settings: dict[str, Settings], wanted: WantedSnrs
) -> list[_NamedDrawing]:
    every = list(settings.values())
    options = _plot_options(task, sweep, every, wanted)
    stem = sweep.name or _default_y(task, every)
    if "one_per" not in sweep.figure:
        return [_NamedDrawing(stem, partial(draw_curves, wanted, options))]
    split = one_of("figure.one_per", sweep.figure["one_per"], every[0])
    groups: dict[str, WantedSnrs] = defaultdict(dict)
    for key, of_point in settings.items():
        name = f"{stem}_{brief_value(of_point.get(split))}"
        groups[name][key] = wanted[key]
    return [
        _NamedDrawing(name, partial(draw_curves, group, options)) for name, group in groups.items()
    ]


def _point_drawings(
    sweep: Sweep, requests: list[Request], points: dict[str, Point]
) -> list[_NamedDrawing]:
    if not requests:
        return []
    wanted: WantedSnrs = {}
    for request in requests:
        wanted.setdefault(request.key, set()).update(request.snrs)
    # As a result holds them, with lists for tuples.
    settings = {key: json.loads(json.dumps(points[key].settings)) for key in wanted}
    task = settings[requests[0].key]["task"]
    if task in _CURVES:
        return _curve_drawings(task, sweep, settings, wanted)
    return [_panel_drawing(task, settings)]


@contextmanager
def _locate_refusals(texts: Texts) -> Iterator[None]:
    try:
        yield
    except SettingError as error:
        raise SettingError(add_file_and_line(str(error), texts)) from None


def _sweep_drawings(
    app: App, sweep: Sweep, requests: list[Request], points: dict[str, Point]
) -> list[_NamedDrawing]:
    with _locate_refusals({f"figure.{key}": text for key, text in sweep.figure.items()}):
        named = _point_drawings(sweep, requests, points)
    for block in sweep.maps:
        with _locate_refusals(block):
            name, drawing = _map_drawing(app, block)
        named.append(_NamedDrawing(f"{sweep.name}_{name}", drawing))
    return named


def plan_drawings(
    app: App, sweeps: list[Sweep], requests: list[list[Request]], points: dict[str, Point]
) -> dict[str, Drawing]:
    """Every figure by file name. A mistake in one is refused before any point is computed."""
    named: list[_NamedDrawing] = []
    for sweep, of_sweep in zip(sweeps, requests, strict=True):
        named += _sweep_drawings(app, sweep, of_sweep, points)
    drawings: dict[str, Drawing] = {}
    for name, drawing in named:
        stem = re.sub(r"[^\w-]+", "_", name)[:100]
        if stem in drawings:
            stem = f"{stem}_{len(drawings)}"
        drawings[stem] = drawing
    return drawings


def _write_rows(results: list[xr.Dataset], path: Path) -> None:
    rows = []
    for result in results:
        settings = setting_columns(result)
        rows += [row | without(settings, *row) for row in table_of(result)]
    write_csv(rows, path)


def _figure_writers(drawings: dict[str, Drawing], done: Results) -> files.Writers:
    writers: files.Writers = {}
    for name, drawing in drawings.items():
        draw = cache(partial(drawing, done))  # once for all formats
        for suffix in FORMATS:
            writers[f"{name}.{suffix}"] = partial(write_figure, draw)
    return writers


def write_outputs(
    folder: Path, done: Results, drawings: dict[str, Drawing], failures: dict[str, str]
) -> list[Path]:
    """Write the merged files and the figures. A failure is an ``OSError`` after all were tried."""
    writers = _figure_writers(drawings, done)
    stored = []
    if done:
        results = list(done.values())
        merged = merge(results).assign_attrs(failures=json.dumps(failures))
        writers = {
            "sweep.csv": partial(_write_rows, results),
            "sweep.mat": partial(files.write_mat, merged),
            **writers,
        }
        if sought := with_targets(results):
            writers["required.csv"] = partial(write_csv, required_rows(sought))
        path = folder / "sweep.nc"
        files.set_aside_if_different(merged, path, companions=list(writers))
        files.write_netcdf(merged, path)
        stored.append(path)
    return stored + files.export({folder / name: write for name, write in writers.items()})
