"""What an optimisation turns: users' powers, or a guard scheme's taper. Both are held in dB."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from otfsjax._schemes import Scheme
from otfsjax._schemes.guards import taperable
from otfsjax._tasks.simulate.job import SimulateJob
from otfsjax._transmitter.loading import Loading

OFF_DB = -60.0


class Knob(ABC):
    start: np.ndarray

    def __init__(self, study: SimulateJob) -> None:
        self.study, self._link, self._grid = study, study.scenario.link, study.scenario.grid

    def project(self, levels: jax.Array) -> jax.Array:
        """Put the highest level at 0 dB.

        A taper is scaled anyway, and raising every user's power alike helps every one of them.
        """
        return jnp.maximum(levels - levels.max(), OFF_DB)

    @abstractmethod
    def amplitude(self, levels: jax.Array) -> jax.Array:
        """The (N, M) amplitudes of a ``Loading``."""

    @abstractmethod
    def applied(self, levels: np.ndarray) -> SimulateJob:
        """The study that simulates these levels."""

    @abstractmethod
    def variables(self, levels: np.ndarray) -> dict[str, tuple]:
        """The levels as they are reported."""

    def best_start(self, score: Callable[[np.ndarray], float]) -> np.ndarray:
        return self.start

    def _loading(self, scheme: Scheme) -> Loading:
        return Loading.of(scheme, self._grid, float, self._link.sent_db(scheme, self._grid))


class Power(Knob):
    def __init__(self, study: SimulateJob) -> None:
        super().__init__(study)
        self._scheme, self.start = study.scenario.scheme, np.zeros(study.scenario.scheme.Q)

    def project(self, levels: jax.Array) -> jax.Array:
        # Clip first. Otherwise a user at its limit that wants more would push the others down.
        return super().project(jnp.minimum(levels, 0))

    def amplitude(self, levels: jax.Array) -> jax.Array:
        owner = self._scheme._owner(self._grid)
        return self._loading(self._scheme).with_power(owner, levels).amplitude

    def applied(self, levels: np.ndarray) -> SimulateJob:
        return self.study.varied(link=replace(self._link, power_db=self._link.power_db + levels))

    def variables(self, levels: np.ndarray) -> dict[str, tuple]:
        return {"power_db": ("user", list(self._link.power_db)), "backoff_db": ("user", 0 - levels)}

    def best_start(self, score: Callable[[np.ndarray], float]) -> np.ndarray:
        """Switch users off greedily: a sum has local optima that no gradient would leave."""
        best = current = (score(self.start), self.start)
        setbacks = 0
        while setbacks < 2 and (current[1] == 0).sum() > 1:
            on = np.flatnonzero(current[1] == 0)
            fewer = [np.where(np.arange(len(self.start)) == q, OFF_DB, current[1]) for q in on]
            current = max(((score(levels), levels) for levels in fewer), key=lambda pair: pair[0])
            best, setbacks = (current, 0) if current[0] > best[0] else (best, setbacks + 1)
        return best[1]


class Taper(Knob):
    def __init__(self, study: SimulateJob) -> None:
        super().__init__(study)
        self._scheme = taperable(study.scenario.scheme)
        self._bins = self._scheme._taper_bins(self._grid)
        self._given = np.array(self._scheme.taper or [1] * (self._bins.max() + 1))
        self.start = 10 * np.log10(np.maximum(self._given / self._given.max(), 10 ** (OFF_DB / 10)))

    def amplitude(self, levels: jax.Array) -> jax.Array:
        flat = self._loading(replace(self._scheme, taper=None))
        roots = 10 ** (levels / 20)
        return flat.amplitude * (roots / jnp.sqrt(jnp.mean(roots**2)))[self._bins]

    def _taper(self, levels: np.ndarray) -> np.ndarray:
        powers = self._given if levels is self.start else 10 ** (levels / 10)
        return powers / powers.mean()

    def applied(self, levels: np.ndarray) -> SimulateJob:
        return self.study.varied(scheme=replace(self._scheme, taper=tuple(self._taper(levels))))

    def variables(self, levels: np.ndarray) -> dict[str, tuple]:
        return {"taper": ("bin", self._taper(levels)), "bin": ("bin", np.arange(len(levels)))}


KNOBS: dict[str, type[Knob]] = {"power": Power, "taper": Taper}
