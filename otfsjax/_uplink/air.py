"""What both ends of the uplink know before a frame is sent."""

from typing import NamedTuple

import jax.numpy as jnp

from otfsjax._linalg.strategy import each
from otfsjax._transmitter.frame import Frame
from otfsjax._uplink.time_signal import Signals
from otfsjax._uplink.waveform import Symbols, Waveform, reorder


class AirInterface(NamedTuple):
    """A frame, and its waveform for symbols in the frame's order."""

    frame: Frame
    waveform: Waveform

    @classmethod
    def of(cls, frame: Frame, waveform: Waveform) -> "AirInterface":
        """Join a frame and a waveform that is in the scheme's order."""
        return cls(frame, reorder(waveform, frame.order))

    def to_time(self, symbols: Symbols, oversampling: int) -> Signals:
        users = jnp.arange(len(symbols))
        return each(lambda q: self.waveform.time_signal(q, symbols[q], oversampling), users)
