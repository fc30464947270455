"""From a user's data to its time signal, with its pilots and its taper."""

from typing import NamedTuple

from jaxtyping import Array, Complex

from otfsjax._base.grid import Grid
from otfsjax._linalg.products import row_of
from otfsjax._peaks.resolution import OVERSAMPLING
from otfsjax._schemes.base import Scheme
from otfsjax._transmitter.frame import Frame, frame_of
from otfsjax._transmitter.pilots import Pilots
from otfsjax._uplink.registry import waveform_of
from otfsjax._uplink.time_signal import Signal
from otfsjax._uplink.uplink import Uplink
from otfsjax._uplink.waveform import User, Waveform, reorder


class Sender(NamedTuple):
    """All users, each with a mean power of 1 outside its prefixes, times the scheme's stretch."""

    frame: Frame
    waveform: Waveform

    @classmethod
    def of(cls, scheme: Scheme, grid: Grid, pilots: Pilots) -> "Sender":
        frame = frame_of(scheme, grid, pilots, [0.0] * scheme.Q, "average")
        waveform = waveform_of(Uplink(scheme, grid, "rect"))  # the others only model a receiver
        return cls(frame, reorder(waveform, frame.order))

    def signal(self, user: User, data: Complex[Array, " symbols"]) -> Signal:
        frame = row_of(self.frame, user)
        return self.waveform.time_signal(user, data * frame.amplitude + frame.pilots, OVERSAMPLING)
