"""What "best" means: functions of the users' mean SEs, all in bit/s/Hz."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from otfsjax._base.checks import choice, refusal
from otfsjax._base.settings import Group, Setting, pick_group
from otfsjax._base.types import Options
from otfsjax._efficiency.settings import Efficiency

_FLOOR = 1e-30

PerUser = Float[np.ndarray, "*points users"]


def _sum(means: PerUser, softness: float) -> PerUser:
    return np.ones_like(means)


def _max_min(means: PerUser, softness: float) -> PerUser:
    means = np.maximum(means, _FLOOR)
    if not softness:
        return np.eye(means.shape[-1])[means.argmin(-1)]
    weights = (means.min(-1, keepdims=True) / means) ** (1 / softness)
    return weights / weights.sum(-1, keepdims=True)


def _proportional_fair(means: PerUser, softness: float) -> PerUser:
    """The gradient of the geometric mean, which has the same optimum as the sum of the logs."""
    positive = np.maximum(means, _FLOOR)
    weights = np.exp(np.log(positive).mean(-1, keepdims=True)) / positive / means.shape[-1]
    # The floor gives training a direction, but would leave a score of zero a little above it.
    return weights if softness else weights * means.all(-1, keepdims=True)


OBJECTIVES: dict[str, Callable[[PerUser, float], PerUser]] = {
    "sum": _sum,
    "max_min": _max_min,
    "proportional_fair": _proportional_fair,
}


def user_weights(objective: str, means: PerUser, softness: float = 0) -> PerUser:
    """The objective's gradient in the users' means.

    ``softness`` smooths a minimum: a user stronger than the weakest by that share weighs 1/e of it.
    """
    return OBJECTIVES[objective](means, softness)


def score_samples(
    objective: str, se: Float[np.ndarray, "draws *points users"]
) -> Float[np.ndarray, " draws *points"]:
    """Each draw's score: its users' SEs, weighted by the objective's gradient at their means.

    Each objective is homogeneous of degree 1, so these scores have the objective of the means as
    their mean, and its first-order error as their standard error.
    """
    return (se * user_weights(objective, se.mean(0))).sum(-1)


def largest_change(objective: str, means: PerUser, steps: PerUser) -> float:
    """How far the objective can move if one user's mean rises or falls by its step."""
    moved = np.maximum(means + np.vstack([np.diag(steps), -np.diag(steps)]), 0)
    changes = score_samples(objective, moved[None]) - score_samples(objective, means[None])
    return float(abs(changes).max())


@dataclass(frozen=True, kw_only=True)
class Goal(Group):
    """The goal (task=rank or optimize)"""

    objective: Setting[str, str] = Setting(
        "sum",
        choice(OBJECTIVES),
        "what counts of the users' mean rates: sum; max_min, the least; or "
        "proportional_fair, their geometric mean",
    )


def check_pairable(task: str, given: Options) -> None:
    if pick_group(Efficiency, given).estimator == "multilevel":
        reason = f"task={task} compares draw by draw. Use control_variates, on a shorter frame."
        raise refusal("estimator", "multilevel", reason)
