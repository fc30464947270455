"""Channel estimators that give paths, from which a receiver makes an operator or a matrix."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from jaxtyping import Array, Bool, Float

from otfsjax._channel.taps import DelayTaps
from otfsjax._receiver.base import AirInterface, SnrIndex
from otfsjax._uplink.operators import ByAntenna
from otfsjax._uplink.waveform import User


class KnownPaths(NamedTuple):
    delay_taps: DelayTaps
    # Power in a received symbol at 0 dB, beyond the mean that the receiver already allows for.
    missed: Float[Array, ""] | float = 0.0
    is_unusable: Bool[Array, ""] | bool = False


class PathEstimator(ABC):
    """A pytree."""

    @abstractmethod
    def estimate(self, air: AirInterface, user: User, y: ByAntenna, snr: SnrIndex) -> KnownPaths:
        """From all that the user receives at this SNR."""
