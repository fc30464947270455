"""What every receiver is given, and what it returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import jax.numpy as jnp
from jax.tree_util import register_dataclass
from jaxtyping import Array, Bool, Complex, Float, Integer, Key

from otfsjax._base.types import AnyArray
from otfsjax._channel.paths import Paths
from otfsjax._transmitter.frame import Frame
from otfsjax._uplink.waveform import User, Waveform

SnrIndex = Integer[Array, ""]
Received = Complex[Array, "snrs antennas symbols"]  # by one user, with its noise


@register_dataclass
@dataclass(frozen=True)
class AirInterface:
    """What both ends know before a frame is sent. The waveform is in the frame's order."""

    bits: int = field(metadata={"static": True})  # in a data symbol
    frame: Frame
    waveform: Waveform
    rho: Float[AnyArray, " snrs"]  # not in dB


class Soft(NamedTuple):
    """Each symbol's unbiased estimate, for a constellation of unit energy."""

    estimate: Complex[Array, " symbols"]
    variance: Float[Array, " symbols"]  # of its error

    @classmethod
    def unbiased(cls, shrunk: Complex[Array, " symbols"], bias: Float[Array, " symbols"]) -> "Soft":
        """From an LMMSE estimate. A symbol that does not arrive gets a vast variance, not NaN."""
        limits = jnp.finfo(bias.dtype)
        bias = jnp.clip(bias, limits.tiny**0.5, 1 - limits.eps)
        return cls(shrunk / bias, 1 / bias - 1)

    def padded_to(self, symbols: int) -> "Soft":
        missing = (0, symbols - len(self.estimate))
        return Soft(jnp.pad(self.estimate, missing), jnp.pad(self.variance, missing))


class Diagnosis(NamedTuple):
    """What a receiver says of its own work."""

    missed: Float[Array, "..."] | float = 0.0  # |H_hat - H|^2, if it estimates the channel
    power: Float[Array, "..."] | float = 0.0  # |H|^2, likewise
    is_unusable: Bool[Array, "..."] | bool = False  # what the user's own detector returned
    is_estimate_unusable: Bool[Array, "..."] | bool = False  # likewise, of a channel estimator
    is_converged: Bool[Array, "..."] | bool = True  # every iterative solve


AtSnr = Callable[[SnrIndex], tuple[Soft, Diagnosis]]


class Receiver(ABC):
    """A pytree. It works in stages, so that what users or SNRs share is computed only once."""

    @abstractmethod
    def for_draw(
        self, air: AirInterface, paths: Paths, key: Key[Array, ""]
    ) -> Callable[[User, Received], AtSnr]:
        """From a user and what it receives, to its detection at any SNR.

        The key is for any random numbers of the receiver's own.
        """
