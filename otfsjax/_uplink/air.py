"""What both ends of the uplink know before a frame is sent."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Float

from otfsjax._base.types import AnyArray
from otfsjax._linalg.strategy import each
from otfsjax._transmitter.frame import Frame
from otfsjax._uplink.time_signal import Signals
from otfsjax._uplink.waveform import Symbols, Waveform, reorder


class DistortionPowers(NamedTuple):
    """The mean power of the amplifiers' distortion in a symbol, at 0 dB."""

    sent: Float[AnyArray, "*users"]  # a user's own, which then fades with its data
    of_others: Float[AnyArray, "*users"]  # as it arrives, where it counts as noise
    of_all: Float[AnyArray, "*users"]  # likewise, with the user's own


class AirInterface(NamedTuple):
    """A frame, and its waveform for symbols in the frame's order."""

    frame: Frame
    waveform: Waveform
    distortion: DistortionPowers | None = None

    @classmethod
    def of(cls, frame: Frame, waveform: Waveform) -> "AirInterface":
        """Join a frame and a waveform that is in the scheme's order."""
        return cls(frame, reorder(waveform, frame.order))

    def to_time(self, symbols: Symbols, oversampling: int) -> Signals:
        users = jnp.arange(len(symbols))
        return each(lambda q: self.waveform.time_signal(q, symbols[q], oversampling), users)
