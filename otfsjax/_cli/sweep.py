"""A multirun. Hydra's sweeper expands it and Hydra's launcher runs the points that are missing."""

import itertools
import logging
import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from otfsjax._base.checks import SettingError, refusal
from otfsjax._cli import clusters
from otfsjax._cli.hydra_app import (
    App,
    as_refusals,
    key_of,
    keys_of,
    unresolved_mapping,
    unresolved_overrides,
    value_of,
)
from otfsjax._cli.jobs import job_of, result_of, with_checkpoints
from otfsjax._cli.keys import plain_settings
from otfsjax._cli.points import Point, describe, point_folder
from otfsjax._cli.process import computing, warnings_as_lines
from otfsjax._cli.resuming import ResumingLauncher
from otfsjax._cli.sweep_files import MOST_POINTS, Sweep, read_sweeps

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger(__name__)


def _save_point(result: "xr.Dataset", folder: Path, is_stored: bool = False) -> None:
    from otfsjax._results.files import ExportError, export_run, store

    try:
        if is_stored:
            export_run(result, folder, figures={})
        else:
            store(result, folder)
    except ExportError as error:
        log.warning("warning: %s", error)


def compute_point(start_dir: Path, template: str, config: DictConfig) -> str | None:
    """Compute and store a point in a worker. A failure is returned, so that the rest go on."""
    try:
        os.chdir(start_dir)
        sweep_dir = Path(HydraConfig.get().sweep.dir).absolute()
        settings = with_checkpoints(plain_settings(config), sweep_dir, template)
        overrides = unresolved_overrides(HydraConfig.get().overrides.task)
        with warnings.catch_warnings(action="ignore"):  # the command has shown them
            job = job_of(settings, keys_of(overrides))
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


def _values(app: App, override: str) -> list[object]:
    parsed = app.parse(override)
    value = value_of(override)
    if not parsed.is_sweep_override():
        return [parsed.value()]
    if not parsed.is_discrete_sweep():
        return [value]  # an interval, for a sweeper that searches
    with suppress(ValueError):
        values = list(itertools.islice(parsed.sweep_iterator(), MOST_POINTS + 1))
        if values:
            return [getattr(each, "text", each) for each in values]
    reason = "it gives no values. Give a list such as 0,300,600, or range(0,900,300)."
    raise refusal(key_of(override), value, reason)


def _report_failures(failures: dict[str, str]) -> str:
    by_cause: dict[str, list[str]] = {}
    for point, cause in failures.items():
        by_cause.setdefault(cause, []).append(point)
    lines = []
    for cause, points in by_cause.items():
        lines += [f"  {point}" for point in points]
        lines.append(f"    {cause}")
    return "\n".join(lines)


def _refusal_of_all(failures: dict[str, str]) -> SettingError:
    causes = set(failures.values())
    if len(causes) == 1:
        return SettingError(causes.pop())
    return SettingError("\n" + _report_failures(failures))


def _named_sweeps(app: App, named: list[str]) -> list[Sweep]:
    folders = [folder / name for folder in app.folders for name in ("sweep", "sweeps", ".")]
    names = [str(name) for override in named for name in _values(app, override)]
    return [sweep for name in names for sweep in read_sweeps(name, folders)]


def _check_one_launcher_and_folder(app: App, overrides: list[str]) -> None:
    reason = "a sweep has one launcher and one folder, hydra.sweep.dir."
    for override in overrides:
        key = key_of(override)
        if key == "hydra.run.dir" or (key.startswith("hydra") and len(_values(app, override)) > 1):
            raise refusal(key, value_of(override), reason)


def _normalise_params(app: App, sweeper: DictConfig) -> list[str]:
    """Rewrite what a config file asks the sweeper for, and return it as overrides."""
    if not sweeper.get("params"):
        return []
    params = unresolved_mapping(sweeper.params)
    overrides = [app.normalise(f"{key}={value}") for key, value in params.items()]
    sweeper.params = dict(override.split("=", 1) for override in overrides)
    return overrides


