"""Everything that is counted for one scheme as its draws come in."""

from typing import NamedTuple

import numpy as np

from otfsjax._montecarlo.estimators import Distribution, Moments, Regression, subtract_controls
from otfsjax._montecarlo.plan import BLOCK


class Samples(NamedTuple):
    se: np.ndarray  # (draws, SNRs, Q)
    controls: np.ndarray  # (draws, SNRs, Q, controls)
    power: np.ndarray  # (draws, receiver, sender)

    def between(self, start: int, stop: int) -> "Samples":
        return Samples(*(field[start:stop] for field in self))


class Summary(NamedTuple):
    moments: dict[str, Moments]
    distribution: Distribution
    regression: Regression | None
    adjusted: tuple[np.ndarray, ...]  # blocks of rates less controls, if they were asked for

    @property
    def draws(self) -> int:
        return self.distribution.draws


class Tally:
    """Blocks start at fixed draws, so no result depends on the size of a batch."""

    def __init__(self, keep_samples: bool = False) -> None:
        self._keep_samples = keep_samples
        # One attribute, so that an interrupt cannot fall between the update of two.
        self._state: tuple[Summary | None, tuple[Samples, ...]] = (None, ())
        self._room = BLOCK

    def add(self, samples: Samples) -> None:
        while len(samples.se):
            folded, pending = self._state
            taken = min(self._room, len(samples.se))
            self._state = (folded, (*pending, samples.between(0, taken)))
            samples, self._room = samples.between(taken, len(samples.se)), self._room - taken
            if self._room == 0:
                self._state, self._room = (self.summary(), ()), BLOCK

    def unfolded_sums(self) -> np.ndarray:
        """(draws, SNRs): the plain sum SE of the draws in the current block."""
        return np.concatenate([samples.se.sum(-1) for samples in self._state[1]])

    def summary(self) -> Summary:
        folded, pending = self._state
        if folded and not pending:
            return folded
        se, controls, power = (np.concatenate(parts) for parts in zip(*pending, strict=True))
        adjusted, regression = subtract_controls(
            se, controls, folded.regression if folded else None
        )
        own = np.eye(se.shape[-1], dtype=bool)
        series = {
            "sum_se": adjusted.sum(-1),
            "user_se": adjusted,
            "received_power": power,
            "signal_power": power[:, own],
            "interference_power": np.where(own, 0, power).sum(-1),
        }
        earlier = folded.moments if folded else {}
        return Summary(
            {name: Moments.of(values, earlier.get(name)) for name, values in series.items()},
            Distribution.of(se, folded.distribution if folded else None),
            regression,
            (*(folded.adjusted if folded else ()), adjusted) if self._keep_samples else (),
        )
