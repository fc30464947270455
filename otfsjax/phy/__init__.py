"""The link as blocks to build with: pure JAX functions of one frame, with gradients."""

from otfsjax._transmitter.constellation import Constellation
from otfsjax.phy._detection import LinearModel, ep, estimate_gains, lmmse, oamp, one_tap
from otfsjax.phy._link import Link

__all__ = [
    "Constellation",
    "LinearModel",
    "Link",
    "ep",
    "estimate_gains",
    "lmmse",
    "oamp",
    "one_tap",
]
