"""The interface of a channel estimator."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from otfsjax._base.types import AnyArray, Tree
from otfsjax._channel.paths import Paths
from otfsjax._channel.taps import DelayTaps
from otfsjax._engine.set_up import SetUp
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.operators import ByAntenna
from otfsjax._uplink.waveform import User

Rho = Float[Array, ""]  # an SNR, not in dB


class ChannelEstimate(NamedTuple):
    """The channel of one user, or of each. Every estimator gives paths; a matrix spares work."""

    delay_taps: DelayTaps
    # Power in a received symbol at 0 dB, beyond the mean that the solver already allows for.
    missed_power: Float[Array, "*users"] | float = 0.0
    is_faulty: Bool[Array, "*users"] | bool = False  # the user's function spoilt sound input
    matrix: Complex[Array, "*users received symbols"] | None = None  # H, at 0 dB
    # At one antenna, of all that H does not explain: noise, the other users, and its own error.
    covariance: Complex[AnyArray, "*users symbols symbols"] | None = None
    in_slots: tuple[Array, Array] | None = None  # in their place, H and the covariance's inverse

    @property
    def paths(self) -> Paths:
        return self.delay_taps.flatten()


class Estimator(ABC):
    """A pytree of what all frames and SNRs share."""

    suits_vmap: ClassVar[bool] = False  # over SNRs, which then share its large products

    def tune(self, air: AirInterface, user: User, rho: Float[AnyArray, ""]) -> Any:
        """The *filter*: what all frames share at one SNR. On NumPy arrays it runs in NumPy."""
        return None

    @abstractmethod
    def estimate(
        self, air: AirInterface, user: User, received: ByAntenna, rho: Rho, filter: Any
    ) -> ChannelEstimate: ...

    def refit(self, air: AirInterface) -> "Estimator":
        """The same estimator for other pilots or patterns, which may be traced."""
        return self


def of_user(tree: Tree, user: User) -> Tree:
    """One user's row of every array. NumPy's stay NumPy's."""
    return jax.tree.map(lambda array: array[user], tree)


def tune_all(
    estimator: Estimator, air: AirInterface, rho: Float[np.ndarray, " snrs"], set_up: SetUp
) -> Any:
    """The filters of each user at each SNR, stacked in that order."""
    Q = len(air.frame.order)
    pairs = list(np.ndindex(Q, len(rho)))
    filters = [
        estimator.tune(air, user, rho[snr])
        for user, snr in set_up.track(pairs, "the estimator", "step")
    ]
    return jax.tree.map(lambda *all: np.stack(all).reshape(Q, len(rho), *all[0].shape), *filters)
