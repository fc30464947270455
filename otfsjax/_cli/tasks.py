"""From settings to the problem that they describe, and from there to its result."""

import re
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from otfsjax._checks import SettingError, refusal
from otfsjax._cli.keys import TASKS, Command, default_settings
from otfsjax._cli.process import quick_imports
from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._grid import Grid
from otfsjax._schemes import SCHEMES, Scheme
from otfsjax._schemes.base import USERS
from otfsjax._settings.channel import FileName
from otfsjax._settings.declare import declared, picked

if TYPE_CHECKING:
    import xarray as xr


def scheme_of(settings: dict[str, Any], grid: Grid) -> Scheme:
    keys = {k.removeprefix("scheme."): v for k, v in settings.items() if k.startswith("scheme.")}
    Q = None if settings["Q"] is None else USERS.checked(settings["Q"])
    return SCHEMES[keys.pop("name")]._from_keys(Q, grid, **keys)


def _refuse_unused(task: str, settings: dict[str, Any], overridden: list[str]) -> None:
    changed = [key for key, default in default_settings().items() if settings[key] != default]
    for key in [*changed, *(key for key in overridden if key.partition(".")[0] == "scheme")]:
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


def problem_of(settings: dict[str, Any], overridden: list[str]) -> Any:
    """Checks every setting, and imports no JAX."""
    name = Command(task=settings["task"], cache_dir=settings["cache_dir"]).task
    _refuse_unused(name, settings, overridden)
    task, grid = TASKS[name], picked(Grid, settings)
    options = {name: settings.get(s.key) for name, s in declared(task.keywords).items()}
    options["channel"] = settings["channel.name"]
    if options["channel"] == "file":
        if settings.get("channel.file") is None:
            raise SettingError("channel=file needs channel.file, such as channel.file=pdp.csv.")
        options["channel"] = FileName(settings["channel.file"])
    if "scheme" in task.keywords.__annotations__:
        return task.problem.of(scheme_of(settings, grid), grid, **options)
    return task.problem.of(USERS.checked(settings["Q"]), grid, **options)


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


def solve(problem: Any, checkpoints: Checkpoints) -> "xr.Dataset":
    with quick_imports():
        module = import_module(TASKS[problem.settings()["task"]].module)
    return module.solve(problem, checkpoints)
