"""One look for every figure: an IEEE column, and a scheme's colour and marker, legible in grey."""

import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from otfsjax._channel.profiles import standard_tables
from otfsjax._results.sweeps import distinguishing, short
from otfsjax._schemes import SCHEMES

COLUMN_INCHES = 3.5
FONT_POINTS = 8
TITLE_LETTERS = 48  # what fits across a column
MOST_INSET_ENTRIES = 4
LINES: list[Any] = ["-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2))]
# Okabe and Ito's palette, which survives colour blindness.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9", "#999999"]
MARKERS = "os^vDPX*"

_PHRASES = {
    "Q": "Q = {}",
    "nu_max": "{} Hz",
    "speed_kmh": "{} km/h",
    "pulse": "{}",
    "receiver": "{}",
    "channel": "{}",
    "antennas": "{} antennas",
    "cfo_hz": "offset {} Hz",
    "power_limit": "{} power limit",
    "csi": "{} CSI",
    "detector": "{}",
}
_UNSAID = [("receiver", "optimal"), ("antennas", 1), ("csi", "perfect")]


def look(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def scheme_look(name: str) -> dict[str, Any]:
    return look(list(SCHEMES).index(name))


def as_text(text: str) -> str:
    """Keep matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


def phrase(key: str, value: Any) -> str:
    if key == "scheme":
        return SCHEMES[value]._title
    if key == "modulation":
        return value.upper()
    if key == "channel" and value in standard_tables():
        return value.upper().replace("_", "-")
    return as_text(_PHRASES.get(key, key + " = {}").format(_shown(value)))


def _shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_shown, value))}]"
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def curve_labels(settings: Sequence[dict[str, Any]]) -> list[str]:
    swept = distinguishing(settings)
    swept.pop("scheme", None)
    labels = []
    for index, point in enumerate(settings):
        # The paper's pulse goes without saying.
        parts = {k: v[index] for k, v in swept.items() if k in point and v[index] != "rect"}
        labels.append(
            ", ".join(phrase(*item) for item in {"scheme": point["scheme"], **parts}.items())
        )
    return labels


def shared_title(settings: Sequence[dict[str, Any]]) -> str:
    first = settings[0]
    keys = [
        "Q",
        "speed_kmh" if "speed_kmh" in first else "nu_max",
        "channel",
        "receiver",
        "antennas",
        "modulation",
        "detector",
        "csi",
    ]
    shared = [key for key in keys if len({short(point.get(key)) for point in settings}) == 1]
    spans = {k: f"{min(v):g} to {max(v):g}" for k in shared if isinstance(v := first.get(k), list)}
    return ", ".join(
        phrase(key, spans.get(key, first[key]))
        for key in shared
        if key in first and (key, first[key]) not in _UNSAID
    )


def column_figure(height: float = 2.8) -> Figure:
    return Figure(figsize=(COLUMN_INCHES, height), layout="constrained")


def axis_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # only here, so that saving a result needs no display

    return pyplot.subplots(figsize=(5, 3.6), layout="constrained")[1]


def finish(ax: Axes, x: str, y: str, title: str, *, grid: bool = True) -> Axes:
    ax.set_xlabel(x, fontsize=FONT_POINTS)
    ax.set_ylabel(y, fontsize=FONT_POINTS)
    lines = [textwrap.fill(line, TITLE_LETTERS) for line in title.splitlines()]
    ax.set_title("\n".join(lines), fontsize=FONT_POINTS)
    ax.tick_params(labelsize=FONT_POINTS - 1)
    if grid:
        ax.grid(color="0.88", linewidth=0.5)
        ax.set_axisbelow(True)
    entries = len(ax.get_legend_handles_labels()[0])
    if entries:
        # A long legend would cover the curves, so it goes below them.
        below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.45, -0.17), "ncols": 2}
        place = (
            {**below, "frameon": False, "columnspacing": 1} if entries > MOST_INSET_ENTRIES else {}
        )
        ax.legend(fontsize=FONT_POINTS - 1.5, handlelength=2.8, labelspacing=0.3, **place)
    return ax
