"""Running statistics that take draws a fold at a time, in memory that does not grow."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Integer

FEWEST_DRAWS_FOR_CONTROLS = 20
RIDGE = 1e-8  # keeps the fit defined when a control is constant or repeats another


class Moments(NamedTuple):
    """A mean and the sum of squared deviations from it."""

    draws: int
    mean: Float[np.ndarray, "*shape"]
    scatter: Float[np.ndarray, "*shape"]

    @classmethod
    def of(
        cls, samples: Float[np.ndarray, " draws *shape"], earlier: "Moments | None" = None
    ) -> "Moments":
        count = len(samples)
        mean = samples.mean(0)
        scatter = ((samples - mean) ** 2).sum(0)
        if earlier is None:
            return cls(count, mean, scatter)
        total = earlier.draws + count
        shift = mean - earlier.mean
        scatter = scatter + earlier.scatter + shift**2 * (earlier.draws * count / total)
        return cls(total, earlier.mean + shift * (count / total), scatter)

    @property
    def stderr(self) -> Float[np.ndarray, "*shape"]:
        """The mean's standard error: infinite for one draw, which says nothing of the spread."""
        if self.draws == 1:
            return np.full_like(self.mean, np.inf)
        return np.sqrt(self.scatter / (self.draws * (self.draws - 1)))


class Estimate(NamedTuple):
    mean: Float[np.ndarray, "*shape"]
    stderr: Float[np.ndarray, "*shape"]


def paired_difference(
    first: Float[np.ndarray, " draws *shape"], second: Float[np.ndarray, " other_draws *shape"]
) -> Estimate:
    """The first mean less the second, where one series may go on after the other has stopped.

    The shared draws and the rest are independent, so the variance is a sum of two squares.
    """
    shorter, longer = sorted((first, second), key=len)
    shared = len(shorter)
    share = shared / len(longer)
    stderr = Moments.of(shorter - share * longer[:shared]).stderr
    if share == 1:
        return Estimate((first - second).mean(0), stderr)
    of_the_rest = np.sqrt(1 - share) * Moments.of(longer).stderr
    return Estimate(first.mean(0) - second.mean(0), np.hypot(stderr, of_the_rest))


class Regression(NamedTuple):
    """The normal equations of the values on a constant and the controls."""

    gram: Float[np.ndarray, "*shape slopes slopes"]
    moment: Float[np.ndarray, "*shape slopes 1"]


def subtract_controls(
    values: Float[np.ndarray, " draws *shape"],
    controls: Float[np.ndarray, "draws *shape controls"],
    earlier: Regression | None,
) -> tuple[Float[np.ndarray, " draws *shape"], Regression | None]:
    """Each draw's values less its controls, times coefficients fitted on the *other* draws.

    Coefficients that never saw a draw are independent of its controls. So the result keeps the
    mean exactly, and its spread includes the error of the fit.
    """
    count = controls.shape[-1]
    if earlier is None and len(values) < FEWEST_DRAWS_FOR_CONTROLS:
        return values, None
    x = np.moveaxis(np.concatenate([np.ones((*values.shape, 1)), controls], -1), 0, -2)
    y = np.moveaxis(values, 0, -1)[..., None]
    earlier = earlier or Regression(np.diag([0.0] + [RIDGE] * count), np.zeros(1))
    fit = Regression(earlier.gram + x.mT @ x, earlier.moment + x.mT @ y)
    slopes = np.linalg.solve(fit.gram, fit.moment)
    # Leaving a draw out moves the slopes by its pull times its residual (Sherman and Morrison).
    pull = x @ np.linalg.inv(fit.gram)
    left_out_residual = (y - x @ slopes) / (1 - (pull * x).sum(-1, keepdims=True))
    left_out_slopes = slopes.mT - pull * left_out_residual
    return values - np.moveaxis((left_out_slopes * x)[..., 1:].sum(-1), -1, 0), fit


def _edges(ordered: Float[np.ndarray, "draws columns"]) -> Float[np.ndarray, "columns edges"]:
    """The edges of a histogram: a fold's values, and more in the tails, where it has few."""
    percent = len(ordered) // 100
    low_tail = np.linspace(0, ordered[percent], 64)
    high = ordered[-1 - percent]
    return np.sort(np.concatenate([ordered, low_tail, np.linspace(high, 2 * high, 128)]), 0).T


class Distribution(NamedTuple):
    """Each column's empirical CDF: exact for one fold, then counted at that fold's values."""

    draws: int
    edges: Float[np.ndarray, "columns edges"]
    at_most: Integer[np.ndarray, "columns edges"]  # the draws that are no larger than each edge
    ends: Float[np.ndarray, "2 columns"]  # the least and the greatest
    first_fold: Float[np.ndarray, "draws columns"] | None  # while it is the only one

    @classmethod
    def of(
        cls, samples: Float[np.ndarray, " draws *shape"], earlier: "Distribution | None" = None
    ) -> "Distribution":
        ordered = np.sort(samples.reshape(len(samples), -1), 0)
        edges = _edges(ordered) if earlier is None else earlier.edges
        pairs = zip(ordered.T, edges, strict=True)
        at_most = np.array([np.searchsorted(values, cuts, "right") for values, cuts in pairs])
        if earlier is None:
            return cls(len(ordered), edges, at_most, ordered[[0, -1]], ordered)
        least = np.minimum(ordered[0], earlier.ends[0])
        greatest = np.maximum(ordered[-1], earlier.ends[1])
        draws = earlier.draws + len(ordered)
        return cls(draws, edges, earlier.at_most + at_most, np.stack([least, greatest]), None)

    def quantiles(
        self, levels: Float[np.ndarray, " levels"]
    ) -> Float[np.ndarray, "columns levels"]:
        if self.first_fold is not None:
            return np.quantile(self.first_fold, levels, axis=0).T
        found = []
        for edges, at_most, (low, high) in zip(self.edges, self.at_most, self.ends.T, strict=True):
            inside = (edges > low) & (edges < high)
            cdf = np.r_[0, (at_most[inside] - 0.5) / self.draws, 1]
            found.append(np.interp(levels, cdf, np.r_[low, edges[inside], high]))
        return np.array(found)

    def stderr(self, levels: Float[np.ndarray, " levels"]) -> Float[np.ndarray, "columns levels"]:
        """The binomial error of each level, times the slope of the quantile function around it."""
        if self.draws == 1:
            return np.full((len(self.edges), len(levels)), np.inf)
        error = np.sqrt(levels * (1 - levels) / self.draws)
        low = np.maximum(levels - 2 * error, 0)
        high = np.minimum(levels + 2 * error, 1)
        return (self.quantiles(high) - self.quantiles(low)) * error / (high - low)
