"""The transmitters whose peaks are measured."""

from otfsjax._base.grid import Grid
from otfsjax._schemes.base import Scheme
from otfsjax._transmitter.frame import frame_of, with_quarter_turns
from otfsjax._transmitter.modulation import PI2_BPSK
from otfsjax._transmitter.pilots import Pilots, as_sent
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.registry import waveform_of
from otfsjax._uplink.uplink import Uplink


def senders_of(scheme: Scheme, grid: Grid, pilots: Pilots, modulation: str) -> AirInterface:
    """All users, each with a mean power of 1 outside its prefixes, times the scheme's stretch."""
    frame = frame_of(scheme, grid, pilots, [0.0] * scheme.Q, "average")
    if modulation == PI2_BPSK:
        frame = with_quarter_turns(scheme, grid, frame)
    # The other pulses only model a receiver.
    waveform = waveform_of(Uplink(as_sent(scheme, grid, pilots), grid, "rect"))
    return AirInterface.of(frame, waveform)
