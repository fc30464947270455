"""From settings to the problem that they describe, and from there to its result."""

import hashlib
import json
from typing import TYPE_CHECKING, Any

from otfsjax._checks import SettingError, one_of, refusal, whole_number
from otfsjax._cli.composer import default_settings
from otfsjax._design.problems import Optimization, Ranking
from otfsjax._grid import Grid
from otfsjax._montecarlo.study import OPTIONS, Study
from otfsjax._readers.profile import read_profile
from otfsjax._schemes import SCHEMES, Scheme
from otfsjax._schemes.base import DEFAULT_USERS
from otfsjax._version import __version__

if TYPE_CHECKING:
    import xarray as xr

Problem = Study | Ranking | Optimization

_USED_BY = {
    "objective": ("rank", "optimize"),
    "over": ("optimize",),
    "optimizer": ("optimize",),
    "scheme": ("simulate", "optimize"),
}


def _under(group: str, settings: dict[str, Any]) -> dict[str, Any]:
    prefix = group + "."
    return {key.removeprefix(prefix): v for key, v in settings.items() if key.startswith(prefix)}


def _users(settings: dict[str, Any]) -> int | None:
    return None if settings["Q"] is None else whole_number("Q", settings["Q"])


def grid_of(settings: dict[str, Any]) -> Grid:
    return Grid(settings["M"], settings["N"], settings["delta_f"])


def scheme_of(settings: dict[str, Any], grid: Grid) -> Scheme:
    keys = _under("scheme", settings)
    return SCHEMES[keys.pop("name")]._from_keys(_users(settings), grid, **keys)


def _refuse_unused(task: str, settings: dict[str, Any], overridden: list[str]) -> None:
    for key, value in settings.items():
        group = key.partition(".")[0]
        if task in _USED_BY.get(group, (task,)):
            continue
        shown = key.removesuffix(".name")
        if shown in overridden if group == "scheme" else value != default_settings()[key]:
            users = " or ".join(f"task={name}" for name in _USED_BY[group])
            raise refusal(
                shown, value, f"task={task} does not use it. Leave it out, or use {users}."
            )


def problem_of(settings: dict[str, Any], overridden: list[str]) -> Problem:
    """Checks every setting, and imports no JAX."""
    task = one_of("task", settings["task"], ("simulate", "rank", "optimize"))
    _refuse_unused(task, settings, overridden)
    if not isinstance(settings["cache_dir"], str | None):
        raise refusal("cache_dir", settings["cache_dir"], "give a folder, auto, or null for none.")
    grid, channel = grid_of(settings), _under("channel", settings)
    options = {key: settings[key] for key in OPTIONS if key in settings}
    options |= {"channel": channel["name"], "delay_spread": channel.get("delay_spread")}
    if channel["name"] == "file":
        if channel.get("file") is None:
            raise SettingError("channel=file needs channel.file, such as channel.file=pdp.csv.")
        options["channel"] = read_profile(str(channel["file"]))
    if task == "rank":
        return Ranking.of(_users(settings) or DEFAULT_USERS, grid, settings["objective"], **options)
    scheme = scheme_of(settings, grid)
    if task == "simulate":
        return Study.of(scheme, grid, **options)
    options |= _under("optimizer", settings)
    return Optimization.of(scheme, grid, settings["over"], settings["objective"], **options)


def fingerprint(settings: dict[str, Any]) -> str:
    """Names a result by all that decides it: the settings, the files' contents and the version."""
    return hashlib.sha256(json.dumps([__version__, settings], sort_keys=True).encode()).hexdigest()[
        :16
    ]


def solve(problem: Problem) -> "xr.Dataset":
    if isinstance(problem, Ranking):
        from otfsjax._design.rank import rank_problem

        return rank_problem(problem, progress=None)
    if isinstance(problem, Optimization):
        from otfsjax._design.optimize import optimize_problem

        return optimize_problem(problem, progress=None)
    from otfsjax._montecarlo.simulate import simulate_study

    return simulate_study(problem, progress=None)
