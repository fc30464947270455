"""Which draws are taken."""

from dataclasses import dataclass
from functools import partial

from otfsjax._base.checks import whole_number
from otfsjax._base.settings import Group, Setting


@dataclass(frozen=True, kw_only=True)
class Sampling(Group):
    """The draws"""

    draws: Setting[int, int] = Setting(
        1000, whole_number, "channel draws, or frames; the most to take when a target is set"
    )
    seed: Setting[int, int] = Setting(
        0,
        partial(whole_number, least=0, most=2**63 - 1),
        "gives every scheme the same channels, on any machine and in any precision",
    )
