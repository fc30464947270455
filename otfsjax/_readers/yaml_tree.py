"""A YAML file as lists, mappings and texts that know their lines, within limits of size."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import yaml
from yaml.composer import Composer

from otfsjax._base.checks import SettingError, refusal
from otfsjax._readers.text import TextFile

MOST_BYTES, MOST_VALUES, MOST_DEPTH = 1_000_000, 60_000, 12
_PAST_LIMIT = (
    f"it is past the limit of {MOST_VALUES} values, aliases included, nested {MOST_DEPTH} deep. "
    "Simplify it."
)
_Parser: Any = getattr(yaml, "CBaseLoader", yaml.BaseLoader)  # libyaml's allows tabs after a colon


class Text(str):
    """A scalar with its file and line. Hydra gives it a type: YAML takes 10:10:30 for a time."""

    file: Path
    line: int

    def like(self, content: str) -> "Text":
        other = Text(content)
        other.file, other.line = self.file, self.line
        return other

    def refusal(self, reason: str) -> SettingError:
        return refusal("sweep", self.file, f"line {self.line}: {reason}")


Node: TypeAlias = "Text | list[Node] | dict[Text, Node]"


class _NodeError(yaml.MarkedYAMLError):
    """Valid YAML that no sweep file may hold."""


class _Composer(Composer):
    """PyYAML's composer in Python. In 6.0, the one in C crashes on very deep nesting."""

    peek_event: Callable[[], Any]  # the parser's

    def compose_node(self, parent: yaml.Node | None, index: Any) -> Any:
        event = self.peek_event()
        name, mark = event.anchor, event.start_mark
        if not isinstance(event, yaml.AliasEvent):
            self.anchors.pop(name, None)  # YAML lets an anchor be set again, and PyYAML does not
        elif name not in self.anchors or self.anchors[name].end_mark is None:
            reason = f"*{name} has no finished &{name} before it."
            raise _NodeError(problem=reason, problem_mark=mark)
        try:
            return super().compose_node(parent, index)
        except RecursionError:
            raise _NodeError(problem=_PAST_LIMIT, problem_mark=mark) from None


class _Loader(_Composer, _Parser):
    def __init__(self, content: str) -> None:
        _Parser.__init__(self, content)
        _Composer.__init__(self)


class _Converter:
    """From PyYAML's nodes to ours. It counts an alias as all the values that it repeats."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self._values = 0
        self._last_line = 0  # an alias has no line, and its node has that of the anchor

    def place(self, node: yaml.Node) -> Text:
        """A scalar's text, or an empty text at the line where a list or a mapping starts."""
        text = Text(node.value.strip() if isinstance(node, yaml.ScalarNode) else "")
        text.file, text.line = self._file, node.start_mark.line + 1
        return text

    def convert(self, node: yaml.Node, depth: int = 0) -> Node:
        place = self.place(node)
        self._values += 1
        self._last_line = max(self._last_line, place.line)
        if self._values > MOST_VALUES or depth > MOST_DEPTH:
            raise refusal("sweep", self._file, f"line {self._last_line}: {_PAST_LIMIT}")
        if isinstance(node, yaml.SequenceNode):
            return [self.convert(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            pairs = [[self.convert(part, depth + 1) for part in pair] for pair in node.value]
            return _mapping(place, pairs)
        return place


def _mapping(start: Text, pairs: list[list[Node]]) -> dict[Text, Node]:
    """The keys and values as a dictionary, with those of a ``<<`` key merged in."""
    found: dict[Text, Node] = {}
    lines: dict[str, int] = {}
    merged: dict[Text, Node] = {}
    for index, (key, value) in enumerate(pairs):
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
                previous_key, _ = pairs[index - 1]
                reason += f" To sweep {previous_key}, write its values as [a, b]."
            raise key.refusal(reason)
        lines[name] = key.line
        if key == "<<" and isinstance(value, dict):
            merged = value
        else:
            found[key] = value
    return merged | found


def _explain(error: yaml.YAMLError, content: str) -> str:
    mark = getattr(error, "problem_mark", None)
    line = mark.line if mark else content.count("\n", 0, getattr(error, "position", 0))
    problem = getattr(error, "problem", None) or getattr(error, "reason", "")
    if isinstance(error, _NodeError):
        return f"line {line + 1}: {problem}"
    reason = f"line {line + 1}: it is not valid YAML: {problem}."
    lines = content.split("\n")
    if line < len(lines) and "\t" in lines[line]:
        reason += " Indent with spaces."
    return reason


def read_tree(file: Path) -> "Node | None":
    """The file's one document. Empty ones, such as a last --- starts, do not count."""
    content = TextFile("sweep", file, MOST_BYTES).text.replace("\u00a0", " ")
    converter = _Converter(file)
    tree = None
    try:
        for root in yaml.compose_all(content, _Loader):
            document = converter.convert(root)
            if document == "":
                continue
            if tree is not None:
                reason = "a second document starts. Remove the --- before it."
                raise converter.place(root).refusal(reason)
            tree = document
    except yaml.YAMLError as error:
        raise refusal("sweep", file, _explain(error, content)) from None
    return tree
