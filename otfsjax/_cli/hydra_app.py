"""Hydra itself. This is the one file that touches ``hydra._internal``."""

import re
from argparse import ArgumentParser
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy, deepcopy
from functools import cache, partial
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar, cast

from hydra._internal.callbacks import Callbacks
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import ConfigRepository, IConfigRepository
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path, get_args_parser
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.default_element import ResultDefault
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.core.plugins import Plugins
from hydra.errors import HydraException
from hydra.plugins.config_source import ConfigResult
from hydra.plugins.launcher import Launcher
from hydra.types import HydraContext, RunMode, TaskFunction
from hydra.version import setbase
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from otfsjax._base.checks import SettingError, one_of, refusal
from otfsjax._base.types import Options
from otfsjax._cli.keys import CONFIG_GROUPS, default_settings
from otfsjax._cli.resources import CONF
from otfsjax._engine.floors import running_elsewhere

Config = TypeVar("Config")

MOST_CACHED_CONFIGS = 200  # of some 130 kB each
_PATH_KEYS = ("file", "dir", "folder", "sweep")
# A share or a drive, and then a lone backslash: a path as Windows writes it, with no escapes.
_WINDOWS_PATH = re.compile(r"(?<![^,])(\\\\[^\\/,]+|[A-Za-z]:)\\(?!\\)")
_LAUNCHER_EXTRAS = {"joblib": "joblib", "submitit": "submitit", "slurm": "submitit"}


class _LauncherHolder(Protocol):
    launcher: object  # whatever has a launcher's ``launch``


class _Cache(dict[str, Any]):
    """Configs that are slow to read or to merge, and quick to copy."""

    def copy_of(self, key: object, make: Callable[[], Config]) -> Config:
        name = repr(key)
        if name not in self:
            if len(self) >= MOST_CACHED_CONFIGS:
                return make()
            self[name] = make()
        return deepcopy(self[name])


_SHIPPED_FILES = _Cache()  # which do not change while a process runs


class _Repository(ConfigRepository):
    """A repository that reads each file once. Hydra's does so several times for each point."""

    def __init__(self, search_path: ConfigSearchPath, files: _Cache) -> None:
        super().__init__(search_path)
        self._files = files

    def load_config(self, config_path: str) -> ConfigResult | None:
        key = config_path, *(source.full_path() for source in self.sources)
        return self._files.copy_of(key, partial(super().load_config, config_path))

    def __deepcopy__(self, _: object) -> Self:
        return copy(self)  # Hydra may give the copy other sources, but changes none


class _Loader(ConfigLoaderImpl):
    """A loader that composes each config once. A sweep asks three times for each point's."""

    def __init__(self, search_path: ConfigSearchPath, files: _Cache) -> None:
        super().__init__(search_path)
        self.repository = _Repository(search_path, files)
        self._files = files
        self._configs = _Cache()

    def __getstate__(self) -> dict[str, object]:
        # A config records its process's folder and environment, so a worker composes it again.
        return vars(self) | {"_configs": _Cache()}

    def load_configuration(self, *arguments: Any, **options: Any) -> DictConfig:
        compose = partial(super().load_configuration, *arguments, **options)
        return self._configs.copy_of((arguments, options), compose)

    def _compose_config_from_defaults_list(
        self, defaults: list[ResultDefault], repo: IConfigRepository
    ) -> DictConfig:
        """The merged files, before any value is overridden."""
        chosen = [(default.config_path, default.package, default.primary) for default in defaults]
        key = chosen, *(source.full_path() for source in repo.get_sources())
        merge = partial(super()._compose_config_from_defaults_list, defaults, repo)
        return self._files.copy_of(key, merge)


