"""Named sweeps: short YAML files that list points and say how to draw them."""

import itertools
import math
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from otfsjax._base.checks import refusal
from otfsjax._base.vocabulary import suggestion
from otfsjax._cli.hydra_app import quote
from otfsjax._cli.resources import SWEEPS, shipped_sweeps
from otfsjax._cli.sweep_sections import Block, Sections, read_sections, refuse_at
from otfsjax._readers.yaml_tree import Node, Text

Texts = dict[str, str]  # by config key, the text of its override

MOST_POINTS = 10_000
MOST_FILES = 50
# The keys whose one value is a list, and how deep that list is.
LIST_KEYS = {
    "snr_db": 1,
    "eb_n0_db": 1,
    "power_db": 1,
    "quantiles": 1,
    "scheme.taper": 1,
    "scheme.owner": 2,
    "candidates": 1,
    "tx_power_dbm": 1,
}
_KEY = re.compile(r"\+{0,2}[A-Za-z_][\w./]*", re.ASCII)
_BARE = re.compile(r"[\w.:+-]+", re.ASCII)


@dataclass
class Sweep:
    """The points, the figure and the maps of one sweep file. Each value knows its line there."""

    name: str
    points: list[Texts]
    figure: dict[str, str] = field(default_factory=dict)
    maps: list[Texts] = field(default_factory=list)


def _find(name: str, folders: list[Path]) -> Path:
    # Unlike pathlib, os.path takes any name without raising.
    files = [f"{name}.yaml", f"{name}.yml", name]
    places = [*folders, Path(), Path("sweeps"), SWEEPS]
    for place, file in itertools.product(places, files):
        path = place / os.path.expanduser(file)  # noqa: PTH111
        if path.suffix.lower() in (".yaml", ".yml") and os.path.isfile(path):  # noqa: PTH113
            return path
    shipped = shipped_sweeps()
    reason = f"no such sweep.{suggestion(name, shipped)} Give a YAML file, or {', '.join(shipped)}."
    raise refusal("sweep", name, reason)


def _depth(value: Node) -> int:
    return 1 + max(map(_depth, value), default=0) if isinstance(value, list) else 0


def _text(key: Text, value: Node) -> str:
    if isinstance(value, dict) and key.lstrip("+") == "candidates":  # a scheme with its keys
        for name in value:
            _check_key(name)
        entries = [f"{name}:{_text(name, own)}" for name, own in value.items()]
        return "{" + ",".join(entries) + "}"
    if isinstance(value, dict):
        raise key.refusal(f"{key} holds a mapping. Write flat keys, as in {{scheme.g1: 2}}.")
    if value == []:
        raise key.refusal(f"the list of {key} is empty. Give at least one value.")
    if isinstance(value, list):
        return f"[{','.join(_text(key, item) for item in value)}]"
    return value if _BARE.fullmatch(value) else quote(value)


def _check_count(count: int, place: Text) -> None:
    if count > MOST_POINTS:
        raise place.refusal(f"it makes {count} points. Give at most {MOST_POINTS}.")


def _check_key(key: Text) -> None:
    if not _KEY.fullmatch(key):
        raise key.refusal(f"{key!r} is not a key. Write key: value, as in nu_max: 600.")
    if key.lstrip("+").startswith(("hydra.", "hydra/")):
        raise key.refusal(f"{key} holds for a whole sweep. Give it on the command line.")


def _choices(key: Text, value: Node) -> list[Text]:
    """The values that a key is swept over. A key that takes a list needs a list of them."""
    value_depth = LIST_KEYS.get(key.lstrip("+"), 0)
    if isinstance(value, list) and value and _depth(value) > value_depth:
        return [key.like(_text(key, choice)) for choice in value]
    return [key.like(_text(key, value))]


def _expand(block: Block, place: Text) -> list[Texts]:
    """Every combination of a block's lists."""
    choices = {}
    for key, value in block.items():
        _check_key(key)
        choices[key.lstrip("+")] = _choices(key, value)
    _check_count(math.prod(map(len, choices.values())), place)
    return [dict(zip(choices, row, strict=True)) for row in itertools.product(*choices.values())]


def _expand_blocks(blocks: list[Block], sections: Sections) -> list[Texts]:
    """The blocks' points, with the shared keys that each lacks. Shared lists vary fastest."""
    found: list[Texts] = []
    for block in blocks:
        keys = {key.lstrip("+") for key in block}
        rest = {key: value for key, value in sections.shared.items() if key.lstrip("+") not in keys}
        place = next(iter(block), sections.start)
        found += _expand(block | rest, place)
        _check_count(len(found), place)
    return found


def add_file_and_line(reason: str, texts: Texts) -> str:
    """A refusal, with the file and line of the setting that it names, if a sweep file gave it."""
    from_file = {key: text for key, text in texts.items() if isinstance(text, Text)}
    if not from_file:
        return reason
    for key, text in from_file.items():
        if re.match(rf"{re.escape(key)}\b[=:]", reason):
            return str(text.refusal(reason))
    last = max(from_file.values(), key=lambda text: text.line)
    return str(last.refusal(reason))


def _point_count(sweeps: list[Sweep]) -> int:
    return sum(len(sweep.points) for sweep in sweeps)


def _read_includes(
    names: list[Text], folder: Path, within: list[Path], seen: list[Path]
) -> list[Sweep]:
    sweeps: list[Sweep] = []
    for name in names:
        with refuse_at(name):
            file = _find(name, [folder])
        seen.append(file)
        if file.resolve() in within:
            raise name.refusal("it includes itself. Remove the loop.")
        if len(seen) > MOST_FILES:
            raise name.refusal(f"it includes over {MOST_FILES} files in all. Merge some.")
        sweeps += _read(file, within, seen)
        _check_count(_point_count(sweeps), name)
    return sweeps


def _impose_shared(sections: Sections, included: list[Sweep]) -> None:
    """Override the keys of the included sweeps with the file's shared keys."""
    combinations = _expand(sections.shared, sections.start)
    _check_count(_point_count(included) * len(combinations), sections.start)
    for sweep in included:
        sweep.points = [point | shared for point in sweep.points for shared in combinations]


def _read(file: Path, within: list[Path], seen: list[Path]) -> list[Sweep]:
    """A file's sweeps. ``within`` holds the files that led to it, ``seen`` all included so far."""
    sections = read_sections(file)
    included = _read_includes(sections.include, file.parent, [*within, file.resolve()], seen)
    _impose_shared(sections, included)
    points = _expand_blocks(sections.points, sections)
    maps = _expand_blocks(sections.maps, sections)
    return [*included, Sweep(file.stem, points, sections.figure, maps)]


def read_sweeps(name: str, folders: list[Path]) -> list[Sweep]:
    """The sweep of this name or path, after those that it includes."""
    return _read(_find(name, folders), within=[], seen=[])
