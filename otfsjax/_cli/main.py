"""The ``otfsjax`` command."""

import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from otfsjax._base.checks import SettingError, refusal
from otfsjax._cli.clusters import requeued_on_warning
from otfsjax._cli.hydra_app import App, argument_parser, as_refusals, key_of, unresolved
from otfsjax._cli.jobs import job_of, result_of, with_checkpoints
from otfsjax._cli.keys import help_text, plain_settings
from otfsjax._cli.painter import Painter
from otfsjax._cli.process import (
    computing,
    terminate_as_interrupt,
    tolerate_any_text,
    warnings_as_lines,
)
from otfsjax._tasks.job import Job
from otfsjax._version import __version__

FAILED, REFUSED, INTERRUPTED = 1, 2, 130


def _reported(action: Callable[[], int]) -> int:
    """Turn an expected failure into one line and an exit status."""
    try:
        return action()
    except (SettingError, FloatingPointError, OSError, MemoryError) as error:
        print(f"error: {error}", file=sys.stderr)
        return REFUSED if isinstance(error, SettingError) else FAILED


def _stored(result: Any, folder: Path, job: Job, painter: Painter) -> list[Path]:
    """Print the result and save it. Neither step can make the other fail."""
    from otfsjax._cli.summary import summary
    from otfsjax._results.files import ExportError, store, write_netcdf

    try:
        painter.begin(result)
        return store(result, folder, painter.figures)
    except ExportError:
        raise
    except OSError as error:
        rescue = "Make room, and run the same command again."
        with suppress(OSError):
            write_netcdf(result, spare := Path(tempfile.mkdtemp(prefix="otfsjax-"), "result.nc"))
            rescue = f"The result is in {spare}."
        raise OSError(f"{folder} cannot be written ({error}). {rescue}") from None
    finally:
        print(summary(result, job.scenario.understood()), flush=True)


def _run_once(app: App, overrides: list[str]) -> int:
    for override in overrides:
        key, value = key_of(override), override.partition("=")[2]
        if key.startswith(("hydra.sweep.", "hydra.sweeper.", "hydra/launcher", "hydra.launcher.")):
            raise refusal(key, value, "only a sweep uses it. Add -m, or set hydra.run.dir.")
    config = app.compose(overrides)
    with as_refusals():
        folder = Path(config.hydra.run.dir).absolute()
    settings = with_checkpoints(
        plain_settings(config), folder, str(unresolved(config.hydra.run)["dir"])
    )
    with warnings_as_lines():
        job, start = job_of(settings, list(map(key_of, overrides))), Path.cwd()

    def compute() -> int:
        checkpoints = job.checkpoints()
        with (
            Painter() as painter,
            requeued_on_warning(),
            computing(settings["cache_dir"]),
            checkpoints,
        ):
            result = result_of(job, checkpoints)
            paths = _stored(result, Path(HydraConfig.get().runtime.output_dir), job, painter)
        shown = [path.relative_to(start) if path.is_relative_to(start) else path for path in paths]
        print("\nSaved:", *shown, sep="\n  ")
        return INTERRUPTED if result.attrs.get("partial") else 0

    def task(_: DictConfig) -> int:
        # Reported here, or Hydra would put a line of its own before the message.
        return _reported(compute)

    return app.hydra.run(app.config_name, task, overrides).return_value


def _dispatch(arguments: list[str]) -> int:
    if "--version" in arguments:
        print(f"otfsjax {__version__}")
        return 0
    parser = argument_parser()
    flags = parser.parse_intermixed_args(arguments)
    if flags.help:
        print(help_text())
        return 0
    if flags.experimental_rerun:
        raise SettingError("--experimental-rerun would unpickle a file. Give the settings anew.")
    app = App(flags.config_name, flags.config_path, flags.config_dir)
    if flags.hydra_help:
        app.hydra.hydra_help(app.config_name, parser, flags)
        return 0
    if flags.shell_completion:
        app.hydra.shell_completion(app.config_name, flags.overrides)
        return 0
    named = [override for override in flags.overrides if key_of(override) == "sweep"]
    overrides = [app.normalised(override) for override in flags.overrides if override not in named]
    multirun = flags.multirun or app.hydra.get_mode(app.config_name, overrides) == RunMode.MULTIRUN
    for override in [] if multirun else overrides:
        if app.parse(override).is_sweep_override():
            key, value = key_of(override), override.partition("=")[2]
            raise refusal(key, value, f"add -m to sweep, or write a list as '{key}=[{value}]'.")
    if flags.cfg or flags.info:
        if flags.multirun or named:
            raise SettingError("--cfg and --info show one run. Leave out -m and sweep.")
        plain_settings(app.compose(overrides))
        if flags.cfg:
            app.hydra.show_cfg(app.config_name, overrides, flags.cfg, flags.package, flags.resolve)
        else:
            app.hydra.show_info(flags.info, app.config_name, overrides)
        return 0
    if not multirun and not named:
        return _run_once(app, overrides)
    from otfsjax._cli.sweep import run_sweep

    return 0 if run_sweep(app, overrides, named) else FAILED


def main(arguments: list[str] | None = None) -> int:
    """The exit status is 0 only when every requested point was computed."""
    tolerate_any_text()
    try:
        with terminate_as_interrupt():
            return _reported(lambda: _dispatch(sys.argv[1:] if arguments is None else arguments))
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
