"""Running statistics of named series, in memory that does not grow with the draws.

A *tally* holds those of one arm. It sums its draws a *fold* at a time. The *terms* are the summands
of the total that the run is after, such as each user's SE.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Shaped

from otfsjax._engine.statistics import Distribution, Moments, Regression, subtract_controls

FOLD = 1024  # draws that a tally holds before it folds them into its sums
MOST_PIECES = 32  # of a fold, before they are joined

# Each series has the draws on its first axis. Three names mean something to the engine.
Samples = dict[str, Shaped[np.ndarray, "draws ..."]]
TERMS = "terms"  # (draws, points, terms), where a point is usually an SNR
CONTROLS = "controls"  # (draws, points, terms, controls), optional: each has a mean of zero
TOTAL = "total"  # added by the tally: the sum over the terms


class Summary(NamedTuple):
    moments: dict[str, Moments]
    distribution: Distribution  # of the terms
    regression: Regression | None
    # Folds of the terms less their controls, if they were asked for.
    adjusted: tuple[Float[np.ndarray, "draws points terms"], ...]

    @property
    def draws(self) -> int:
        return self.moments[TOTAL].draws


class Tally(NamedTuple):
    """One arm's statistics. Folds start at fixed draws, so the batch size changes no result."""

    keep_samples: bool
    draws: int = 0
    folded: Summary | None = None
    pending: tuple[Samples, ...] = ()

    def add(self, samples: Samples, start: int, stop: int) -> "Tally":
        """The tally with the draws from ``start`` to ``stop`` of these samples."""
        tally = self
        while start < stop:
            count = min(FOLD - tally.draws % FOLD, stop - start)
            taken = {name: values[start : start + count] for name, values in samples.items()}
            tally = tally._replace(draws=tally.draws + count, pending=(*tally.pending, taken))
            if len(tally.pending) > MOST_PIECES:
                joined = {name: tally.pending_series(name) for name in taken}
                tally = tally._replace(pending=(joined,))
            if tally.draws % FOLD == 0:
                tally = tally._replace(folded=tally.summary(), pending=())
            start += count
        return tally

    def pending_series(
        self, name: str, points: slice = slice(None)
    ) -> Float[np.ndarray, "draws ..."]:
        pieces = [
            samples[name][:, points] if samples[name].ndim > 1 else samples[name]
            for samples in self.pending
        ]
        return np.concatenate(pieces, dtype=float)

    def sum(self, name: str) -> float:
        """The sum over all draws of a series that has one number for each."""
        folded = self.folded.moments[name].mean.item() * self.folded.draws if self.folded else 0
        return folded + sum(float(samples[name].sum()) for samples in self.pending)

    def _adjust_pending(self, points: slice) -> Float[np.ndarray, "draws points terms"]:
        terms = self.pending_series(TERMS, points)
        if CONTROLS not in self.pending[0]:
            return terms
        fit = self.folded.regression if self.folded else None
        fit = fit and Regression(fit.gram[points], fit.moment[points])
        return subtract_controls(terms, self.pending_series(CONTROLS, points), fit)[0]

    def adjusted(self, points: slice) -> Float[np.ndarray, "draws points terms"]:
        """Every draw's terms less their controls, at some of the points."""
        assert self.keep_samples
        folds = [fold[:, points] for fold in self.folded.adjusted] if self.folded else []
        if self.pending:
            folds.append(self._adjust_pending(points))
        return np.concatenate(folds)

    def total(self, points: slice) -> Moments:
        """What ``summary`` would say of the total at some of the points, and no more."""
        earlier = None
        if self.folded:
            draws, mean, scatter = self.folded.moments[TOTAL]
            earlier = Moments(draws, mean[points], scatter[points])
            if not self.pending:
                return earlier
        return Moments.of(self._adjust_pending(points).sum(-1), earlier)

    def summary(self) -> Summary:
        if self.folded and not self.pending:
            return self.folded
        moments, distribution, regression, kept = self.folded or ({}, None, None, ())
        series = {name: self.pending_series(name) for name in self.pending[0]}
        distribution = Distribution.of(series[TERMS], distribution)
        if CONTROLS in series:
            controls = series.pop(CONTROLS)
            series[TERMS], regression = subtract_controls(series[TERMS], controls, regression)
        series[TOTAL] = series[TERMS].sum(-1)
        return Summary(
            {name: Moments.of(values, moments.get(name)) for name, values in series.items()},
            distribution,
            regression,
            (*kept, series[TERMS]) if self.keep_samples else (),
        )


class Progress(NamedTuple):
    """How far a measure has come. It is replaced whole, so no interrupt can split an update."""

    done: int  # draws
    review: int  # the number of draws at which the open arms are next looked at
    open_arms: list[int]
    tallies: dict[int, Tally]
