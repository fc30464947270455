"""The ``otfsjax`` command."""

import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from hydra._internal.utils import get_args_parser
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from otfsjax._checks import SettingError, refusal
from otfsjax._cli.composer import Composer, key_of, parse, plain_settings
from otfsjax._cli.process import computing, terminate_as_interrupt, tolerate_any_text
from otfsjax._cli.resources import shipped_sweeps
from otfsjax._cli.tasks import problem_of, solve
from otfsjax._version import __version__

FAILED, REFUSED, INTERRUPTED = 1, 2, 130


def _reported(action: Callable[[], int]) -> int:
    """Turn an expected failure into one line and an exit status."""
    try:
        return action()
    except (SettingError, FloatingPointError, OSError, MemoryError) as error:
        print(f"error: {error}", file=sys.stderr)
        return REFUSED if isinstance(error, SettingError) else FAILED


def _run_once(composer: Composer, typed: list[str], show: Namespace) -> int:
    for override in map(parse, typed):
        key, value = override.key_or_group, str(override.input_line).partition("=")[2]
        if override.is_sweep_override():
            raise refusal(key, value, f"add -m to sweep, or write a list as '{key}=[{value}]'.")
        if not show.cfg and key.startswith(("hydra.sweep.", "hydra/launcher", "hydra.launcher.")):
            raise refusal(key, value, "only a sweep uses it. Add -m, or set hydra.run.dir.")
    overrides = [composer.normalised(override) for override in typed]
    settings = plain_settings(composer.compose(overrides))
    if show.cfg:
        composer.hydra.show_cfg(
            composer.config_name, overrides, show.cfg, show.package, show.resolve
        )
        return 0
    if show.info:
        composer.hydra.show_info(show.info, composer.config_name, overrides)
        return 0
    problem, start = problem_of(settings, list(map(key_of, overrides))), Path.cwd()

    def compute() -> int:
        with computing(settings["cache_dir"]):
            from otfsjax._cli.summary import summary
            from otfsjax._results.files import save

            result = solve(problem)
            print(summary(result), flush=True)
            paths = save(result, HydraConfig.get().runtime.output_dir)
        shown = [path.relative_to(start) if path.is_relative_to(start) else path for path in paths]
        print("\nSaved:", *shown, sep="\n  ")
        return INTERRUPTED if result.attrs.get("partial") else 0

    def task(_: DictConfig) -> int:
        # Reported here, or Hydra would put a line of its own before the message.
        return _reported(compute)

    return composer.hydra.run(composer.config_name, task, overrides).return_value


def _dispatch(arguments: list[str]) -> int:
    parser = get_args_parser()
    if "--version" in arguments:
        print(f"otfsjax {__version__}")
        return 0
    flags = parser.parse_intermixed_args(arguments)
    if flags.help:
        text = Path(__file__).with_name("help.txt").read_text(encoding="utf-8")
        print(text.format(sweeps=("\n" + " " * 21).join(["", *shipped_sweeps()])))
        return 0
    for flag in ("config_path", "shell_completion", "experimental_rerun"):
        if getattr(flags, flag):
            raise SettingError(f"--{flag.replace('_', '-')} is not supported. See --help.")
    if flags.config_dir and not Path(flags.config_dir).is_dir():
        raise refusal("--config-dir", flags.config_dir, "there is no such folder. Check the path.")
    config_dir = str(Path(flags.config_dir).absolute()) if flags.config_dir else None
    composer = Composer(flags.config_name, config_dir)
    if flags.hydra_help:
        composer.hydra.hydra_help(composer.config_name, parser, flags)
        return 0
    typed = [str(parse(override).input_line) for override in flags.overrides]
    is_sweep = flags.multirun or "sweep" in map(key_of, typed) or "hydra.mode=MULTIRUN" in typed
    if not is_sweep:
        return _run_once(composer, typed, flags)
    if flags.cfg or flags.info:
        raise SettingError("--cfg and --info show one run. Leave out -m and sweep.")
    from otfsjax._cli.sweep import run_sweep

    return 0 if run_sweep(composer, typed, flags.multirun, config_dir) else FAILED


def main(arguments: list[str] | None = None) -> int:
    """The exit status is 0 only when every requested point was computed."""
    tolerate_any_text()
    try:
        with terminate_as_interrupt():
            return _reported(lambda: _dispatch(sys.argv[1:] if arguments is None else arguments))
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
