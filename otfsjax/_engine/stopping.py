"""When to look at the tallies, and rules that say which arms need no more draws."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float
from scipy.special import stdtrit

from otfsjax._engine.statistics import Moments
from otfsjax._engine.tally import FOLD, TERMS, Summary, Tally

FEWEST_DRAWS_TO_STOP = 32
WRONG_DROP_CHANCE = 1e-6

# One number for each draw and point, to be judged in place of the total of its terms.
Score = Callable[[Float[np.ndarray, "draws points terms"]], Float[np.ndarray, "draws points"]]


def next_review(review: int) -> int:
    """The number of draws at which stopping is next decided, whatever the batch size."""
    return review + 8 * (1 + review // 128)


def _gaps_to_the_leader(samples: Float[np.ndarray, "draws rivals points"]) -> Moments:
    """Each rival's gap, draw by draw, to the one that has the highest mean at each point."""
    leader = samples.mean(0).argmax(0)
    leaders_samples = samples[:, leader, np.arange(len(leader))]
    return Moments.of(leaders_samples[:, None] - samples)


def total_score(
    terms: Float[np.ndarray, "draws points terms"],
) -> Float[np.ndarray, "draws points"]:
    return terms.sum(-1)


def keep_unbeaten(
    tallies: dict[int, Tally], score: Score = total_score, chance: float = WRONG_DROP_CHANCE
) -> list[int]:
    """Drop the arms that a paired t-test puts behind the leader at every point."""
    if len(tallies) == 1 or next(iter(tallies.values())).draws >= FOLD:
        return list(tallies)
    scores = np.stack([score(tally.pending_series(TERMS)) for tally in tallies.values()], 1)
    gap = _gaps_to_the_leader(scores)
    beaten = gap.mean > stdtrit(gap.draws - 1, 1 - chance) * gap.stderr
    return [arm for arm, row in zip(tallies, beaten, strict=True) if not row.all()]


def finishers(summaries: dict[int, Summary]) -> dict[int, Summary]:
    """The arms that ran to the end."""
    most = max(summary.draws for summary in summaries.values())
    return {arm: summary for arm, summary in summaries.items() if summary.draws == most}


def score_of_means(
    score: Score, means: Float[np.ndarray, "points terms"]
) -> Float[np.ndarray, " points"]:
    """The score of the means, taken as if they were the only draw."""
    return score(means[None])[0]


def leaders(summaries: dict[int, Summary], score: Score = total_score) -> list[int]:
    """At each point, the arm with the highest score among those that ran to the end."""
    arms = list(finishers(summaries))
    scores = [score_of_means(score, summaries[arm].moments[TERMS].mean) for arm in arms]
    return [arms[index] for index in np.argmax(scores, 0)]


def is_precise(
    tallies: dict[int, Tally],
    target: float,
    fewest: int = FEWEST_DRAWS_TO_STOP,
    score: Score | None = None,
) -> bool:
    """Whether the leader's total has a standard error below the target at every point.

    A ``score`` is held to the target in its place, and needs tallies that keep their samples.
    """
    if next(iter(tallies.values())).draws < fewest:
        return False
    # The last point most often decides, and is far quicker to fit alone.
    for points in (slice(-1, None), slice(None)):
        judged = [
            Moments.of(score(tally.adjusted(points))) if score else tally.total(points)
            for tally in tallies.values()
        ]
        leader = np.argmax([moments.mean for moments in judged], 0)
        if not all(judged[arm].stderr[point] < target for point, arm in enumerate(leader)):
            return False
    return True
