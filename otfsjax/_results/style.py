"""One frame for every figure: an IEEE column, with its labels, its title and its legend."""

import math
import textwrap
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

from otfsjax._base.checks import refusal
from otfsjax._results.labels import TITLE_LETTERS

COLUMN_INCHES = 3.5
FONT_POINTS = 8
MOST_INSET_ENTRIES = 4
INSET_LEGEND_LETTERS = 36
HALF_LEGEND_LETTERS = 27  # what fits in one of two columns below the curves
LEGEND_LETTERS = 56
LEGEND_ROW_INCHES = 0.13


def as_text(text: str, letters: int) -> str:
    """A text in lines of so many letters, escaped so that matplotlib sees no mathematics."""
    printable = text.encode(errors="backslashreplace").decode()
    lines = [textwrap.fill(line, letters) for line in printable.splitlines()]
    return "\n".join(lines).replace("$", r"\$")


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


def _legend_columns(labels: list[str]) -> int:
    """How many columns a legend takes below the curves, or 0 if it fits among them."""
    longest = max(map(len, labels), default=0)
    if len(labels) <= MOST_INSET_ENTRIES and longest <= INSET_LEGEND_LETTERS:
        return 0
    return 2 if longest <= HALF_LEGEND_LETTERS else 1


def _add_legend(ax: Axes, note: str) -> None:
    _, labels = ax.get_legend_handles_labels()
    size = FONT_POINTS - 1.5
    legend = partial(
        ax.legend,
        fontsize=size,
        handlelength=2.8,
        labelspacing=0.3,
        title=note,
        title_fontsize=size,
    )
    if columns := _legend_columns(labels):
        below = (0.45, -0.17)
        legend(
            loc="upper center", bbox_to_anchor=below, ncols=columns, frameon=False, columnspacing=1
        )
    elif labels:
        legend()


def make_room_for_legend(ax: Axes, figure: Figure) -> None:
    _, labels = ax.get_legend_handles_labels()
    if columns := _legend_columns(labels):
        rows = math.ceil(len("\n".join(labels).splitlines()) / columns)
        figure.set_figheight(figure.get_figheight() + LEGEND_ROW_INCHES * rows)


def set_title(ax: Axes, title: str) -> None:
    # One more letter, for the comma at the end of a line.
    ax.set_title(as_text(title, TITLE_LETTERS + 1), fontsize=FONT_POINTS)


def flush_title_right(ax: Axes) -> None:
    """Align the title with the axis's right edge, until the next title is set."""
    ax.title.set(ha="right", transform=Affine2D().translate(0.5, 0) + ax.title.get_transform())


def finish(ax: Axes, x: str, y: str, title: str, *, grid: bool = True, note: str = "") -> Axes:
    """Add the labels, the title, the grid and the legend, which the ``note`` heads."""
    ax.set_xlabel(x, fontsize=FONT_POINTS)
    ax.set_ylabel(y, fontsize=FONT_POINTS)
    set_title(ax, title)
    ax.tick_params(which="both", labelsize=FONT_POINTS - 1)
    if grid:
        ax.grid(color="0.88", linewidth=0.5)
        ax.set_axisbelow(True)
    _add_legend(ax, note)
    return ax
