"""The config keys, gathered from the declarations: their defaults, their help, and their checks."""

import itertools
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeAlias, cast

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from otfsjax._base.checks import SettingError, choice, one_of, refusal, text
from otfsjax._base.grid import Grid
from otfsjax._base.settings import Setting, headed_groups, list_settings
from otfsjax._base.types import Options
from otfsjax._base.vocabulary import why_unknown_key
from otfsjax._cli.resources import CONF, shipped_sweeps
from otfsjax._readers import meanings
from otfsjax._readers.meanings import Meanings, check_meanings
from otfsjax._schemes import SCHEMES
from otfsjax._schemes.base import USERS
from otfsjax._tasks.registry import TASKS

# The options of these config groups bring further keys.
CONFIG_GROUPS = ("scheme", "channel")

AnySetting: TypeAlias = Setting[Any, Any]  # whatever it takes and gives

_USAGE = """otfsjax: which way of sharing an OTFS uplink carries the most bits?

  otfsjax +scheme=iddma nu_max=600                one run
  otfsjax -m scheme=iddma,itfma nu_max=0,600      every combination
  otfsjax +sweep=paper hydra.sweep.dir=out        a named sweep; run it again to resume
  otfsjax task=rank Q=6 snr_db=30                 rank every scheme
  otfsjax task=optimize objective=max_min 'power_db=[0,0,0,-10,-10,-20]'
  otfsjax task=errors modulation=16qam csi=pilot  bit error rates
  otfsjax task=errors scheme=otfs modulation=bpsk channel=rayleigh eb_n0_db=0:2:20
  otfsjax task=errors mcs=best csi=pilot          throughput with 5G NR's code
  otfsjax task=errors mcs=16 required.bler=0.1    the SNR that a BLER of 10% requires
  otfsjax task=rank metric=throughput candidates=all csi=pilot power_limit=peak snr_db=30
  otfsjax task=rank metric=required_snr payload_bits=64 power_limit=amplifier   net gains
  otfsjax task=papr scheme=dft_s_ofdm             peak power and the spectrum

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
        check_meanings,
        "with channel=paths, what the file's columns or arrays mean: {rx_name:draw,note:ignore}",
        key=meanings.KEY,
    )
    cache_dir: Setting[str, str] = Setting(
        "auto",
        text,
        "folder for kernels and set-ups: auto for the user's cache, or null for none",
    )


@cache
def sections() -> dict[str, list[AnySetting]]:
    """Every setting, under its heading."""
    of_schemes = [setting for kind in SCHEMES.values() for setting in list_settings(kind).values()]
    headed = {
        "The command": list(list_settings(Command).values()),
        "The scheme": list(dict.fromkeys([USERS, *of_schemes])),
        "The grid": list(list_settings(Grid).values()),
    }
    for task in TASKS.values():  # in this order, the groups that all tasks share come first
        headed |= headed_groups(task.keywords)
    return headed


def _wrap_row(key: str, words: str) -> str:
    return textwrap.fill(words, 98, initial_indent=f"  {key:15}  ", subsequent_indent=" " * 19)


def _help_row(setting: AnySetting) -> str:
    return _wrap_row(
        setting.key, f"{setting.meaning}{setting.shown_unit} [{setting.shown_default}]"
    )


def help_text() -> str:
    lines = [""]
    for title, settings in sections().items():
        rows = [_help_row(setting) for setting in settings if setting.key]
        if rows:
            lines += ["", title, *rows]
    sweeps = _wrap_row("", ", ".join(shipped_sweeps()))
    return _USAGE.format(keys="\n".join(lines), sweeps=sweeps)


@cache
def default_settings() -> Options:
    """What conf/config.yaml holds. A default that depends on other settings is null there."""
    defaults = {}
    for setting in itertools.chain(*sections().values()):
        group = setting.key.partition(".")[0]
        if setting.key and group not in CONFIG_GROUPS:
            defaults[setting.key] = None if setting.unset else setting.plain_default
    return defaults


def _flatten(tree: Options, prefix: str = "") -> Options:
    flat: Options = {}
    for name, value in tree.items():
        key = f"{prefix}{name}"
        if isinstance(value, dict) and value and key != meanings.KEY:
            flat |= _flatten(value, f"{key}.")
        else:
            flat[key] = value
    return flat


@cache
def group_keys(group: str) -> dict[str, set[str]]:
    """The keys that each shipped option of a config group has."""
    keys = {}
    for file in sorted((CONF / group).glob("*.yaml")):
        tree = cast(Options, OmegaConf.to_container(OmegaConf.load(file)))
        keys[file.stem] = set(_flatten(tree, f"{group}."))
    return keys


def _resolve(config: DictConfig) -> Options:
    """The config without Hydra's part, and with its interpolations resolved."""
    try:
        keys = cast(list[str], [key for key in config if key != "hydra"])
        settings = OmegaConf.masked_copy(config, keys)
        return cast(Options, OmegaConf.to_container(settings, resolve=True))
    except OmegaConfBaseException as error:
        raise SettingError(f"{error.full_key}: {str(error).splitlines()[0]}.") from None


def _known_keys(given: Options) -> set[str]:
    """The keys that exist with the chosen option of each config group."""
    known = set(default_settings())
    for group in CONFIG_GROUPS:
        by_name = group_keys(group)
        chosen = one_of(group, given.get(f"{group}.name"), by_name)
        known |= by_name[chosen]
    return known


def _why_no_key(key: str) -> str:
    """The reason for refusing a key that no option of any config group has."""
    keys = set(default_settings())
    for group in CONFIG_GROUPS:
        keys.update(*group_keys(group).values())
    every = [*sorted(keys), *CONFIG_GROUPS, "sweep"]
    same_ending = [name for name in every if name.lower().endswith(f".{key.lower()}")]
    if same_ending:
        return f"unknown key. Did you mean {' or '.join(same_ending)}?"
    return why_unknown_key(key, every)


def _why_unknown(key: str, given: Options) -> str:
    for group in CONFIG_GROUPS:
        owners = [name for name, keys in group_keys(group).items() if key in keys]
        if owners:
            chosen = given[f"{group}.name"]
            others = " or ".join(owners)
            return f"{group}={chosen} has no such key. Leave it out, or use {group}={others}."
    return f"{_why_no_key(key)} --help lists the keys."


def plain_settings(config: DictConfig) -> Options:
    """The config as a flat dictionary, once it is known to hold no unknown key."""
    given = _flatten(_resolve(config))
    unknown = given.keys() - _known_keys(given)
    if unknown:
        key = min(unknown)
        raise refusal(key, given[key], _why_unknown(key, given))
    return default_settings() | given
