"""A YAML file as lists, mappings and texts that know their lines, within limits of size."""

from pathlib import Path
from typing import Any

import yaml

from otfsjax._base.checks import SettingError, refusal
from otfsjax._readers.text import TextFile

MOST_BYTES, MOST_VALUES, MOST_DEPTH = 1_000_000, 60_000, 12


class Text(str):
    """Values stay text for Hydra to read: YAML itself would take 10:10:30 for a time of day."""

    file: Path
    line: int

    def like(self, content: str) -> "Text":
        other = Text(content)
        other.file, other.line = self.file, self.line
        return other

    def refusal(self, reason: str) -> SettingError:
        return refusal("sweep", self.file, f"line {self.line}: {reason}")


class _Builder:
    def __init__(self, file: Path, content: str) -> None:
        self._file, self._values = file, 0
        self._events = yaml.parse(content, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._deepest = 0

    def _at(self, event: Any) -> Text:
        text = Text(getattr(event, "value", "").strip())
        text.file, text.line = self._file, event.start_mark.line + 1
        return text

    def document(self) -> Any:
        found = []
        for event in self._events:
            if isinstance(event, yaml.NodeEvent) and (node := self._node(event, 0)) != "":
                found.append(node)
            if len(found) > 1:
                raise self._at(event).refusal("a second document starts. Remove the --- before it.")
        return found[0] if found else None

    def _count(self, event: Any, values: int, depth: int) -> None:
        self._values, self._deepest = self._values + values, max(self._deepest, depth)
        if self._values > MOST_VALUES or depth > MOST_DEPTH:
            limits = f"{MOST_VALUES} values, aliases included, nested {MOST_DEPTH} deep"
            raise self._at(event).refusal(f"it is past the limit of {limits}. Simplify it.")

    def _node(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._at(event).refusal(
                    f"*{event.anchor} has no finished &{event.anchor} before it."
                )
            node, values, height = self._anchors[str(event.anchor)]
            self._count(event, values, depth + height)
            return node
        before, outer, self._deepest = self._values, self._deepest, depth
        self._count(event, 1, depth)
        node = self._at(event)
        if not isinstance(event, yaml.ScalarEvent):
            items = []
            while not isinstance(inner := next(self._events), yaml.CollectionEndEvent):
                items.append(self._node(inner, depth + 1))
            node = items if isinstance(event, yaml.SequenceStartEvent) else _mapping(node, items)
        if event.anchor:
            self._anchors[event.anchor] = node, self._values - before, self._deepest - depth
        self._deepest = max(outer, self._deepest)
        return node


def _mapping(start: Text, items: list[Any]) -> dict[Text, Any]:
    found: dict[Text, Any] = {}
    lines: dict[str, int] = {}
    merged: dict[Text, Any] = {}
    for index, (key, value) in enumerate(zip(items[::2], items[1::2], strict=True)):
        if not isinstance(key, Text):
            raise start.refusal("a key is a list or a mapping. Write key: value.")
        if (name := key.lstrip("+")) in lines:
            raise key.refusal(
                f"{name} is repeated from line {lines[name]}. Give it once: list its values as "
                "[a, b], or start a new point with a dash."
            )
        if value == "":
            after = f" To sweep {items[2 * index - 2]}, write its values as [a, b]." * (index > 0)
            raise key.refusal(f"{key} has no value. Write key: value, with a space.{after}")
        lines[name] = key.line
        if key == "<<" and isinstance(value, dict):
            merged = value
        else:
            found[key] = value
    return merged | found


def read_tree(file: Path) -> Any:
    content = TextFile("sweep", file, MOST_BYTES).text.replace("\u00a0", " ")
    try:
        return _Builder(file, content).document()
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = mark.line if mark else content.count("\n", 0, getattr(error, "position", 0))
        problem = getattr(error, "problem", None) or getattr(error, "reason", "")
        hint = " Indent with spaces." * ("\t" in "".join(content.split("\n")[line : line + 1]))
        raise refusal(
            "sweep", file, f"line {line + 1}: it is not valid YAML: {problem}.{hint}"
        ) from None
