"""Pictures of the grid: who owns each cell, the channel matrix, and who disturbs whom."""

from collections.abc import Sequence
from typing import Literal

import matplotlib
import numpy as np
import xarray as xr
from jaxtyping import Bool, Float, Real
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from otfsjax._base.checks import one_of, refusal, whole_number
from otfsjax._base.grid import PAPER_GRID, Grid
from otfsjax._channel.arrays import as_masked
from otfsjax._results import style
from otfsjax._results.dataset import at_snr, check_result, require
from otfsjax._results.labels import scheme_at_snr
from otfsjax._schemes import Scheme
from otfsjax._schemes.base import check_scheme

_AXES = {"dd": ("Delay bin, l", "Doppler bin, k"), "tf": ("Subcarrier, m", "Slot, n")}
MOST_LABELLED_CELLS = 150
DYNAMIC_RANGE_DB = 60


def _decibels(power: Float[np.ndarray, "rows columns"]) -> Float[np.ndarray, "rows columns"]:
    floor = max(power.max(), 1e-30) * 10 ** (-DYNAMIC_RANGE_DB / 10)
    return 10 * np.log10(np.maximum(power, floor))


def _whole_ticks(ax: Axes) -> None:
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _colour_bar(ax: Axes, image: AxesImage, label: str) -> None:
    bar = ax.figure.colorbar(image, ax=ax)
    bar.set_label(label, fontsize=style.FONT_POINTS)
    bar.ax.tick_params(labelsize=style.FONT_POINTS - 1)


def _write_in_cells(
    ax: Axes,
    image: AxesImage,
    values: Real[np.ndarray, "rows columns"],
    shown: Bool[np.ndarray, "rows columns"],
) -> None:
    if values.size > MOST_LABELLED_CELLS:
        return
    for row, column in np.argwhere(shown):
        brightness = np.dot(image.to_rgba(values[row, column])[:3], [0.3, 0.6, 0.1])
        ink = "black" if brightness > 0.5 else "white"
        text = str(round(values[row, column]))
        ax.text(column, row, text, ha="center", va="center", color=ink, fontsize=6.5)


def plot_allocation(
    scheme: Scheme, grid: Grid = PAPER_GRID, ax: Axes | None = None, *, domain: str | None = None
) -> Axes:
    """Who owns each cell, in the "dd" or the "tf" domain. Unused cells are white.

    >>> oj.plot_allocation(oj.ITFMA(2, 1), oj.Grid(4, 1)).images[0].get_array().tolist()  # (N, M)
    [[0, 1, 0, 1]]
    """
    check_scheme(scheme, grid)
    maps = scheme._pictures(grid)
    domain = one_of("domain", next(iter(maps)) if domain is None else domain, maps)
    ax = style.axis_or_new(ax)
    owner = maps[domain]
    colours = matplotlib.colormaps["viridis"].with_extremes(bad="white")
    image = ax.imshow(np.ma.masked_less(owner, 0), colours, origin="lower", interpolation="nearest")
    _write_in_cells(ax, image, owner, owner >= 0)
    if owner.size > MOST_LABELLED_CELLS:
        _colour_bar(ax, image, "User")
    _whole_ticks(ax)
    title = f"{scheme._title}, Q = {scheme.Q}, {domain.upper()} grid"
    return style.finish(ax, *_AXES[domain], title, grid=False)


def _mark_users(ax: Axes, side: Literal["x", "y"], users: Sequence[int], size: int) -> None:
    """Name each user's block of ``size`` cells along one side, and draw lines between them."""
    set_ticks = ax.set_xticks if side == "x" else ax.set_yticks
    draw_line = ax.axvline if side == "x" else ax.axhline
    centres = size * (np.arange(len(users)) + 0.5) - 0.5
    set_ticks(centres, [str(user) for user in users])
    for edge in range(1, len(users)):
        draw_line(edge * size - 0.5, color="white", linewidth=0.5)


def plot_channel(matrices: ArrayLike, ax: Axes | None = None, *, user: int | None = None) -> Axes:
    """A heat map of ``effective_channel``: every block, or only those that ``user`` receives.

    ``matrices`` is (Q, Q, R d, d), and the colours are powers in dB below the peak.

    >>> matrices = oj.effective_channel(oj.ITFMA(2, 1), oj.Grid(4, 2), oj.draw_paths(2))
    >>> oj.plot_channel(matrices, user=0).images[0].get_array().shape
    (4, 8)
    """
    power = np.abs(as_masked("matrices", matrices).filled(0)) ** 2
    if power.ndim != 4:
        raise refusal("matrices", f"shape {power.shape}", "give the result of effective_channel.")
    Q, _, rows, columns = power.shape
    receivers = range(Q) if user is None else [whole_number("user", user, 0, Q - 1)]
    ax = style.axis_or_new(ax)
    picture = _decibels(np.block([list(power[receiver]) for receiver in receivers]))
    image = ax.imshow(picture - picture.max(), "magma", vmin=-DYNAMIC_RANGE_DB, aspect="auto")
    _mark_users(ax, "x", range(Q), columns)
    _mark_users(ax, "y", receivers, rows)
    _colour_bar(ax, image, "Power (dB below the peak)")
    return style.finish(ax, "Transmitting user", "Receiving user", "Effective channel", grid=False)


def plot_interference(
    result: xr.Dataset, ax: Axes | None = None, *, snr_db: float | None = None
) -> Axes:
    """The mean power that each user puts into each user's cells, in dB over the noise.

    >>> result = oj.simulate(oj.ITFMA(2, 1), oj.Grid(4, 2), snr_db=[0, 20], draws=40)
    >>> oj.plot_interference(result).images[0].get_array().shape  # (receiver, sender)
    (2, 2)
    """
    check_result("result", result)
    ax = style.axis_or_new(ax)
    there = at_snr(result, snr_db)
    power = _decibels(require(there, "received_power").values)
    audible = power > power.max() - DYNAMIC_RANGE_DB + 1e-6
    image = ax.imshow(np.ma.masked_where(~audible, power), "viridis", interpolation="nearest")
    _write_in_cells(ax, image, power, audible)
    _colour_bar(ax, image, "Power over the noise (dB)")
    _whole_ticks(ax)
    title = scheme_at_snr(there)
    return style.finish(ax, "Transmitting user", "Receiving user", title, grid=False)
