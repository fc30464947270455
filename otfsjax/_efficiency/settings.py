"""The settings of the SE, which three tasks take. Imports no JAX."""

from dataclasses import dataclass

from otfsjax._base.checks import choice, refusal
from otfsjax._base.settings import Group, Setting
from otfsjax._schemes import Scheme


@dataclass(frozen=True, kw_only=True)
class Efficiency(Group):
    """Spectral efficiency"""

    receiver: Setting[str, str] = Setting(
        "optimal",
        choice(["optimal", "lmmse", "one_tap", "joint"]),
        "optimal, lmmse, one_tap (OFDMA and OFDM only) or joint",
    )
    estimator: Setting[str, str] = Setting(
        "control_variates",
        choice(["control_variates", "plain", "multilevel"]),
        "control_variates; plain, the bare sample mean; or multilevel, for large grids",
    )

    def check_receiver(self, scheme: Scheme) -> None:
        if self.receiver not in scheme._receivers:
            usable = ", ".join(scheme._receivers)
            reason = (
                f"scheme={scheme.name} does not take it. Use {usable}, or scheme=ofdma or ofdm."
            )
            raise refusal("receiver", self.receiver, reason)
