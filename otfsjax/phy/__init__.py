"""The link as blocks to build with: pure JAX functions of one frame, with gradients."""

from otfsjax._transmitter.constellation import Constellation
from otfsjax._transmitter.dmrs import dmrs
from otfsjax._transmitter.sequences import gold_sequence
from otfsjax.phy._amplifier import rapp
from otfsjax.phy._detection import LinearModel, ep, estimate_gains, lmmse, mp, oamp, one_tap
from otfsjax.phy._link import Link
from otfsjax.phy._required import required_snr

__all__ = [
    "Constellation",
    "LinearModel",
    "Link",
    "dmrs",
    "ep",
    "estimate_gains",
    "gold_sequence",
    "lmmse",
    "mp",
    "oamp",
    "one_tap",
    "rapp",
    "required_snr",
]
