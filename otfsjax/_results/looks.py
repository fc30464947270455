"""The colours, markers and lines by which curves are told apart, in grey too."""

from collections import Counter
from collections.abc import Sequence
from typing import TypedDict

from otfsjax._schemes import SCHEMES

LineStyle = str | tuple[float, Sequence[float]]  # a name, or an offset and dashes

LINES: list[LineStyle] = ["-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (4, (8, 2))]
# Okabe and Ito's palette, which survives colour blindness, and then five of Tol's.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9", "#999999"]
COLOURS += ["#882255", "#999933", "#332288", "#AA4499", "#117733"]
# OTFS and OFDM, which are compared with each other, take the first two again.
SCHEME_COLOURS = [*COLOURS[:8], *COLOURS[:2], *COLOURS[8:]]
MARKERS = "os^vDPX*<>phd"
FEWEST_PAIRS = 3


class Look(TypedDict):
    """Keywords of matplotlib's ``plot``."""

    color: str
    marker: str


class CurveLook(Look):
    label: str | None
    linestyle: LineStyle
    linewidth: float
    markersize: float
    markeredgewidth: float
    markerfacecolor: str
    markevery: tuple[int, int] | None


def look(index: int) -> Look:
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def scheme_look(name: str) -> Look:
    index = list(SCHEMES).index(name)
    return look(index) | {"color": SCHEME_COLOURS[index % len(SCHEME_COLOURS)]}


def _without_repeats(wished: list[str], spare: Sequence[str]) -> list[str]:
    """The wished colours or markers, with each repeat replaced by the least used spare one."""
    used = Counter(set(wished))
    given: list[str] = []
    for wish in wished:
        if wish in given:
            wish = min(spare, key=used.__getitem__)
            used[wish] += 1
        given.append(wish)
    return given


def _distinct_looks(schemes: Sequence[str]) -> list[Look]:
    wished = [scheme_look(scheme) for scheme in schemes]
    colours = _without_repeats([wish["color"] for wish in wished], COLOURS)
    markers = _without_repeats([wish["marker"] for wish in wished], MARKERS)
    return [Look(color=c, marker=m) for c, m in zip(colours, markers, strict=True)]


def _come_in_pairs(schemes: Sequence[str]) -> bool:
    counts = list(Counter(schemes).values())
    return counts.count(2) >= FEWEST_PAIRS and max(counts) == 2


def _shared_looks(schemes: Sequence[str]) -> list[Look]:
    distinct = list(dict.fromkeys(schemes))
    by_scheme = dict(zip(distinct, _distinct_looks(distinct), strict=True))
    return [by_scheme[scheme] for scheme in schemes]


def curve_looks(schemes: Sequence[str], labels: list[str], points: list[int]) -> list[CurveLook]:
    """A distinct colour and marker for each curve, with the markers staggered along them.

    Where many schemes come in pairs, a pair differs only in its line, which is easier to follow.
    """
    in_pairs = _come_in_pairs(schemes)
    # A scheme's curves are the likeliest to coincide, so their markers follow each other.
    by_scheme = sorted(range(len(schemes)), key=lambda index: schemes.index(schemes[index]))
    found: list[CurveLook] = []
    looks = _shared_looks(schemes) if in_pairs else _distinct_looks(schemes)
    for index, base in enumerate(looks):
        earlier = schemes[:index].count(schemes[index])
        every = 1 + points[index] // 8
        start = by_scheme.index(index) * max(every // len(schemes), 1) % every
        found.append(
            {
                **base,
                "label": labels[index],
                "linestyle": LINES[(earlier if in_pairs else index) % len(LINES)],
                "linewidth": 1,
                "markersize": 3.5,
                "markeredgewidth": 0.8,
                "markerfacecolor": "white" if earlier % 2 else base["color"],
                "markevery": (start, every),
            }
        )
    return found
