"""A few MCSs at each SNR, sent and decoded side by side on training frames."""

import numpy as np
from jaxtyping import Float

from otfsjax._channel.model import TRAINING
from otfsjax._coding.forecast import expected_bits
from otfsjax._coding.mcs import Mcs
from otfsjax._engine.statistics import Moments
from otfsjax._engine.stopping import (
    FEWEST_DRAWS_TO_STOP,
    Score,
    finishers,
    keep_unbeaten,
    score_of_means,
)
from otfsjax._engine.tally import TERMS, Samples, Summary, Tally
from otfsjax._link.harq import bits_per_frame
from otfsjax._tasks.errors.coded.delivery import Delivery
from otfsjax._tasks.errors.coded.frames import CodedFrames
from otfsjax._tasks.errors.coded.measures import BlockErrors, Case, forecast_series
from otfsjax._tasks.errors.counting import Code

WRONG_DROP_CHANCE = 0.01  # at each review. An MCS that is dropped wrongly is hardly better
FORECAST_SHARE = 0.6  # of the bits that decide among the MCSs that are left
CAUTION = 0.5  # in standard errors

Terms = Float[np.ndarray, "points users"]


def cautious_mean(bits: Moments) -> Float[np.ndarray, "*points users"]:
    """A high MCS's bits vary most, so on few frames it would often win by luck."""
    return np.maximum(bits.mean - CAUTION * np.nan_to_num(bits.stderr, posinf=0), 0)


class Trial(BlockErrors):
    """An MCS is sent until another at its SNR has clearly carried more."""

    def __init__(self, coded: CodedFrames, cases: list[Case], score: Score) -> None:
        super().__init__(coded, cases, TRAINING)
        self._score: Score = lambda terms: score(bits_per_frame(terms)[:, None])

    def _arms_at(self, snr: int) -> list[int]:
        return [arm for arm, case in enumerate(self.cases) if case.snr == snr]

    def still_open(self, tallies: dict[int, Tally]) -> list[int]:
        if next(iter(tallies.values())).draws < FEWEST_DRAWS_TO_STOP:
            return list(tallies)
        arms = []
        for snr in dict.fromkeys(case.snr for case in self.cases):
            rivals = {arm: tallies[arm] for arm in self._arms_at(snr) if arm in tallies}
            arms += keep_unbeaten(rivals, self._score, WRONG_DROP_CHANCE)
        return arms

    def _expected_terms(self, arm: int, left: dict[int, Summary]) -> Terms:
        return left[arm].moments[TERMS].mean

    def winner(self, snr: int, summaries: list[Summary]) -> tuple[Code, float]:
        """The best code at this SNR, and the score of the bits that it carried."""
        left = finishers({arm: summaries[arm] for arm in self._arms_at(snr)})

        def score(terms: Terms) -> float:
            return score_of_means(self._score, terms).item()

        best = max(left, key=lambda arm: score(self._expected_terms(arm, left)))
        return self.cases[best].code, score(left[best].moments[TERMS].mean)


class TrialWithForecasts(Trial):
    """Without HARQ, the counts cannot tell the MCSs that are left apart.

    So the information in their soft bits also forecasts each one's right bits: on the same frames
    for all, which takes out much of the luck.
    """

    def _samples(self, mcs: Mcs, delivery: Delivery) -> Samples:
        information = np.max(delivery.first.errors.information, -1)
        return super()._samples(mcs, delivery) | {
            forecast_series(other): expected_bits(self.coded.blocks[other], information)[:, None]
            for other in {case.code.mcs for case in self.cases}
            if other.bits == mcs.bits
        }

    def _expected_terms(self, arm: int, left: dict[int, Summary]) -> Terms:
        name = forecast_series(self._mcs_of(arm))
        forecasts = [
            cautious_mean(own.moments[name]) for own in left.values() if name in own.moments
        ]
        counted = cautious_mean(left[arm].moments[TERMS])
        return counted + FORECAST_SHARE * (np.mean(forecasts, 0) - counted)
