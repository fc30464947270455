"""A user's delay bins, and the guard that a DD pilot needs among them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Integer

HARMLESS_BINS = 0.03  # a path this far past a bin puts under 0.1% of its power into the next


class DelayBins(NamedTuple):
    bins: Integer[np.ndarray, " columns"]  # in rising order
    period: int  # of all bins, after which a delay wraps round
    bandwidth: float  # in Hz: one over the width of a bin

    def bins_in(self, seconds: float) -> int:
        return math.ceil(seconds * self.bandwidth - HARMLESS_BINS)

    def needed_guard(self, seconds: float) -> int:
        """The guard that empties each of the user's bins within this delay of the pilot's."""
        centre = len(self.bins) // 2
        apart = abs(self.bins - self.bins[centre])
        is_near = np.minimum(apart, self.period - apart) <= self.bins_in(seconds)
        return int(abs(np.flatnonzero(is_near) - centre).max())


def short_guard_warning(
    label: str, users: Sequence[DelayBins], guard: int, seconds: float
) -> str | None:
    """The warning, if any, that a guard is too short for paths that span so many seconds."""
    needed = max(user.needed_guard(seconds) for user in users)
    if guard >= needed:
        return None
    narrowest = min(users, key=lambda user: len(user.bins))
    remedy = f"Use pilot.guard={needed}"
    if needed >= len(narrowest.bins) // 2:
        remedy = (
            f"No guard that fits is enough: it takes {narrowest.bins_in(seconds)} bins on either "
            f"side, and a user has {len(narrowest.bins)} in all. Lower delta_f, or give each user "
            "more delay bins"
        )
    return (
        f"pilot.guard={guard}: this channel spans {seconds * narrowest.bandwidth:.1f} delay bins "
        f"of {label}, so data falls among the pilot's echoes, and nmse has a floor. {remedy}."
    )