def quote(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def _escape_backslashes(path: str) -> str:
    """Double the backslashes of a Windows path that Hydra would take for escapes."""
    if not _WINDOWS_PATH.search(path):
        return path
    path = _WINDOWS_PATH.sub(lambda start: start[0].replace(2 * "\\", 4 * "\\"), path)
    return re.sub(r"(?<!\\)\\(?=\$\{)", lambda _: 4 * "\\", path)


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def keys_of(overrides: Iterable[str]) -> list[str]:
    return [key_of(override) for override in overrides]


def value_of(override: str) -> str:
    return override.partition("=")[2]


def unresolved_mapping(node: DictConfig) -> Options:
    """A mapping of the config, with its interpolations as they were typed."""
    return cast(Options, OmegaConf.to_container(node, resolve=False))


def unresolved_overrides(node: Sequence[str]) -> list[str]:
    """One of Hydra's lists of overrides, with its interpolations as they were typed."""
    return cast(list[str], OmegaConf.to_container(node, resolve=False))


def argument_parser() -> ArgumentParser:
    """Hydra's parser, built without Python 3.14's check of help texts, which one of them fails."""
    ArgumentParser._check_help = lambda *_: None  # type: ignore[attr-defined]
    try:
        return get_args_parser()
    finally:
        del ArgumentParser._check_help  # type: ignore[attr-defined]  # its base's shows again


@contextmanager
def as_refusals() -> Iterator[None]:
    """Turn Hydra's complaints about a config into refusals of one line."""
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        complaint = str(error).partition("Config search path")[0]
        reason = " ".join(complaint.split())
        raise SettingError(f"{reason} (--help lists the keys.)") from None


def _check_launcher_is_installed(value: str, installed: list[str]) -> None:
    extras = [extra for word, extra in _LAUNCHER_EXTRAS.items() if word in value]
    if extras and not any(extras[0] in launcher for launcher in installed):
        raise refusal("hydra/launcher", value, f"install otfsjax's {extras[0]} extra first.")


def _check_choices(key: str, parsed: Override, choices: list[str]) -> None:
    if parsed.is_sweep_override():
        for chosen in parsed.sweep_string_iterator():
            one_of(key, chosen, choices)
    else:
        one_of(key, parsed.value(), choices)


def _run_here(function: TaskFunction, config: DictConfig) -> object:
    with running_elsewhere(False):
        return function(config)


class App:
    """The Hydra application. Configs in the ``folders`` come before the shipped ones."""

    def __init__(self, config_name: str | None = None, *folders: str | None) -> None:
        setbase("1.3")
        GlobalHydra.instance().clear()
        search_path = create_config_search_path(str(CONF))
        self.folders = [Path(folder).absolute() for folder in folders if folder]
        for folder in self.folders:
            if not folder.is_dir():
                raise refusal("--config-dir", folder, "there is no such folder. Check the path.")
            search_path.prepend("command-line", f"file://{folder}")
        self.config_name = config_name or "config"
        self.hydra = Hydra.create_main_hydra2("otfsjax", search_path)
        loader = _Loader(search_path, _Cache() if self.folders else _SHIPPED_FILES)
        self.hydra.config_loader = loader
        self._group_options = cache(loader.get_group_options)

    def parse(self, override: str) -> Override:
        key, equals, value = override.partition("=")
        if not equals and not override.startswith("~"):
            raise SettingError(f"{override}: write each setting as key=value, such as nu_max=600.")
        parser = OverridesParser.create(self.hydra.config_loader)
        if key.endswith(_PATH_KEYS):
            override = key + equals + _escape_backslashes(value)
        try:
            return parser.parse_overrides([override])[0]
        except HydraException:
            # Brackets, accents and the like are at home in a path, but not in Hydra's grammar.
            if key.endswith(_PATH_KEYS):
                return parser.parse_overrides([f"{key}={quote(value)}"])[0]
            reason = "it cannot be read. Write a list as 'key=[1,2]', and put odd text in quotes."
            raise refusal(key, value, reason) from None

    def normalise(self, override: str) -> str:
        """Make ``key=``, ``+key=`` and ``++key=`` mean the same. Unknown keys are refused later."""
        parsed = self.parse(override)
        key = key_of(override)
        line = str(parsed.input_line)
        value = value_of(line)
        choices = [] if "." in key else self._group_options(key)
        if parsed.is_delete():
            return line
        if key == "hydra/launcher":
            _check_launcher_is_installed(value, choices)
        if key in (*CONFIG_GROUPS, "hydra/launcher"):
            _check_choices(key, parsed, choices)
            return f"{key}={value}"
        if choices or key.startswith("hydra") or "@" in key:
            return line
        is_there = self.config_name == "config" and key in default_settings()
        return f"{key}={value}" if is_there else f"++{key}={value}"

    def compose(self, overrides: list[str], mode: RunMode = RunMode.RUN) -> DictConfig:
        with as_refusals():
            config = self.hydra.compose_config(self.config_name, overrides, run_mode=mode)
        HydraConfig.instance().set_config(deepcopy(config))  # which would freeze the original
        return config

    def point_config(self, master: DictConfig, overrides: list[str]) -> DictConfig:
        with as_refusals():
            return self.hydra.config_loader.load_sweep_config(master, overrides)

    def multirun(
        self, config: DictConfig, function: TaskFunction, wrap: Callable[[Launcher], object]
    ) -> None:
        """Run Hydra's sweeper, with what ``wrap`` makes of its launcher in that one's place."""
        callbacks = Callbacks(config)
        callbacks.on_multirun_start(config=config, config_name=self.config_name)
        context = HydraContext(self.hydra.config_loader, callbacks)
        # The sweep checks points that are stored already, or that a larger machine will run.
        with as_refusals(), running_elsewhere(True):
            sweeper = Plugins.instance().instantiate_sweeper(
                config=config, hydra_context=context, task_function=partial(_run_here, function)
            )
            # Optuna's and Nevergrad's sweepers keep their launcher one level down.
            holder = cast(_LauncherHolder, getattr(sweeper, "sweeper", sweeper))
            holder.launcher = wrap(cast(Launcher, holder.launcher))
            sweeper.sweep(arguments=unresolved_overrides(config.hydra.overrides.task))
        callbacks.on_multirun_end(config=config, config_name=self.config_name)
