"""The settings of HARQ, and its throughput as a ratio of means. Imports no JAX."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from jaxtyping import Float

from otfsjax._base.checks import whole_number
from otfsjax._base.settings import Group, Setting, require_default, stored_settings, without
from otfsjax._base.types import Settings
from otfsjax._coding.rate_matching import MOST_TRANSMISSIONS
from otfsjax._link.coding import Coding

VERSIONS = (0, 2, 3, 1)  # the redundancy versions, in turn


@dataclass(frozen=True, kw_only=True)
class Harq(Group):
    """HARQ (task=errors, or metric=throughput)"""

    transmissions: Setting[int, int] = Setting(
        1,
        partial(whole_number, most=MOST_TRANSMISSIONS),
        "the most that is sent of a block, with the redundancy versions 0, 2, 3, 1 in turn, and "
        "soft combining",
    )
    round_trip: Setting[int, int] = Setting(
        8,
        whole_number,
        "from one transmission to the next, while each path turns by its Doppler shift",
        "frames",
    )

    @property
    def repeats(self) -> bool:
        return self.transmissions > 1

    @property
    def versions(self) -> tuple[int, ...]:
        """The redundancy version of each transmission."""
        return tuple(np.resize(VERSIONS, self.transmissions).tolist())

    def check_harq(self, coding: Coding) -> None:
        if not coding.is_coded:
            require_default(self, "transmissions", "HARQ needs a code. Give mcs or code_rate.")
        if not self.repeats:
            require_default(self, "round_trip", "it needs transmissions above 1. Leave it out.")

    def used_settings(self, coding: Coding) -> Settings:
        """The settings that are used."""
        if not coding.is_coded:
            return {}
        return without(stored_settings(self), *([] if self.repeats else ["round_trip"]))


def bits_per_frame(
    terms: Float[np.ndarray, "draws points users"],
) -> Float[np.ndarray, "draws users"]:
    """From each block's right bits and, as a second point under HARQ, the frames that it took.

    A user's throughput is the ratio of the two means. Linearised about it, these samples have that
    ratio as their mean, and its first-order error as their standard error.
    """
    if terms.shape[1] == 1:
        return terms[:, 0]
    bits, frames = terms.swapaxes(0, 1)
    ratio = bits.mean(0) / frames.mean(0)
    return ratio + (bits - ratio * frames) / frames.mean(0)
