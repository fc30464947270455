"""From command-line overrides to a composed config, with Hydra's errors put in our words."""

from functools import cache
from typing import Any

from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from hydra.types import RunMode
from hydra.version import setbase
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from otfsjax._checks import SettingError, one_of, refusal, suggestion
from otfsjax._cli.resources import CONF

LIST_KEYS = {"snr_db": 1, "power_db": 1, "quantiles": 1, "scheme.taper": 1, "scheme.owner": 2}
_PATH_KEYS = ("file", "dir", "sweep")
_LAUNCHER_EXTRAS = {"joblib": "joblib", "submitit": "submitit", "slurm": "submitit"}


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def parse(override: str) -> Override:
    key, equals, value = override.partition("=")
    if not equals or override.startswith("~"):
        raise SettingError(f"{override}: write each setting as key=value, such as nu_max=600.")
    parser = OverridesParser.create()
    try:
        return parser.parse_override(override)
    except HydraException:
        # Brackets, accents and the like are at home in a path, but not in Hydra's grammar.
        if key.endswith(_PATH_KEYS):
            return parser.parse_override(f"{key}={quoted(value)}")
        reason = "it cannot be read. Write a list as 'key=[1,2]', and put odd text in quotes."
        raise refusal(key, value, reason) from None


def flattened(tree: dict[Any, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        is_branch = isinstance(value, dict) and value
        flat |= flattened(value, f"{prefix}{key}.") if is_branch else {f"{prefix}{key}": value}
    return flat


def _read(name: str) -> dict[str, Any]:
    tree: Any = OmegaConf.to_container(OmegaConf.load(CONF / f"{name}.yaml"))
    return tree


@cache
def default_settings() -> dict[str, Any]:
    tree = _read("config")
    return flattened({key: tree[key] for key in tree if key not in ("defaults", "hydra")})


@cache
def group_keys(group: str) -> dict[str, set[str]]:
    """The keys that each shipped option of a config group has."""
    names = sorted(path.stem for path in (CONF / group).glob("*.yaml"))
    return {name: set(flattened(_read(f"{group}/{name}"), f"{group}.")) for name in names}


def plain_settings(config: DictConfig) -> dict[str, Any]:
    """The config as a flat dictionary, once it is known to hold no unknown key."""
    try:
        keys: Any = [key for key in config if key != "hydra"]
        tree: Any = OmegaConf.to_container(OmegaConf.masked_copy(config, keys), resolve=True)
    except OmegaConfBaseException as error:
        raise SettingError(f"{error.full_key}: {str(error).splitlines()[0]}.") from None
    settings, known = flattened(tree), set(default_settings())
    elsewhere: dict[str, list[str]] = {}
    for group in ("scheme", "channel"):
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
        every = [*sorted(known | elsewhere.keys()), "scheme", "channel", "sweep"]
        ending = [name for name in every if name.lower().endswith(f".{key.lower()}")]
        hint = f" Did you mean {' or '.join(ending)}?" if ending else suggestion(key, every)
        raise refusal(key, settings[key], f"unknown key.{hint} --help lists them all.")
    return {**default_settings(), **settings}


class Composer:
    def __init__(self, config_name: str | None, config_dir: str | None) -> None:
        setbase("1.3")
        setup_globals()
        GlobalHydra.instance().clear()
        search_path = create_config_search_path(str(CONF))
        if config_dir:
            search_path.prepend("command-line", f"file://{config_dir}")
        self.config_name = config_name or "config"
        self.hydra = Hydra.create_main_hydra2("otfsjax", search_path)

    def normalised(self, override: str) -> str:
        """Make ``key=``, ``+key=`` and ``++key=`` mean the same. Unknown keys are refused later."""
        key, value = key_of(override), override.partition("=")[2]
        options = self.hydra.config_loader.get_group_options(key) if "." not in key else []
        if key in ("scheme", "channel", "hydra/launcher"):
            chosen = parse(override).value()
            extras = [extra for word, extra in _LAUNCHER_EXTRAS.items() if word in str(chosen)]
            if key == "hydra/launcher" and extras and not any(extras[0] in o for o in options):
                raise refusal(key, chosen, f"install otfsjax's {extras[0]} extra first.")
            return f"{key}={one_of(key, chosen, options)}"
        return override if options or key.startswith("hydra") else f"++{key}={value}"

    def compose(self, overrides: list[str], mode: RunMode = RunMode.RUN) -> DictConfig:
        try:
            return self.hydra.compose_config(self.config_name, overrides, run_mode=mode)
        except (HydraException, OmegaConfBaseException) as error:
            reason = " ".join(str(error).split("Config search path")[0].split())
            raise SettingError(f"{reason} (--help lists the keys.)") from None
