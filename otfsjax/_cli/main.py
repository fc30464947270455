"""The ``otfsjax`` command."""

import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from otfsjax._base.checks import SettingError, refusal
from otfsjax._cli.clusters import requeue_on_warning
from otfsjax._cli.hydra_app import (
    App,
    argument_parser,
    as_refusals,
    key_of,
    keys_of,
    unresolved_mapping,
    value_of,
)
from otfsjax._cli.jobs import job_of, result_of, with_checkpoints
from otfsjax._cli.keys import help_text, plain_settings
from otfsjax._cli.painter import painting
from otfsjax._cli.process import (
    computing,
    terminate_as_interrupt,
    tolerate_any_text,
    warnings_as_lines,
)
from otfsjax._tasks.job import Job
from otfsjax._version import __version__

if TYPE_CHECKING:
    import xarray as xr

    from otfsjax._results.files import Paint

FAILED = 1
REFUSED = 2
INTERRUPTED = 130
_SWEEP_KEYS = ("hydra.sweep.", "hydra.sweeper.", "hydra/launcher", "hydra.launcher.")


def _report_errors(action: Callable[[], int]) -> int:
    """Turn an expected failure into one line and an exit status."""
    try:
        return action()
    except (SettingError, FloatingPointError, OSError, MemoryError) as error:
        print(f"error: {error}", file=sys.stderr)
        return REFUSED if isinstance(error, SettingError) else FAILED


def _store_and_print(result: "xr.Dataset", folder: Path, job: Job, paint: "Paint") -> list[Path]:
    """Print the result and save it. Neither step can make the other fail."""
    from otfsjax._cli.summary import summary
    from otfsjax._results.files import ExportError, WriterError, store, write_netcdf

    try:
        return store(result, folder, paint=paint)
    except ExportError:
        raise
    except WriterError as error:
        raise OSError(str(error)) from None
    except OSError as error:
        rescue = "Make room, and run the same command again."
        with suppress(OSError):
            spare = Path(tempfile.mkdtemp(prefix="otfsjax-"), "result.nc")
            write_netcdf(result, spare)
            rescue = f"The result is in {spare}."
        raise OSError(f"{folder} cannot be written ({error}). {rescue}") from None
    finally:
        print(summary(result, job.describe_inputs()), flush=True)


def _refuse_sweep_keys(overrides: list[str]) -> None:
    for override in overrides:
        key = key_of(override)
        if key.startswith(_SWEEP_KEYS):
            reason = "only a sweep uses it. Add -m, or set hydra.run.dir."
            raise refusal(key, value_of(override), reason)


def _refuse_swept_values(app: App, overrides: list[str]) -> None:
    for override in overrides:
        if app.parse(override).is_sweep_override():
            key = key_of(override)
            value = value_of(override)
            raise refusal(key, value, f"add -m to sweep, or write a list as '{key}=[{value}]'.")


def _print_saved(paths: list[Path], start: Path) -> None:
    shown = [path.relative_to(start) if path.is_relative_to(start) else path for path in paths]
    print("\nSaved:", *shown, sep="\n  ")


def _run_once(app: App, overrides: list[str]) -> int:
    _refuse_sweep_keys(overrides)
    config = app.compose(overrides)
    with as_refusals():
        folder = Path(config.hydra.run.dir).absolute()
    template = str(unresolved_mapping(config.hydra.run)["dir"])
    settings = with_checkpoints(plain_settings(config), folder, template)
    with warnings_as_lines():
        job = job_of(settings, keys_of(overrides))
    start = Path.cwd()  # Hydra may change it

    def compute() -> int:
        checkpoints = job.checkpoints()
        with (
            requeue_on_warning(),
            painting() as paint,
            computing(settings["cache_dir"]),
            checkpoints,
        ):
            result = result_of(job, checkpoints)
            paths = _store_and_print(result, Path(HydraConfig.get().runtime.output_dir), job, paint)
        _print_saved(paths, start)
        return INTERRUPTED if result.attrs.get("partial") else 0

    def hydra_job(_: DictConfig) -> int:
        # Reported here, or Hydra would put another line before the message.
        return _report_errors(compute)

    return app.hydra.run(app.config_name, hydra_job, overrides).return_value


def _show_config(app: App, flags: Namespace, overrides: list[str]) -> None:
    plain_settings(app.compose(overrides))  # refuses unknown keys
    if flags.cfg:
        app.hydra.show_cfg(app.config_name, overrides, flags.cfg, flags.package, flags.resolve)
    else:
        app.hydra.show_info(flags.info, app.config_name, overrides)


def _run_or_show(app: App, flags: Namespace) -> int:
    named = [override for override in flags.overrides if key_of(override) == "sweep"]
    overrides = [app.normalise(override) for override in flags.overrides if override not in named]
    multirun = flags.multirun or app.hydra.get_mode(app.config_name, overrides) == RunMode.MULTIRUN
    if not multirun:
        _refuse_swept_values(app, overrides)
    if flags.cfg or flags.info:
        if flags.multirun or named:
            raise SettingError("--cfg and --info show one run. Leave out -m and sweep.")
        _show_config(app, flags, overrides)
        return 0
    if not multirun and not named:
        return _run_once(app, overrides)
    from otfsjax._cli.sweep import run_sweep

    return 0 if run_sweep(app, overrides, named) else FAILED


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
    return _run_or_show(app, flags)


def main(arguments: list[str] | None = None) -> int:
    """Run the command. Its exit status is 0 only when every requested point was computed."""
    tolerate_any_text()
    words = sys.argv[1:] if arguments is None else arguments
    try:
        with terminate_as_interrupt():
            return _report_errors(lambda: _dispatch(words))
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
