"""The 95% intervals that figures show, and how they are drawn."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from otfsjax._engine.intervals import Z_95, lower_bound, upper_bound
from otfsjax._results.looks import CurveLook

Points = Float[np.ndarray, " points"]

LEVEL = 0.975  # of each end
WIDEST_BAND = 30  # the factor below a point at which an interval on a log axis is cut off
VISIBLE_SHARE = 0.01  # of the axis: bands that overlap by less are no thicker than their lines


class Estimate(NamedTuple):
    """Means, and the ends of their intervals. A point with no interval has NaN for those."""

    mean: Points
    low: Points
    high: Points


def _where_known(mean: Points, stderr: Points, low: Points, high: Points) -> Estimate:
    """An estimate with no interval where the error is unknown, as it is after one draw."""
    known = np.isfinite(mean) & np.isfinite(stderr)
    return Estimate(mean, np.where(known, low, np.nan), np.where(known, high, np.nan))


def normal_estimate(mean: Points, stderr: Points, lowest: Points | float = 0) -> Estimate:
    half = Z_95 * stderr
    return _where_known(mean, stderr, np.maximum(mean - half, lowest), mean + half)


def _rate_interval(mean: float, stderr: float, burst: float) -> tuple[float, float]:
    if not stderr + burst > 0:
        return mean, mean
    low = lower_bound(mean, stderr, LEVEL)
    if mean > 0.5:  # then its absence is the rare event
        low = min(low, 1 - upper_bound(1 - mean, stderr, burst, LEVEL))
    return max(low, mean / WIDEST_BAND), upper_bound(mean, stderr, burst, LEVEL)


def rate_estimate(mean: Points, stderr: Points, burst: Points) -> Estimate:
    """The rate of a rare event, with an interval that allows for one more ``burst``."""
    low, high = np.reshape(list(map(_rate_interval, mean, stderr, burst)), (-1, 2)).T
    return _where_known(mean, stderr, low, high)


class Trace(NamedTuple):
    """A curve as it is drawn."""

    at: Points
    estimate: Estimate
    look: CurveLook


def _band(ax: Axes, curve: Trace) -> Float[np.ndarray, "3 points"]:
    """A curve's x values and both ends of its intervals, with the ends on the axis's scale."""
    known = np.isfinite(curve.estimate.high)
    scaled = ax.yaxis.get_transform().transform
    return np.array([curve.at[known], *(scaled(end[known]) for end in curve.estimate[1:])])


def _overlap(one: Float[np.ndarray, "3 points"], other: Float[np.ndarray, "3 others"]) -> float:
    """The greatest height that two bands share, at their points or where they cross."""
    start, stop = max(one[0, 0], other[0, 0]), min(one[0, -1], other[0, -1])
    if start > stop:
        return 0
    places = np.linspace(start, stop, 200)
    lows, highs = ([np.interp(places, b[0], b[end]) for b in (one, other)] for end in (1, 2))
    return float((np.min(highs, 0) - np.max(lows, 0)).max())


def _bands_overlap(ax: Axes, curves: Sequence[Trace]) -> bool:
    bands = [band for curve in curves if (band := _band(ax, curve)).size]
    if len(bands) < 2:
        return False
    height = np.ptp(np.concatenate([band[1:].ravel() for band in bands]))
    pairs = itertools.combinations(bands, 2)
    return any(_overlap(*pair) > VISIBLE_SHARE * height for pair in pairs)


def draw_bars(ax: Axes, at: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str) -> None:
    ax.vlines(at, low, high, colour, linewidth=0.7)
    for end in (low, high):
        ax.scatter(at, end, 14, colour, marker="_", linewidths=0.7)


def draw_curves(ax: Axes, curves: Sequence[Trace]) -> None:
    """Draw curves with bands, or with error bars if bands would overlap on the axis's scale."""
    as_bars = _bands_overlap(ax, curves)
    for curve in curves:
        mean, low, high = curve.estimate
        ax.plot(curve.at, mean, **curve.look)
        known = np.isfinite(high)
        if as_bars:
            start, step = curve.look["markevery"] or (0, 1)
            barred = known & (np.arange(len(known)) % step == start)
        else:
            ax.fill_between(curve.at, low, high, color=curve.look["color"], alpha=0.2, lw=0)
            beside = np.pad(known, 1)
            barred = known & ~beside[:-2] & ~beside[2:]  # a band of one point has no width
        if barred.any():
            draw_bars(ax, curve.at[barred], low[barred], high[barred], curve.look["color"])
