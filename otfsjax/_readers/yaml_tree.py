"""A YAML file as lists, mappings and texts that know their lines, within limits of size."""

from pathlib import Path
from typing import NamedTuple, TypeAlias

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


Node: TypeAlias = "Text | list[Node] | dict[Text, Node]"


class _Anchor(NamedTuple):
    """A node that an alias may repeat, and what that counts against the limits."""

    node: Node
    values: int
    height: int


class _Builder:
    def __init__(self, file: Path, content: str) -> None:
        self._file = file
        self._events = yaml.parse(content, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
        self._anchors: dict[str, _Anchor] = {}
        self._values = 0
        self._deepest = 0

    def _at(self, event: yaml.Event) -> Text:
        text = Text(getattr(event, "value", "").strip())
        text.file = self._file
        assert event.start_mark is not None
        text.line = event.start_mark.line + 1
        return text

    def document(self) -> "Node | None":
        found = []
        for event in self._events:
            if not isinstance(event, yaml.NodeEvent):
                continue
            node = self._node(event, 0)
            if node != "":
                found.append(node)
            if len(found) > 1:
                raise self._at(event).refusal("a second document starts. Remove the --- before it.")
        return found[0] if found else None

    def _count(self, event: yaml.Event, values: int, depth: int) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        if self._values > MOST_VALUES or depth > MOST_DEPTH:
            limits = f"{MOST_VALUES} values, aliases included, nested {MOST_DEPTH} deep"
            raise self._at(event).refusal(f"it is past the limit of {limits}. Simplify it.")

    def _alias(self, event: yaml.AliasEvent, depth: int) -> Node:
        if event.anchor not in self._anchors:
            reason = f"*{event.anchor} has no finished &{event.anchor} before it."
            raise self._at(event).refusal(reason)
        anchor = self._anchors[str(event.anchor)]
        self._count(event, anchor.values, depth + anchor.height)
        return anchor.node

    def _items(self, depth: int) -> list[Node]:
        """The nodes up to the end of the list or mapping that has just started."""
        items = []
        for event in self._events:
            if not isinstance(event, yaml.NodeEvent):
                break
            items.append(self._node(event, depth))
        return items

    def _content(self, event: yaml.NodeEvent, depth: int) -> Node:
        if isinstance(event, yaml.ScalarEvent):
            return self._at(event)
        items = self._items(depth + 1)
        if isinstance(event, yaml.SequenceStartEvent):
            return items
        return _mapping(self._at(event), items)

    def _node(self, event: yaml.NodeEvent, depth: int) -> Node:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event, depth)
        values_before = self._values
        deepest_outside = self._deepest
        self._deepest = depth
        self._count(event, 1, depth)
        node = self._content(event, depth)
        if event.anchor:
            values = self._values - values_before
            self._anchors[event.anchor] = _Anchor(node, values, height=self._deepest - depth)
        self._deepest = max(deepest_outside, self._deepest)
        return node


def _mapping(start: Text, items: list[Node]) -> dict[Text, Node]:
    """``items`` are keys and values in turn."""
    found: dict[Text, Node] = {}
    lines: dict[str, int] = {}
    merged: dict[Text, Node] = {}
    for index, (key, value) in enumerate(zip(items[::2], items[1::2], strict=True)):
        if not isinstance(key, Text):
            raise start.refusal("a key is a list or a mapping. Write key: value.")
        name = key.lstrip("+")
        if name in lines:
            raise key.refusal(
                f"{name} is repeated from line {lines[name]}. Give it once: list its values as "
                "[a, b], or start a new point with a dash."
            )
        if value == "":
            reason = f"{key} has no value. Write key: value, with a space."
            if index > 0:
                previous_key = items[2 * (index - 1)]
                reason += f" To sweep {previous_key}, write its values as [a, b]."
            raise key.refusal(reason)
        lines[name] = key.line
        if key == "<<" and isinstance(value, dict):
            merged = value
        else:
            found[key] = value
    return merged | found


def _syntax_reason(error: yaml.YAMLError, content: str) -> str:
    mark = getattr(error, "problem_mark", None)
    line = mark.line if mark else content.count("\n", 0, getattr(error, "position", 0))
    problem = getattr(error, "problem", None) or getattr(error, "reason", "")
    reason = f"line {line + 1}: it is not valid YAML: {problem}."
    lines = content.split("\n")
    if line < len(lines) and "\t" in lines[line]:
        reason += " Indent with spaces."
    return reason


def read_tree(file: Path) -> "Node | None":
    content = TextFile("sweep", file, MOST_BYTES).text.replace("\u00a0", " ")
    try:
        return _Builder(file, content).document()
    except yaml.YAMLError as error:
        raise refusal("sweep", file, _syntax_reason(error, content)) from None