def _master_config(app: App, overrides: list[str]) -> DictConfig:
    _check_one_launcher_and_folder(app, overrides)
    config = app.compose([*overrides, "hydra.mode=MULTIRUN"], RunMode.MULTIRUN)
    clusters.allow_requeueing(config.hydra.launcher, keys_of(overrides))
    from_config = _normalise_params(app, config.hydra.sweeper)
    counts = {key_of(line): len(_values(app, line)) for line in [*from_config, *overrides]}
    if math.prod(counts.values()) > MOST_POINTS:
        raise SettingError(f"{describe(overrides)}: give a sweep of 1 to {MOST_POINTS} points.")
    return config


def _remove_unused(folders: list[Path]) -> None:
    """Remove nested folders, innermost first, until one holds more than Hydra's record."""
    with suppress(OSError):
        for folder in folders:
            (folder / "multirun.yaml").unlink(missing_ok=True)
            folder.rmdir()


@contextmanager
def _guard_folder(folder: Path) -> Iterator[None]:
    """After an interrupt, say how to resume. After a refusal, remove the folders that are new."""
    new_folders = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        yield
    except KeyboardInterrupt:
        print(f"To resume, run the same command with hydra.sweep.dir={folder}")
        raise
    except SettingError:
        _remove_unused(new_folders)
        raise


def _compute_missing(app: App, config: DictConfig, resuming: ResumingLauncher) -> None:
    template = str(unresolved_mapping(config.hydra.sweep)["dir"])
    with warnings_as_lines():
        app.multirun(config, partial(compute_point, Path.cwd(), template), resuming.wrap)
    if resuming.wanted.refused and not resuming.wanted.points:
        raise _refusal_of_all(resuming.wanted.refused)


def _finish_point(point: Point, result: "xr.Dataset") -> None:
    from otfsjax._cli.summary import skipped_lines

    # A kill can fall between a point's result and its exports.
    if not (point.folder / "result.mat").exists():
        _save_point(result, point.folder, is_stored=True)
    for line in skipped_lines(result):
        print(f"{describe(point.overrides)}\n  {line}")


def _finish_folder(folder: Path, resuming: ResumingLauncher) -> None:
    """Write the merged files and the figures of the points that are stored there."""
    from otfsjax._cli.summary import net_gain_tables, required_table
    from otfsjax._cli.sweep_outputs import write_outputs

    done = {}
    for key, point in resuming.wanted.points.items():
        result = point.load_result() if point.sweep_dir == folder else None
        if result is not None:
            _finish_point(point, result)
            done[key] = result
    results = list(done.values())
    for line in [*required_table(results), *net_gain_tables(results)]:
        print(line)
    with warnings_as_lines():
        paths = write_outputs(folder, done, resuming.drawings, resuming.wanted.refused)
    print(f"\nSaved in {folder}:", *(path.name for path in paths), sep="\n  ")


def run_sweep(app: App, overrides: list[str], named: list[str]) -> bool:
    """Run a sweep, and say if every point was computed. The ``named`` overrides name its files."""
    sweeps = _named_sweeps(app, named) or [Sweep(name="", points=[{}])]
    config = _master_config(app, overrides)
    with as_refusals():
        folder = Path(config.hydra.sweep.dir).absolute()
    resuming = ResumingLauncher(app, config, sweeps)
    with _guard_folder(folder):
        _compute_missing(app, config, resuming)
    failures = resuming.wanted.refused
    sweep_dirs = [point.sweep_dir for point in resuming.wanted.points.values()] or [folder]
    try:
        for sweep_dir in dict.fromkeys(sweep_dirs):
            _finish_folder(sweep_dir, resuming)
    finally:
        if failures:
            print(f"\n{len(failures)} failed:\n{_report_failures(failures)}")
    return not failures
