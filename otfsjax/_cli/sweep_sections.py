"""The sections of a sweep file, checked for their form."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from otfsjax._base.checks import SettingError, one_of, refusal
from otfsjax._readers.yaml_tree import Node, Text, read_tree

Block: TypeAlias = dict[Text, Node]  # config keys, each with one value or a list to sweep

_SECTIONS = ("include", "set", "points", "figure", "maps")
_FIGURE_KEYS = ("x", "y", "title", "one_per")
_FIGURE_YS: tuple[str, ...] = (
    "sum_se",
    "per_ut_se",
    "ber",
    "ser",
    "bicm_se",
    "nmse",
    "mean_rounds",
)
_FIGURE_YS += ("bler", "throughput", "decoded_ber", "residual_bler", "mean_transmissions")
_FIGURE_YS += ("required_snr_db", "ccdf", "frame_ccdf", "psd")
_NO_POINTS = "it lists no points. Copy a shipped sweep to start from."


class Sections(NamedTuple):
    start: Text  # the line of a refusal that concerns the whole file
    include: list[Text]
    shared: Block  # the section "set"
    points: list[Block]
    figure: dict[str, str]
    maps: list[Block]


@contextmanager
def refuse_at(place: Text) -> Iterator[None]:
    """Give a refusal the file and line of this text."""
    try:
        yield
    except SettingError as error:
        raise place.refusal(str(error)) from None


def _check_list(name: Text, content: Node, kind: type, wanted: str) -> None:
    with refuse_at(name):
        if not isinstance(content, list) or not content:
            raise refusal(name, content, "give a list.")
    for item in content:
        if not isinstance(item, kind):
            place = item if isinstance(item, Text) else name
            raise place.refusal(f"{item} is not {wanted}.")


def _check_mapping(name: Text, content: Node, *, may_be_empty: bool) -> Block:
    with refuse_at(name):
        if not isinstance(content, dict) or not (content or may_be_empty):
            raise refusal(name, content, "give a mapping.")
    return content


def _check_figure_entry(key: Text, value: Node) -> None:
    with refuse_at(key):
        one_of("figure key", key, _FIGURE_KEYS)
        if not isinstance(value, str):
            raise refusal(f"figure.{key}", value, "give one word or one line of text.")
        if key == "y":
            one_of("figure.y", value, _FIGURE_YS)


def _check_section(name: Text, content: Node) -> None:
    with refuse_at(name):
        one_of("section", name, _SECTIONS)
    if name == "include":
        _check_list(name, content, str, "a sweep's name")
    elif name == "set":
        _check_mapping(name, content, may_be_empty=True)
    elif name == "figure":
        for key, value in _check_mapping(name, content, may_be_empty=False).items():
            _check_figure_entry(key, value)
    else:
        _check_list(name, content, dict, "a point such as {scheme: iddma}")


def read_sections(file: Path) -> Sections:
    tree = read_tree(file)
    if not isinstance(tree, dict) or not tree:
        raise refusal("sweep", file, f"line 1: {_NO_POINTS}")
    for name, content in tree.items():
        _check_section(name, content)
    start = next(iter(tree))
    if tree.keys() == {"figure"}:
        raise start.refusal(_NO_POINTS)
    valid: dict[str, Any] = {str(name): content for name, content in tree.items()}
    is_set_alone = not tree.keys() & {"include", "points", "maps"}
    return Sections(
        start=start,
        include=valid.get("include", []),
        shared=valid.get("set", {}),
        points=[{}] if is_set_alone else valid.get("points", []),
        figure=valid.get("figure", {}),
        maps=valid.get("maps", []),
    )
