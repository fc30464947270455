"""The transmitters whose peaks are measured."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from otfsjax._base.grid import Grid
from otfsjax._schemes.base import Scheme
from otfsjax._transmitter.frame import frame_of, with_quarter_turns
from otfsjax._transmitter.modulation import BITS, PI2_BPSK, qam_points
from otfsjax._transmitter.pilots import Pilots, as_sent
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.registry import waveform_of
from otfsjax._uplink.uplink import Uplink


class Sender(NamedTuple):
    """All that shapes the users' signals."""

    scheme: Scheme
    grid: Grid
    pilots: Pilots
    points: Complex[np.ndarray, " points"]
    alternates: bool = False  # as pi/2-BPSK does
    window: Float[np.ndarray, " width"] | None = None  # in place of the scheme's

    @classmethod
    def of(cls, scheme: Scheme, grid: Grid, pilots: Pilots, modulation: str) -> "Sender":
        if callable(pilots.csi):  # any estimator gets the same pilots
            pilots = replace(pilots, csi="pilot")
        return cls(scheme, grid, pilots, qam_points(BITS[modulation]), modulation == PI2_BPSK)

    @property
    def bits(self) -> int:
        return len(self.points).bit_length() - 1

    @property
    def uplink(self) -> Uplink:
        """The other pulses only model a receiver."""
        return Uplink(as_sent(self.scheme, self.grid, self.pilots), self.grid, "rect")

    def build_air(self) -> AirInterface:
        """All users, each with a mean power of 1 outside its prefixes, times the stretch."""
        frame = frame_of(self.scheme, self.grid, self.pilots, [0.0] * self.scheme.Q, "average")
        if self.alternates:
            frame = with_quarter_turns(self.scheme, self.grid, frame)
        waveform = waveform_of(self.uplink)
        if self.window is not None:
            waveform = waveform.with_window(self.window)
        return AirInterface.of(frame, waveform)
