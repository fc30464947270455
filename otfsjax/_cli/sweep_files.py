"""Named sweeps: short YAML files that list points and say how to draw them."""

import itertools
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from otfsjax._checks import SettingError, one_of, refusal, suggestion
from otfsjax._cli.hydra_app import quoted
from otfsjax._cli.resources import SWEEPS, shipped_sweeps

_SECTIONS = {"include": list, "set": dict, "points": list, "figure": dict, "maps": list}
LIST_KEYS = {"snr_db": 1, "power_db": 1, "quantiles": 1, "scheme.taper": 1, "scheme.owner": 2}
_FIGURE_KEYS = ("x", "y", "title", "one_per")
_BARE = re.compile(r"[\w.:+-]+", re.ASCII)


@dataclass
class Sweep:
    """Points and maps are held as override texts by key."""

    name: str
    points: list[dict[str, str]]
    figure: dict[str, str] = field(default_factory=dict)
    maps: list[dict[str, str]] = field(default_factory=list)


def _find(name: str, folders: list[Path]) -> Path:
    files = [f"{name}.yaml", f"{name}.yml", name]
    places = [*folders, Path(), Path("sweeps"), SWEEPS]
    for path in (place / Path(file).expanduser() for place in places for file in files):
        if path.is_file() and path.suffix in (".yaml", ".yml"):
            return path
    shipped = shipped_sweeps()
    reason = f"no such sweep.{suggestion(name, shipped)} Give a YAML file, or {', '.join(shipped)}."
    raise refusal("sweep", name, reason)


def _depth(value: Any) -> int:
    return 1 + max(map(_depth, value), default=0) if isinstance(value, list) else 0


def _text(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_text, value))}]"
    return value if _BARE.fullmatch(value) else quoted(value)


def _expanded(file: Path, block: Any) -> list[dict[str, str]]:
    """Every combination of a block's lists. A key that takes a list needs a list of them."""
    if not isinstance(block, dict) or "{" in str(list(block.values())).replace("${", ""):
        reason = f"{block} is not a point. Write flat keys, as in {{scheme: iddma, scheme.g1: 2}}."
        raise refusal("sweep", file, reason)
    choices = []
    for key, value in block.items():
        if value == []:
            raise refusal("sweep", file, f"the list of {key} is empty. Give at least one value.")
        choices.append(value if _depth(value) > LIST_KEYS.get(key, 0) else [value])
    return [dict(zip(block, map(_text, row), strict=True)) for row in itertools.product(*choices)]


def _sections(file: Path) -> dict[str, Any]:
    try:
        # Values stay text for Hydra to read: YAML itself would take 10:10:30 for a time of day.
        sections = yaml.load(file.read_bytes(), yaml.BaseLoader)
    except yaml.YAMLError as error:
        raise refusal(
            "sweep", file, f"it is not valid YAML: {' '.join(str(error).split())}"
        ) from None
    if not isinstance(sections, dict) or not sections.keys() & {"include", "points", "maps", "set"}:
        raise refusal("sweep", file, "it lists no points. Copy a shipped sweep to start from.")
    try:
        for name, content in sections.items():
            kind = _SECTIONS[one_of("section", name, _SECTIONS)]
            if not isinstance(content, kind):
                raise refusal(name, content, f"give a {'list' if kind is list else 'mapping'}.")
        for key, value in sections.get("figure", {}).items():
            if one_of("figure key", key, _FIGURE_KEYS) and not isinstance(value, str):
                raise refusal(f"figure.{key}", value, "give one word or one line of text.")
        one_of("figure.y", sections.get("figure", {}).get("y", "sum_se"), ("sum_se", "per_ut_se"))
    except SettingError as error:
        raise refusal("sweep", file, str(error)) from None
    return sections


def read_sweeps(name: str, folders: list[Path], within: tuple[Path, ...] = ()) -> list[Sweep]:
    """The sweep of this name or path, after those that it includes."""
    file = _find(name, folders)
    if file.resolve() in within:
        raise refusal("sweep", file, "it includes itself. Remove the loop.")
    sections, sweeps = _sections(file), []
    shared = sections.get("set", {})
    for included in sections.get("include", []):
        sweeps += read_sweeps(str(included), [file.parent], (*within, file.resolve()))
    for sweep in sweeps:
        sweep.points = [
            point | extra for point in sweep.points for extra in _expanded(file, shared)
        ]

    def blocks(section: str, default: list[dict]) -> list[dict[str, str]]:
        own = [
            point for block in sections.get(section, default) for point in _expanded(file, block)
        ]
        rest = [{key: v for key, v in shared.items() if key not in point} for point in own]
        return [
            extra | point
            for point, r in zip(own, rest, strict=True)
            for extra in _expanded(file, r)
        ]

    points = blocks("points", [] if sections.keys() & {"include", "maps"} else [{}])
    return [*sweeps, Sweep(file.stem, points, sections.get("figure", {}), blocks("maps", []))]
