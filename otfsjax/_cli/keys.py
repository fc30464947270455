"""The config keys, gathered from the declarations: their defaults, their help, and their checks."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from otfsjax._base.checks import SettingError, choice, one_of, refusal, suggestion, text
from otfsjax._base.grid import Grid
from otfsjax._base.settings import Group, Setting, declared
from otfsjax._cli.resources import CONF, shipped_sweeps
from otfsjax._readers import meanings
from otfsjax._readers.meanings import Meanings, checked_meanings
from otfsjax._schemes import SCHEMES
from otfsjax._schemes.base import USERS
from otfsjax._tasks.registry import TASKS

# The options of these config groups bring keys of their own.
CONFIG_GROUPS = ("scheme", "channel")

_USAGE = """otfsjax: which way of sharing an OTFS uplink carries the most bits?

  otfsjax +scheme=iddma nu_max=600                one run
  otfsjax -m scheme=iddma,itfma nu_max=0,600      every combination
  otfsjax +sweep=paper hydra.sweep.dir=out        a named sweep; run it again to resume
  otfsjax task=rank Q=6 snr_db=30                 rank every scheme
  otfsjax task=optimize objective=max_min 'power_db=[0,0,0,-10,-10,-20]'
  otfsjax task=errors modulation=16qam csi=pilot  bit error rates

Defaults are in brackets.{keys}

Sweeps and folders
  sweep            a YAML file of your own, or one of:
{sweeps}
  hydra.run.dir    folder of a run [outputs/DATE/TIME]
  hydra.sweep.dir  folder of a sweep [multirun/DATE/TIME]
  hydra/launcher   joblib, submitit_local, submitit_slurm or slurm_gpu [one point at a time]

--cfg job prints the composed settings, --version the version, --hydra-help Hydra's own flags."""


@dataclass(frozen=True, kw_only=True)
class Command:
    task: Setting[str, str] = Setting("simulate", choice(TASKS), " or ".join(TASKS))
    scheme: Setting[str, str] = Setting("iddma", choice(SCHEMES), ", ".join(SCHEMES))
    file: Setting[str, str | None] = Setting(
        None,
        text,
        "with channel=file, a table such as delay_ns,power_db; with channel=paths, the draws",
        key="channel.file",
    )
    columns: Setting[Mapping[str | int, str], Meanings | None] = Setting(
        None,
        checked_meanings,
        "with channel=paths, what the file's columns or arrays mean: {rx_name:draw,note:ignore}",
        key=meanings.KEY,
    )
    cache_dir: Setting[str, str] = Setting(
        "auto", text, "folder for compiled code: auto for the user's cache, or null for none"
    )


def _groups() -> list[type]:
    """In the order of the tasks' keywords, so those that all tasks share come first."""
    bases = [base for task in TASKS.values() for base in reversed(task.keywords.__mro__)]
    return [base for base in dict.fromkeys(bases) if Group in base.__bases__]


@cache
def sections() -> dict[str, list[Setting]]:
    """Every setting, under its heading."""
    of_schemes = [setting for kind in SCHEMES.values() for setting in declared(kind).values()]
    return {
        "The command": list(declared(Command).values()),
        "The scheme": list(dict.fromkeys([USERS, *of_schemes])),
        "The grid": list(declared(Grid).values()),
    } | {str(group.__doc__): list(declared(group).values()) for group in _groups()}


def shown_default(setting: Setting) -> str:
    default = list(setting.default) if isinstance(setting.default, tuple) else setting.default
    return setting.unset or ("none" if default in (None, ...) else str(default).removesuffix(".0"))


def help_text() -> str:
    def wrapped(key: str, words: str) -> str:
        return textwrap.fill(words, 98, initial_indent=f"  {key:15}  ", subsequent_indent=" " * 19)

    lines = []
    for title, settings in sections().items():
        rows = [
            wrapped(s.key, f"{s.meaning}{f' ({s.unit})' * bool(s.unit)} [{shown_default(s)}]")
            for s in settings
            if s.key
        ]
        lines += ["", title, *rows] if rows else []
    sweeps = wrapped("", ", ".join(shipped_sweeps()))
    return _USAGE.format(keys="\n".join(["", *lines]), sweeps=sweeps)


@cache
def default_settings() -> dict[str, Any]:
    """What conf/config.yaml holds. A default that depends on other settings is null there."""
    return {
        s.key: None if s.unset else list(s.default) if isinstance(s.default, tuple) else s.default
        for settings in sections().values()
        for s in settings
        if s.key and s.key.partition(".")[0] not in CONFIG_GROUPS
    }


def flattened(tree: dict[Any, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        is_branch = isinstance(value, dict) and value and f"{prefix}{key}" != meanings.KEY
        flat |= flattened(value, f"{prefix}{key}.") if is_branch else {f"{prefix}{key}": value}
    return flat


@cache
def group_keys(group: str) -> dict[str, set[str]]:
    """The keys that each shipped option of a config group has."""
    files = sorted((CONF / group).glob("*.yaml"))
    trees: dict[str, Any] = {f.stem: OmegaConf.to_container(OmegaConf.load(f)) for f in files}
    return {name: set(flattened(tree, f"{group}.")) for name, tree in trees.items()}


def plain_settings(config: DictConfig) -> dict[str, Any]:
    """The config as a flat dictionary, once it is known to hold no unknown key."""
    try:
        keys: Any = [key for key in config if key != "hydra"]
        tree: Any = OmegaConf.to_container(OmegaConf.masked_copy(config, keys), resolve=True)
    except OmegaConfBaseException as error:
        raise SettingError(f"{error.full_key}: {str(error).splitlines()[0]}.") from None
    settings, known = flattened(tree), set(default_settings())
    elsewhere: dict[str, list[str]] = {}
    for group in CONFIG_GROUPS:
        options = group_keys(group)
        known |= options[one_of(group, settings.get(f"{group}.name"), options)]
        for name, keys in options.items():
            for key in keys:
                elsewhere[key] = [*elsewhere.get(key, []), name]
    for key in sorted(settings.keys() - known):
        if key in elsewhere:
            group = key.partition(".")[0]
            reason = (
                f"{group}={settings[f'{group}.name']} has no such key. Leave it out, or use "
                f"{group}={' or '.join(elsewhere[key])}."
            )
            raise refusal(key, settings[key], reason)
        every = [*sorted(known | elsewhere.keys()), *CONFIG_GROUPS, "sweep"]
        ending = [name for name in every if name.lower().endswith(f".{key.lower()}")]
        hint = f" Did you mean {' or '.join(ending)}?" if ending else suggestion(key, every)
        raise refusal(key, settings[key], f"unknown key.{hint} --help lists them all.")
    return {**default_settings(), **settings}
