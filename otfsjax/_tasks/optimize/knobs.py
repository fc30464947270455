"""What an optimisation turns: users' powers, or a guard scheme's taper. Both are held in dB."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from otfsjax._schemes.guards import taperable
from otfsjax._tasks.job import Variables
from otfsjax._tasks.simulate.job import SimulateJob
from otfsjax._transmitter.loading import loading_owner

OFF_DB = -60.0

Levels = Float[np.ndarray, " levels"]  # dB
TracedLevels = Float[Array, " levels"]


class _Attempt(NamedTuple):
    score: float
    levels: Levels


class Knob(ABC):
    start: Levels

    def __init__(self, job: SimulateJob) -> None:
        self.job = job
        self._budget = job.scenario.budget
        self._grid = job.scenario.grid

    def project(self, levels: TracedLevels) -> TracedLevels:
        """Put the highest level at 0 dB.

        A taper is scaled anyway, and raising every user's power alike helps every one of them.
        """
        return jnp.maximum(levels - levels.max(), OFF_DB)

    @abstractmethod
    def amplitude(self, levels: TracedLevels) -> Float[Array, "rows columns"]:
        """The amplitudes of the ``Loading`` at these levels."""

    @abstractmethod
    def apply(self, levels: Levels) -> SimulateJob:
        """The job that simulates these levels."""

    @abstractmethod
    def variables(self, levels: Levels) -> Variables:
        """The levels as they are reported."""

    def best_start(self, score: Callable[[Levels], float]) -> Levels:
        return self.start


class PowerKnob(Knob):
    def __init__(self, job: SimulateJob) -> None:
        super().__init__(job)
        self._scheme = job.scenario.scheme
        self.start = np.zeros(self._scheme.Q)

    def project(self, levels: TracedLevels) -> TracedLevels:
        # Clip first. Otherwise a user at its limit that wants more would push the others down.
        return super().project(jnp.minimum(levels, 0))

    def amplitude(self, levels: TracedLevels) -> Float[Array, "rows columns"]:
        loading = self.job.scenario.loading(self._scheme, float)
        return jnp.asarray(
            loading.with_power(loading_owner(self._scheme, self._grid), levels).amplitude
        )

    def apply(self, levels: Levels) -> SimulateJob:
        return self.job.with_scenario(
            budget=replace(self._budget, power_db=self._budget.power_db + levels)
        )

    def variables(self, levels: Levels) -> Variables:
        backoff_db = 0 - levels  # unlike a minus sign, this gives no negative zero
        return {
            "power_db": ("user", list(self._budget.power_db)),
            "backoff_db": ("user", backoff_db),
        }

    def best_start(self, score: Callable[[Levels], float]) -> Levels:
        """Switch users off greedily: a sum has local optima that no gradient would leave."""
        users = np.arange(len(self.start))
        best = current = _Attempt(score(self.start), self.start)
        setbacks = 0
        while setbacks < 2 and (current.levels == 0).sum() > 1:
            still_on = np.flatnonzero(current.levels == 0)
            fewer = [np.where(users == user, OFF_DB, current.levels) for user in still_on]
            tried = [_Attempt(score(levels), levels) for levels in fewer]
            current = max(tried, key=lambda each: each.score)
            if current.score > best.score:
                best, setbacks = current, 0
            else:
                setbacks += 1
        return best.levels


class TaperKnob(Knob):
    def __init__(self, job: SimulateJob) -> None:
        super().__init__(job)
        self._scheme = taperable(job.scenario.scheme)
        self._bins = self._scheme._taper_bins(self._grid)
        self._given = np.array(self._scheme.taper or [1] * (self._bins.max() + 1))
        self.start = 10 * np.log10(np.maximum(self._given / self._given.max(), 10 ** (OFF_DB / 10)))

    def amplitude(self, levels: TracedLevels) -> Float[Array, "rows columns"]:
        flat = self.job.scenario.loading(replace(self._scheme, taper=None), float)
        roots = 10 ** (levels / 20)
        return (roots / jnp.sqrt(jnp.mean(roots**2)))[self._bins] * flat.amplitude

    def _taper(self, levels: Levels) -> Levels:
        powers = self._given if levels is self.start else 10 ** (levels / 10)
        return powers / powers.mean()

    def apply(self, levels: Levels) -> SimulateJob:
        return self.job.with_scenario(
            scheme=replace(self._scheme, taper=tuple(self._taper(levels)))
        )

    def variables(self, levels: Levels) -> Variables:
        return {"taper": ("bin", self._taper(levels)), "bin": ("bin", np.arange(len(levels)))}


KNOBS: dict[str, type[Knob]] = {"power": PowerKnob, "taper": TaperKnob}
