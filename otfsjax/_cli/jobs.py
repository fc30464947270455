"""From settings to the job that they describe, and from there to its result."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from otfsjax._base.checks import SettingError, refusal
from otfsjax._base.grid import Grid
from otfsjax._base.settings import declared, picked
from otfsjax._cli.keys import Command, default_settings
from otfsjax._cli.process import quick_imports
from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._scenario.fading import Fading, FileName
from otfsjax._scenario.own_draws import OwnDraws, users_of
from otfsjax._scenario.sampling import Sampling
from otfsjax._schemes import SCHEMES, Scheme
from otfsjax._schemes.base import USERS
from otfsjax._tasks.job import Job
from otfsjax._tasks.rank.job import Field
from otfsjax._tasks.registry import TASKS, loaded

if TYPE_CHECKING:
    import xarray as xr


def scheme_of(settings: dict[str, Any], grid: Grid) -> Scheme:
    keys = {k.removeprefix("scheme."): v for k, v in settings.items() if k.startswith("scheme.")}
    Q = None if settings["Q"] is None else USERS.checked(settings["Q"])
    return SCHEMES[keys.pop("name")]._from_keys(Q, grid, **keys)


def _changed(settings: dict[str, Any]) -> list[str]:
    return [key for key, default in default_settings().items() if settings[key] != default]


def _scheme_keys(overridden: list[str]) -> list[str]:
    return [key for key in overridden if key.partition(".")[0] == "scheme"]


def _is_candidate(settings: dict[str, Any], overridden: list[str]) -> bool:
    """Whether the user set up a scheme and listed it too, so that it stands for its family."""
    is_listed = (
        "candidates" in _changed(settings)
        and settings["scheme.name"] in picked(Field, settings).candidates
    )
    return is_listed and bool(_scheme_keys(overridden))


def _refuse_unused(task: str, settings: dict[str, Any], overridden: list[str]) -> None:
    of_scheme = (
        [] if _is_candidate(settings, overridden) and task == "rank" else _scheme_keys(overridden)
    )
    for key in [*_changed(settings), *of_scheme]:
        users = [
            name
            for name, other in TASKS.items()
            if key in (setting.key for setting in declared(other.keywords).values())
            or (key.startswith("scheme") and "scheme" in other.keywords.__annotations__)
        ]
        if users and task not in users:
            reason = (
                f"task={task} does not use it. Leave it out. It is for task={' or '.join(users)}."
            )
            raise refusal(key, settings.get(key, settings["scheme.name"]), reason)


def job_of(settings: dict[str, Any], overridden: list[str]) -> Job:
    """Checks every setting, and imports no JAX."""
    name = Command(task=settings["task"], cache_dir=settings["cache_dir"]).task
    _refuse_unused(name, settings, overridden)
    task, grid = TASKS[name], picked(Grid, settings)
    options = {name: settings.get(s.key) for name, s in declared(task.keywords).items()}
    options["channel"], file = settings["channel.name"], settings.get("channel.file")
    if options["channel"] in ("file", "paths") and file is None:
        raise SettingError(
            f"channel={options['channel']} needs channel.file, such as channel.file=mine.csv."
        )
    if options["channel"] == "file":
        options["channel"] = FileName(file)
    elif options["channel"] == "paths":
        # The config's defaults describe the random channel, which the file replaces.
        chosen = {*overridden, *_changed(settings)}
        drawn = {*declared(Fading), *declared(Sampling), "estimator"} - chosen | {"channel"}
        draws = OwnDraws.of(str(file), Command(columns=settings["channel.columns"]).columns)
        options = {key: v for key, v in options.items() if key not in drawn} | {"paths": draws}
        settings = settings | {"Q": settings["Q"] or users_of(options)}
    if "scheme" in task.keywords.__annotations__:
        return task.of(scheme_of(settings, grid), grid, **options)
    if _is_candidate(settings, overridden):
        own, names = scheme_of(settings, grid), picked(Field, options).candidates
        options["candidates"] = [own if name == own.name else name for name in names]
    return task.of(settings["Q"], grid, **options)


def with_checkpoints(settings: dict[str, Any], folder: Path, template: str) -> dict[str, Any]:
    """Put ``checkpoint_dir=auto`` in the output folder, above any part that holds the time."""
    if settings["checkpoint_dir"] != "auto":
        return settings
    parts = re.sub(r"\$\{now:[^}]*\}", lambda now: "\0" + "/" * now[0].count("/"), template).split(
        "/"
    )
    changing = next((len(parts) - i for i, part in enumerate(parts) if "\0" in part), 0)
    stable = [folder, *folder.parents][min(changing, len(folder.parents))]
    return settings | {"checkpoint_dir": str(stable / "checkpoints")}


def result_of(job: Job, checkpoints: Checkpoints) -> "xr.Dataset":
    with quick_imports():
        run = loaded(job)
    return run(checkpoints)
