"""One look for every figure: an IEEE column, and a scheme's colour and marker, legible in grey."""

import textwrap
from collections.abc import Sequence
from functools import partial
from typing import TypedDict

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from otfsjax._base.checks import refusal
from otfsjax._base.types import Settings
from otfsjax._channel.profiles import standard_tables
from otfsjax._results.sweeps import distinguishing, short
from otfsjax._schemes import SCHEMES

LineStyle = str | tuple[float, Sequence[float]]  # a name, or an offset and dashes

COLUMN_INCHES = 3.5
FONT_POINTS = 8
TITLE_LETTERS = 48  # what fits across a column
MOST_INSET_ENTRIES = 4
HALF_LEGEND_LETTERS = 27  # what fits in one of two columns below the curves
LINES: list[LineStyle] = ["-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2))]
# Okabe and Ito's palette, which survives colour blindness.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9", "#999999"]
# Three of Tol's set the last schemes apart from those that they are compared with.
SCHEME_COLOURS = [*COLOURS, *COLOURS[:2], "#882255", "#999933", "#332288"]
MARKERS = "os^vDPX*<>phd"  # one for each scheme, where the colours repeat

_PHRASES = {
    "Q": "Q = {}",
    "nu_max": "{} Hz",
    "speed_kmh": "{} km/h",
    "pulse": "{}",
    "filter": "{}",
    "rolloff": "roll-off {}",
    "receiver": "{}",
    "channel": "{}",
    "antennas": "{} antennas",
    "cfo_hz": "offset {} Hz",
    "power_limit": "{} power limit",
    "mcs": "MCS {}",
    "code_rate": "rate {}",
    "csi": "{} CSI",
    "detector": "{}",
    "solver": "{} solver",
    "pilot_slots": "{} pilot slots",
}
_TITLE_KEYS = [
    "channel",
    "receiver",
    "antennas",
    "modulation",
    "mcs",
    "code_rate",
    "detector",
    "csi",
]
_SHAPING = ["filter", "rolloff"]
_UNSAID = [("receiver", "optimal"), ("antennas", 1), ("csi", "perfect")]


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


def as_text(text: str) -> str:
    """Keep matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


def phrase(key: str, value: object) -> str:
    if key == "scheme":
        return SCHEMES[str(value)]._title
    if (key, value) == ("mcs", "best"):
        return "best MCS"
    if key == "modulation":
        return str(value).upper()
    if key == "channel" and value in standard_tables():
        return "Rayleigh" if value == "rayleigh" else str(value).upper().replace("_", "-")
    template = _PHRASES.get(key, key + " = {}")
    return as_text(template.format(_shown(value)))


def _shown(value: object) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_shown, value))}]"
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def curve_labels(settings: Sequence[Settings]) -> list[str]:
    swept = distinguishing(settings)
    swept.pop("scheme", None)
    labels = []
    for index, own in enumerate(settings):
        phrases = [
            phrase(key, values[index])
            for key, values in swept.items()
            if key in own and values[index] != "rect"  # the paper's pulse goes without saying
        ]
        if "mcs" in swept and "code_rate" in own and "code_rate" not in swept:
            phrases.append(phrase("code_rate", own["code_rate"]))  # it stands in for an MCS
        if own.get("filter", "sinc") != "sinc":  # it makes another waveform, so it is always said
            phrases += [phrase(key, own[key]) for key in _SHAPING if key in own.keys() - swept]
        labels.append(", ".join([phrase("scheme", own["scheme"]), *phrases]))
    return labels


def _title_phrase(key: str, value: object) -> str:
    """A value for each user is given by its span."""
    if isinstance(value, list):
        return phrase(key, f"{min(value):g} to {max(value):g}")
    return phrase(key, value)


def shared_title(settings: Sequence[Settings]) -> str:
    first = settings[0]
    motion = "speed_kmh" if "speed_kmh" in first else "nu_max"
    phrases = []
    for key in ("Q", motion, *_TITLE_KEYS):
        values = {short(own.get(key)) for own in settings}
        if len(values) == 1 and key in first and (key, first[key]) not in _UNSAID:
            phrases.append(_title_phrase(key, first[key]))
    if all(own.get("power_limit") == "peak" for own in settings):
        phrases.append(phrase("power_limit", "peak"))
    return ", ".join(phrases)


def scheme_at_snr(result: xr.Dataset) -> str:
    """The title for a result at one SNR."""
    return f"{phrase('scheme', result.attrs['scheme'])}, SNR {float(result.snr_db):g} dB"


def column_figure(height: float = 2.8) -> Figure:
    return Figure(figsize=(COLUMN_INCHES, height), layout="constrained")


def axis_or_new(ax: Axes | None) -> Axes:
    if isinstance(ax, Axes):
        return ax
    if ax is not None:
        raise refusal("ax", type(ax).__name__, "give one of matplotlib's Axes, or leave it out.")
    from matplotlib import pyplot  # only here, so that saving a result needs no display

    _, new = pyplot.subplots(figsize=(5, 3.6), layout="constrained")
    return new


def legend_entries(ax: Axes) -> int:
    handles, _ = ax.get_legend_handles_labels()
    return len(handles)


def legend_columns(ax: Axes) -> int:
    _, labels = ax.get_legend_handles_labels()
    return 2 if max(map(len, labels)) <= HALF_LEGEND_LETTERS else 1


def _add_legend(ax: Axes) -> None:
    legend = partial(ax.legend, fontsize=FONT_POINTS - 1.5, handlelength=2.8, labelspacing=0.3)
    entries = legend_entries(ax)
    if entries > MOST_INSET_ENTRIES:
        # A long legend would cover the curves, so it goes below them.
        legend(
            loc="upper center",
            bbox_to_anchor=(0.45, -0.17),
            ncols=legend_columns(ax),
            frameon=False,
            columnspacing=1,
        )
    elif entries:
        legend()


def finish(ax: Axes, x: str, y: str, title: str, *, grid: bool = True) -> Axes:
    ax.set_xlabel(x, fontsize=FONT_POINTS)
    ax.set_ylabel(y, fontsize=FONT_POINTS)
    lines = [textwrap.fill(line, TITLE_LETTERS) for line in title.splitlines()]
    ax.set_title("\n".join(lines), fontsize=FONT_POINTS)
    ax.tick_params(labelsize=FONT_POINTS - 1)
    if grid:
        ax.grid(color="0.88", linewidth=0.5)
        ax.set_axisbelow(True)
    _add_legend(ax)
    return ax
