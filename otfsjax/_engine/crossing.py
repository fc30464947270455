"""Where a falling rate crosses a target, from a few SNRs that saw the same draws.

Waterfalls and fading curves are both nearly straight in the rate's normal quantile, its *probit*.
The error bar is the rate's own at the target, read back through the curve: the interval of
Woodruff, Journal of the American Statistical Association 47(260), 1952.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

from otfsjax._engine.intervals import Z_95

BENT_PROBITS = 4  # over a step of so many, a curve may have any shape

Points = Float[np.ndarray, " points"]


class Curve(NamedTuple):
    """A rate between 0 and 1 at rising SNRs."""

    snr_db: Points
    rate: Points
    stderr: Points
    draws: Points
    blocks: int = 1  # in a draw

    def part(self, points: slice) -> "Curve":
        snr_db, rate, stderr, draws, blocks = self
        return Curve(snr_db[points], rate[points], stderr[points], draws[points], blocks)


class Crossing(NamedTuple):
    snr_db: float
    of_draws: float  # the standard error that more draws would lower
    of_steps: float  # and that which closer SNRs would
    between: tuple[float, float]

    @property
    def stderr(self) -> float:
        return math.hypot(self.of_draws, self.of_steps)


def _is_flat(curve: Curve) -> np.ndarray:
    """Where all draws gave the same, which does not tell how far off the next change is."""
    return (curve.stderr < 1e-9) | (curve.rate <= 0) | (curve.rate >= 1)


def _rate_stderr(curve: Curve, target: float) -> float:
    """At the target, which takes its spread from the two points beside it."""
    varies = ~_is_flat(curve)
    shares = curve.stderr[varies] ** 2 / (curve.rate * (1 - curve.rate))[varies]
    return math.sqrt(
        target * (1 - target) * (shares.mean() if varies.any() else 1 / curve.draws.min())
    )


def _reach(away_db: Points, beyond: Points, probits: float) -> float:
    """How far from the crossing the curve gains so many probits, by the points on one side."""
    gained = np.maximum.accumulate(beyond)
    if gained[-1] < probits:  # then it is extended along its chord
        return float(away_db[-1] * probits / gained[-1]) if gained[-1] > 0 else math.nan
    return float(np.interp(probits, np.r_[0, gained], np.r_[0, away_db]))


def find_crossing(curve: Curve, target: float) -> Crossing | None:
    """The first fall through the target, if there is one."""
    falls = np.flatnonzero((curve.rate[:-1] > target) & (curve.rate[1:] <= target))
    if not falls.size:
        return None
    after = falls[0] + 1
    beside = curve.part(slice(after - 1, after + 1))
    unseen = np.minimum(0.5 / (curve.draws * curve.blocks), min(target, 1 - target) / 2)
    probit = ndtri(target) - ndtri(np.clip(curve.rate, unseen, 1 - unseen))  # 0 at the target
    (low, high), rise = beside.snr_db, probit[after] - probit[after - 1]
    share = -probit[after - 1] / rise
    snr_db = low + share * (high - low)

    bend = share * (1 - share) * min(rise / BENT_PROBITS, 1)
    # Towards a flat point, the curve may fall at once, or at the last moment.
    of_steps = (high - low) * max(bend, *(_is_flat(beside) * [1 - share, share] / 2))

    density = math.exp(-(ndtri(target) ** 2) / 2) / math.sqrt(2 * math.pi)
    probits, away_db = Z_95 * _rate_stderr(beside, target) / density, abs(curve.snr_db - snr_db)
    below = _reach(away_db[:after][::-1], -probit[:after][::-1], probits)
    above = _reach(away_db[after:], probit[after:], probits)
    of_draws = np.nanmean([below, above]) / Z_95 if curve.draws.min() > 1 else math.inf
    return Crossing(float(snr_db), float(of_draws), float(of_steps), (float(low), float(high)))


def paired_stderr(first: Crossing, second: Crossing, rates: Float[np.ndarray, "2 draws"]) -> float:
    """The standard error of two crossings' difference, from each draw's rate at both.

    A crossing moves with its mean rate there, so the two are as correlated as those rates.
    """
    if not math.isfinite(first.of_draws + second.of_draws):
        return math.inf
    correlation = np.corrcoef(rates)[0, 1] if np.ptp(rates, axis=1).all() else 0
    shared = 2 * correlation * first.of_draws * second.of_draws
    return math.sqrt(max(first.stderr**2 + second.stderr**2 - shared, 0))
