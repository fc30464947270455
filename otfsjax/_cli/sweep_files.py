"""Named sweeps: short YAML files that list points and say how to draw them."""

import itertools
import math
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from otfsjax._base.checks import SettingError, one_of, refusal, suggestion
from otfsjax._cli.hydra_app import quoted
from otfsjax._cli.resources import SWEEPS, shipped_sweeps
from otfsjax._readers.yaml_tree import Text, read_tree

MOST_POINTS, MOST_FILES = 10_000, 50
_SECTIONS = {"include": list, "set": dict, "points": list, "figure": dict, "maps": list}
LIST_KEYS = {
    "snr_db": 1,
    "power_db": 1,
    "quantiles": 1,
    "scheme.taper": 1,
    "scheme.owner": 2,
    "candidates": 1,
    "tx_power_dbm": 1,
}
_FIGURE_KEYS = ("x", "y", "title", "one_per")
_KEY = re.compile(r"\+{0,2}[A-Za-z_][\w./]*", re.ASCII)
_BARE = re.compile(r"[\w.:+-]+", re.ASCII)


@dataclass
class Sweep:
    """Points and maps are held as override texts by key. Each text knows its file and line."""

    name: str
    points: list[dict[str, str]]
    figure: dict[str, str] = field(default_factory=dict)
    maps: list[dict[str, str]] = field(default_factory=list)


def _find(name: str, folders: list[Path]) -> Path:
    # Unlike pathlib, os.path takes any name without raising.
    files = [f"{name}.yaml", f"{name}.yml", name]
    places = [*folders, Path(), Path("sweeps"), SWEEPS]
    for path in (place / os.path.expanduser(file) for place in places for file in files):  # noqa: PTH111
        if path.suffix.lower() in (".yaml", ".yml") and os.path.isfile(path):  # noqa: PTH113
            return path
    shipped = shipped_sweeps()
    reason = f"no such sweep.{suggestion(name, shipped)} Give a YAML file, or {', '.join(shipped)}."
    raise refusal("sweep", name, reason)


def _depth(value: Any) -> int:
    return 1 + max(map(_depth, value), default=0) if isinstance(value, list) else 0


def _text(key: Text, value: Any) -> str:
    if isinstance(value, dict):
        raise key.refusal(f"{key} holds a mapping. Write flat keys, as in {{scheme.g1: 2}}.")
    if value == []:
        raise key.refusal(f"the list of {key} is empty. Give at least one value.")
    if isinstance(value, list):
        return f"[{','.join(_text(key, item) for item in value)}]"
    return value if _BARE.fullmatch(value) else quoted(value)


def _at_most(count: int, place: Text) -> None:
    if count > MOST_POINTS:
        raise place.refusal(f"it makes {count} points. Give at most {MOST_POINTS}.")


def _expanded(block: dict[Text, Any], section: Text) -> list[dict[str, str]]:
    """Every combination of a block's lists. A key that takes a list needs a list of them."""
    choices = {}
    for key, value in block.items():
        if not _KEY.fullmatch(key):
            raise key.refusal(f"{key!r} is not a key. Write key: value, as in nu_max: 600.")
        if key.lstrip("+").startswith(("hydra.", "hydra/")):
            raise key.refusal(f"{key} holds for a whole sweep. Give it on the command line.")
        is_swept = value and _depth(value) > LIST_KEYS.get(key.lstrip("+"), 0)
        choices[key.lstrip("+")] = [
            key.like(_text(key, v)) for v in (value if is_swept else [value])
        ]
    _at_most(math.prod(map(len, choices.values())), section)
    return [dict(zip(choices, row, strict=True)) for row in itertools.product(*choices.values())]


def located(reason: str, texts: dict[str, str]) -> str:
    """A refusal, with the file and line of the setting that it names, if a sweep file gave it."""
    given = {key: text for key, text in texts.items() if isinstance(text, Text)}
    named = [text for key, text in given.items() if re.match(rf"{re.escape(key)}\b[=:]", reason)]
    places = named or sorted(given.values(), key=lambda text: -text.line)
    return str(places[0].refusal(reason)) if places else reason


def _sections(file: Path) -> dict[Text, Any]:
    sections = read_tree(file)
    if not isinstance(sections, dict) or not sections:
        raise refusal(
            "sweep", file, "line 1: it lists no points. Copy a shipped sweep to start from."
        )
    for name, content in sections.items():
        place = name
        try:
            kind = _SECTIONS[one_of("section", name, _SECTIONS)]
            entry = {"include": str, "points": dict, "maps": dict}.get(name, object)
            if not isinstance(content, kind) or not (content or name == "set"):
                raise refusal(name, content, f"give a {'list' if kind is list else 'mapping'}.")
            for item in (item for item in content if not isinstance(item, entry)):
                place = item if isinstance(item, Text) else name
                wanted = "a sweep's name" if entry is str else "a point such as {scheme: iddma}"
                raise SettingError(f"{item} is not {wanted}.")
            for place, value in content.items() if name == "figure" else []:
                if one_of("figure key", place, _FIGURE_KEYS) and not isinstance(value, str):
                    raise refusal(f"figure.{place}", value, "give one word or one line of text.")
                if place == "y":
                    one_of(
                        "figure.y", value, ("sum_se", "per_ut_se", "ber", "ser", "bicm_se", "nmse")
                    )
        except SettingError as error:
            raise place.refusal(str(error)) from None
    if not sections.keys() & {"include", "points", "maps", "set"}:
        raise next(iter(sections)).refusal(
            "it lists no points. Copy a shipped sweep to start from."
        )
    return sections


def read_sweeps(name: str, folders: list[Path]) -> list[Sweep]:
    """The sweep of this name or path, after those that it includes."""
    return _read(_find(name, folders), (), [])


def _read(file: Path, within: tuple[Path, ...], seen: list[Path]) -> list[Sweep]:
    sections: dict[Any, Any] = _sections(file)
    start, shared = next(iter(sections)), sections.get("set", {})
    within, sweeps = (*within, file.resolve()), []
    for name in sections.get("include", []):
        try:
            seen.append(included := _find(name, [file.parent]))
        except SettingError as error:
            raise name.refusal(str(error)) from None
        if included.resolve() in within:
            raise name.refusal("it includes itself. Remove the loop.")
        if len(seen) > MOST_FILES:
            raise name.refusal(f"it includes over {MOST_FILES} files in all. Merge some.")
        sweeps += _read(included, within, seen)
        _at_most(sum(len(sweep.points) for sweep in sweeps), name)
    extras = _expanded(shared, start)
    _at_most(sum(len(sweep.points) for sweep in sweeps) * len(extras), start)
    for sweep in sweeps:
        sweep.points = [point | extra for point in sweep.points for extra in extras]

    def blocks(section: str, default: list[dict]) -> list[dict[str, str]]:
        found: list[dict[str, str]] = []
        for block in sections.get(section, default):
            own = {key.lstrip("+") for key in block}
            rest = {key: value for key, value in shared.items() if key.lstrip("+") not in own}
            place = next(iter(block), start)
            # The block's own lists vary slowest.
            found += _expanded(block | rest, place)
            _at_most(len(found), place)
        return found

    points = blocks("points", [] if sections.keys() & {"include", "maps"} else [{}])
    return [*sweeps, Sweep(file.stem, points, sections.get("figure", {}), blocks("maps", []))]
