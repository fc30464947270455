"""Runs the missing points of a sweep through Hydra's launcher, then merges all that are there."""

import logging
import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydra._internal.callbacks import Callbacks
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig

from otfsjax._checks import SettingError, refusal
from otfsjax._cli.composer import Composer, key_of, parse, plain_settings, quoted
from otfsjax._cli.points import Point, PointSet, combinations, describe, point_folder
from otfsjax._cli.process import computing, warnings_as_log_lines
from otfsjax._cli.sweep_files import Sweep, read_sweeps
from otfsjax._cli.tasks import problem_of, solve

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger(__name__)


def compute_point(sweep_dir: Path, start_dir: Path, config: DictConfig) -> str | None:
    """Runs in a launcher's worker. Returns the cause of a failure, so that the rest go on."""
    try:
        os.chdir(start_dir)
        settings = plain_settings(config)
        problem = problem_of(settings, [])
        with computing(settings["cache_dir"]):
            from otfsjax._results.files import save

            result = solve(problem)
            save(result, point_folder(sweep_dir, problem.settings()), figures=False)
    except SettingError as error:
        return str(error)
    except Exception as error:
        log.debug("The point failed.", exc_info=True)
        return f"{type(error).__name__}: {error}"
    if result.attrs.get("partial"):
        raise KeyboardInterrupt
    return None


def _stored(sweep_dir: Path, point: Point) -> "xr.Dataset | None":
    from otfsjax._results.files import load

    try:
        result = load(point_folder(sweep_dir, point.settings))
    except (ValueError, FileNotFoundError):
        return None
    return None if result.attrs.get("partial") else result


def _launch(composer: Composer, config: DictConfig, folder: Path, points: list[Point]) -> list[Any]:
    """The cause of each point's failure, if the launcher learnt of one."""
    context = HydraContext(composer.hydra.config_loader, Callbacks(config))
    task = partial(compute_point, folder, Path.cwd())
    launcher = Plugins.instance().instantiate_launcher(context, task, config)
    try:
        returns = launcher.launch([point.overrides for point in points], initial_job_idx=0)
        return [returned.return_value for returned in returns]
    except Exception as error:  # a worker died, or the cluster turned the jobs down
        return [f"the launcher stopped: {type(error).__name__}: {error}"] * len(points)


def _requested(typed: list[str], config_dir: str | None) -> list[Sweep]:
    folders = [Path(config_dir, name) for name in ("sweep", "sweeps", ".")] if config_dir else []
    names = [
        str(parse(row["sweep"]).value())
        for row in combinations([o for o in typed if key_of(o) == "sweep"], multirun=True)
        if row
    ]
    sweeps = [sweep for name in names for sweep in read_sweeps(name, folders)]
    return sweeps or [Sweep("sum_se", [{}])]


def _sweep_config(composer: Composer, typed: list[str]) -> tuple[DictConfig, Path]:
    for override in map(parse, typed):
        if override.is_sweep_override() or override.key_or_group == "hydra.run.dir":
            key, _, value = str(override.input_line).partition("=")
            raise refusal(key, value, "a sweep has one launcher and one folder, hydra.sweep.dir.")
    overrides = [composer.normalised(override) for override in typed]
    config = composer.compose(overrides, RunMode.MULTIRUN)
    HydraConfig.instance().set_config(config)
    # The default folder holds the time, so the workers must be told the one that was chosen.
    folder = Path(config.hydra.sweep.dir).absolute()
    pinned = [*overrides, f"hydra.sweep.dir={quoted(str(folder))}"]
    return composer.compose(pinned, RunMode.MULTIRUN), folder


def _report_failures(failures: dict[str, str]) -> str:
    by_cause: dict[str, list[str]] = {}
    for point, cause in failures.items():
        by_cause.setdefault(cause, []).append(f"  {point}")
    return "\n".join("\n".join([*points, f"    {cause}"]) for cause, points in by_cause.items())


def run_sweep(composer: Composer, typed: list[str], multirun: bool, config_dir: str | None) -> bool:
    """Whether every point was computed."""
    of_hydra = [override for override in typed if key_of(override).startswith("hydra")]
    rows = combinations([o for o in typed if o not in of_hydra and key_of(o) != "sweep"], multirun)
    sweeps, wanted = _requested(typed, config_dir), PointSet(composer)
    config, folder = _sweep_config(composer, of_hydra)
    members = [
        [
            wanted.add(list(({key: f"{key}={text}" for key, text in point.items()} | row).values()))
            for point in sweep.points
            for row in rows
        ]
        for sweep in sweeps
    ]
    points, failures = wanted.points, wanted.refused
    if failures and not points:
        cause, *others = set(failures.values())
        raise SettingError("\n" + _report_failures(failures) if others else cause)
    if len(tasks := {point.settings["task"] for point in points.values()}) > 1:
        raise refusal("task", ",".join(sorted(tasks)), "a sweep runs one task. Run them in turn.")

    from otfsjax._cli.sweep_outputs import checked_drawings, write_outputs

    drawings = checked_drawings(composer, sweeps, members, points)
    folder.mkdir(parents=True, exist_ok=True)
    missing = [point for point in points.values() if _stored(folder, point) is None]
    reused = len(points) - len(missing)
    print(f"{len(points)} points: {reused} reused, {len(missing)} to compute.", flush=True)
    try:
        causes = _launch(composer, config, folder, missing) if missing else []
    except KeyboardInterrupt:
        print(f"To resume, run the same command with hydra.sweep.dir={folder}")
        raise
    results = {key: _stored(folder, point) for key, point in points.items()}
    for point, cause in zip(missing, causes, strict=True):
        if _stored(folder, point) is None:
            failures[describe(point.overrides)] = cause or "its input file changed during the run."
    with warnings_as_log_lines():
        done = {key: result for key, result in results.items() if result is not None}
        paths = write_outputs(folder, done, drawings, failures)
    print(f"\nSaved in {folder}:", *(path.name for path in paths), sep="\n  ")
    if failures:
        print(f"\n{len(failures)} failed:\n{_report_failures(failures)}")
    return not failures
