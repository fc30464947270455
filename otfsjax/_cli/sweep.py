"""A multirun. Hydra's sweeper expands it and Hydra's launcher runs the points that are missing."""

import itertools
import logging
import math
import os
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from otfsjax._base.checks import SettingError, refusal
from otfsjax._cli import clusters
from otfsjax._cli.hydra_app import App, as_refusals, key_of, unresolved
from otfsjax._cli.jobs import job_of, result_of, with_checkpoints
from otfsjax._cli.keys import plain_settings
from otfsjax._cli.points import describe, point_folder
from otfsjax._cli.process import computing, warnings_as_lines
from otfsjax._cli.resuming import Resuming
from otfsjax._cli.sweep_files import MOST_POINTS, Sweep, read_sweeps

log = logging.getLogger(__name__)


def _save_point(result: Any, folder: Path, is_stored: bool = False) -> None:
    from otfsjax._results.files import ExportError, export_run, store

    try:
        (export_run if is_stored else store)(result, folder)
    except ExportError as error:
        log.warning("warning: %s", error)


def compute_point(start_dir: Path, template: str, config: DictConfig) -> str | None:
    """Runs in a launcher's worker. Returns the cause of a failure, so that the rest go on."""
    try:
        os.chdir(start_dir)
        sweep_dir = Path(HydraConfig.get().sweep.dir).absolute()
        settings = with_checkpoints(plain_settings(config), sweep_dir, template)
        with warnings.catch_warnings(action="ignore"):  # the command has shown them
            job = job_of(settings, list(map(key_of, unresolved(HydraConfig.get().overrides.task))))
        checkpoints = job.checkpoints()
        with computing(settings["cache_dir"]), checkpoints:
            result = result_of(job, checkpoints)
            _save_point(result, point_folder(sweep_dir, job.settings()))
    except SettingError as error:
        return str(error)
    except Exception as error:
        log.debug("The point failed.", exc_info=True)
        return f"{type(error).__name__}: {error}"
    if result.attrs.get("partial"):
        raise KeyboardInterrupt
    return None


def _values(app: App, override: str) -> list[Any]:
    parsed, value = app.parse(override), override.partition("=")[2]
    if not parsed.is_sweep_override():
        return [parsed.value()]
    if not parsed.is_discrete_sweep():
        return [value]  # an interval, for a sweeper that searches
    with suppress(ValueError):
        if values := list(itertools.islice(parsed.sweep_iterator(), MOST_POINTS + 1)):
            return [getattr(each, "text", each) for each in values]
    reason = "it gives no values. Give a list such as 0,300,600, or range(0,900,300)."
    raise refusal(key_of(override), value, reason)


def _report_failures(failures: dict[str, str]) -> str:
    by_cause: dict[str, list[str]] = {}
    for point, cause in failures.items():
        by_cause.setdefault(cause, []).append(f"  {point}")
    return "\n".join("\n".join([*points, f"    {cause}"]) for cause, points in by_cause.items())


def _master_config(app: App, overrides: list[str]) -> DictConfig:
    for override in overrides:
        key, value = key_of(override), override.partition("=")[2]
        if key == "hydra.run.dir" or (key.startswith("hydra") and len(_values(app, override)) > 1):
            raise refusal(key, value, "a sweep has one launcher and one folder, hydra.sweep.dir.")
    config = app.compose([*overrides, "hydra.mode=MULTIRUN"], RunMode.MULTIRUN)
    clusters.allow_requeueing(config.hydra.launcher, list(map(key_of, overrides)))
    sweeper, lines = config.hydra.sweeper, []
    if sweeper.get("params"):
        lines = [app.normalised(f"{key}={v}") for key, v in unresolved(sweeper.params).items()]
        sweeper.params = dict(line.split("=", 1) for line in lines)
    counts = {key_of(line): len(_values(app, line)) for line in [*lines, *overrides]}
    if math.prod(counts.values()) > MOST_POINTS:
        raise SettingError(f"{describe(overrides)}: give a sweep of 1 to {MOST_POINTS} points.")
    return config


def run_sweep(app: App, overrides: list[str], named: list[str]) -> bool:
    """Whether every point was computed. ``named`` holds the overrides that name sweep files."""
    folders = [folder / name for folder in app.folders for name in ("sweep", "sweeps", ".")]
    names = [str(name) for override in named for name in _values(app, override)]
    sweeps = [sweep for name in names for sweep in read_sweeps(name, folders)]
    config = _master_config(app, overrides)
    with as_refusals():
        folder = Path(config.hydra.sweep.dir).absolute()
    new_folders = [path for path in (folder, *folder.parents) if not path.exists()]
    resuming = Resuming(app, config, sweeps or [Sweep("", [{}])])
    points, failures = resuming.wanted.points, resuming.wanted.refused
    try:
        template = str(unresolved(config.hydra.sweep)["dir"])
        with warnings_as_lines():
            app.multirun(config, partial(compute_point, Path.cwd(), template), resuming.before)
        if failures and not points:
            cause, *others = set(failures.values())
            raise SettingError("\n" + _report_failures(failures) if others else cause)
    except KeyboardInterrupt:
        print(f"To resume, run the same command with hydra.sweep.dir={folder}")
        raise
    except SettingError:
        with suppress(OSError):  # a refusal leaves nothing behind
            for path in new_folders:
                (path / "multirun.yaml").unlink(missing_ok=True)
                path.rmdir()
        raise
    from otfsjax._cli.summary import skips
    from otfsjax._cli.sweep_outputs import write_outputs

    try:
        for place in dict.fromkeys(point.sweep_dir for point in points.values()) or [folder]:
            there = {key: point for key, point in points.items() if point.sweep_dir == place}
            done = {key: result for key, point in there.items() if (result := point.stored())}
            for key, result in done.items():
                # A kill can fall between a point's result and its exports.
                if not ((own := point_folder(place, there[key].settings)) / "result.mat").exists():
                    _save_point(result, own, is_stored=True)
                for line in skips(result):
                    print(f"{describe(there[key].overrides)}\n  {line}")
            with warnings_as_lines():
                paths = write_outputs(place, done, resuming.drawings, failures)
            print(f"\nSaved in {place}:", *(path.name for path in paths), sep="\n  ")
    finally:
        if failures:
            print(f"\n{len(failures)} failed:\n{_report_failures(failures)}")
    return not failures
