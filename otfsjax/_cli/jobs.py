"""From the config's keys to the job that they describe, and from there to its result.

``given`` holds a value for every config key, and ``overridden`` the keys that the user typed.
"""

import re
from pathlib import Path
from typing import TYPE_CHECKING

from otfsjax._base.checks import SettingError, refusal
from otfsjax._base.grid import Grid
from otfsjax._base.settings import list_settings, pick_group, without
from otfsjax._base.types import Options
from otfsjax._cli.keys import Command, default_settings
from otfsjax._cli.process import local_cache_dir, quick_imports
from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._scenario.fading import Fading, FileName
from otfsjax._scenario.given_draws import GivenDraws, users_of
from otfsjax._scenario.sampling import Sampling
from otfsjax._schemes import SCHEMES, Scheme, users_implied_by
from otfsjax._schemes.base import USERS
from otfsjax._tasks.job import Job
from otfsjax._tasks.rank.field import Field
from otfsjax._tasks.registry import TASKS, load_run

if TYPE_CHECKING:
    import xarray as xr


def scheme_of(given: Options, grid: Grid) -> Scheme:
    keys = {
        key.removeprefix("scheme."): value
        for key, value in given.items()
        if key.startswith("scheme.")
    }
    Q = None if given["Q"] is None else USERS.checked(given["Q"])
    family = SCHEMES[keys.pop("name")]
    return family._from_keys(Q, grid, **keys)


def _changed_keys(given: Options) -> list[str]:
    return [key for key, default in default_settings().items() if given[key] != default]


def _scheme_keys(overridden: list[str]) -> list[str]:
    return [key for key in overridden if key.partition(".")[0] == "scheme"]


def _is_candidate(given: Options, overridden: list[str]) -> bool:
    """Whether the user set up a scheme and listed it too, so that it stands for its family."""
    if "candidates" not in _changed_keys(given):
        return False
    is_listed = given["scheme.name"] in pick_group(Field, given).candidates
    return is_listed and bool(_scheme_keys(overridden))


def _takes_scheme(kind: type[Job]) -> bool:
    return "scheme" in kind.keywords.__annotations__


def _takes_channel(kind: type[Job]) -> bool:
    return issubclass(kind.keywords, Fading)


def _uses(kind: type[Job], key: str) -> bool:
    if key.startswith("scheme") and _takes_scheme(kind):
        return True
    if key.startswith("channel"):
        return _takes_channel(kind)
    return any(setting.key == key for setting in list_settings(kind.keywords).values())


def _refuse_unused(task: str, given: Options, overridden: list[str]) -> None:
    keys = _changed_keys(given)
    if given["channel.name"] != list_settings(Fading)["channel"].default or "channel" in overridden:
        keys.append("channel")
    if given.get("channel.rays", 1) != 1:  # the default channel has this key too
        keys.append("channel.rays")
    is_ranked = _is_candidate(given, overridden) and task == "rank"
    if not is_ranked:
        keys += _scheme_keys(overridden)
    for key in keys:
        tasks = [name for name, kind in TASKS.items() if _uses(kind, key)]
        if tasks and task not in tasks:
            # A ranking takes the keys of other tasks, so it is named last.
            others = " or ".join(sorted(tasks, key=lambda name: name == "rank"))
            reason = f"task={task} does not use it. Leave it out. It is for task={others}."
            if task == "rank" and key.startswith("scheme"):
                reason += f" To rank this scheme, list it: 'candidates=[{given['scheme.name']}]'."
            raise refusal(key, given.get(key, given.get(f"{key}.name")), reason)


def _channel_file(given: Options) -> str:
    file = given.get("channel.file")
    if file is None:
        raise SettingError(
            f"channel={given['channel.name']} needs channel.file, such as channel.file=mine.csv."
        )
    return file


def _with_given_draws(keywords: Options, given: Options, overridden: list[str]) -> Options:
    """The keywords with a file's draws in place of the random channel and its defaults."""
    file = _channel_file(given)
    columns = Command(columns=given["channel.columns"]).columns
    of_random_channel = {*list_settings(Fading), *list_settings(Sampling), "estimator"}
    chosen = {*overridden, *_changed_keys(given)}
    replaced = (of_random_channel - chosen) | {"channel"}
    return without(keywords, *replaced) | {"paths": GivenDraws.of(str(file), columns)}


def _keywords(kind: type[Job], given: Options, overridden: list[str]) -> Options:
    """The config as the keywords of the task's public function."""
    keywords = {
        name: given.get(setting.key) for name, setting in list_settings(kind.keywords).items()
    }
    keywords["cache_dir"] = local_cache_dir(given["cache_dir"])
    for name in ("energy", "guard", "slots"):  # a layout without one refuses even its default
        if f"pilot.{name}" not in (*overridden, *_changed_keys(given)):
            keywords.pop(f"pilot_{name}", None)
    if not _takes_channel(kind):
        return keywords
    channel = given["channel.name"]
    if channel == "paths":
        return _with_given_draws(keywords, given, overridden)
    if channel == "file":
        return keywords | {"channel": FileName(_channel_file(given))}
    return keywords | {"channel": channel}


def job_of(given: Options, overridden: list[str]) -> Job:
    """The job that the config describes, with every setting checked. It imports no JAX."""
    task = Command(task=given["task"], cache_dir=given["cache_dir"]).task
    _refuse_unused(task, given, overridden)
    kind = TASKS[task]
    grid = pick_group(Grid, given)
    keywords = _keywords(kind, given, overridden)
    if given["channel.name"] == "paths" and not given["Q"]:
        given = given | {"Q": users_of(keywords)}
    if _takes_scheme(kind):
        return kind.of(scheme_of(given, grid), grid, **keywords)
    field = pick_group(Field, keywords)
    if given["Q"] is None:
        given = given | {"Q": users_implied_by(field.names)}
    if _is_candidate(given, overridden):
        scheme = scheme_of(given, grid)
        keywords["candidates"] = [scheme if own == scheme.name else own for own in field.candidates]
    return kind.of(given["Q"], grid, **keywords)


def _count_timed_folders(template: str) -> int:
    """How many folders at the end of a path's template change with the time."""
    now = re.search(r"\$\{now:[^}]*\}", template)
    if not now:
        return 0
    return 1 + template[now.start() :].count("/")


def with_checkpoints(given: Options, folder: Path, template: str) -> Options:
    """Put ``checkpoint_dir=auto`` in the output folder, above any part that holds the time."""
    if given["checkpoint_dir"] != "auto":
        return given
    levels_up = min(_count_timed_folders(template), len(folder.parents))
    stable = [folder, *folder.parents][levels_up]
    return given | {"checkpoint_dir": str(stable / "checkpoints")}


def result_of(job: Job, checkpoints: Checkpoints) -> "xr.Dataset":
    with quick_imports():
        run = load_run(job)
    return run(checkpoints)
