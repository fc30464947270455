"""The transmitters whose peaks are measured."""

from otfsjax._base.grid import Grid
from otfsjax._schemes.base import Scheme
from otfsjax._transmitter.frame import frame_of
from otfsjax._transmitter.pilots import Pilots
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.registry import waveform_of
from otfsjax._uplink.uplink import Uplink


def senders_of(scheme: Scheme, grid: Grid, pilots: Pilots) -> AirInterface:
    """All users, each with a mean power of 1 outside its prefixes, times the scheme's stretch."""
    frame = frame_of(scheme, grid, pilots, [0.0] * scheme.Q, "average")
    waveform = waveform_of(Uplink(scheme, grid, "rect"))  # the others only model a receiver
    return AirInterface.of(frame, waveform)
