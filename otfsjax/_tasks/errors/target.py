"""The target whose SNR is sought. Imports no JAX."""

from dataclasses import dataclass

from otfsjax._base.checks import proper_share, real_number, refusal, text
from otfsjax._base.settings import Group, Setting, require_default
from otfsjax._link.coding import Coding

USUAL_BLER = 0.1
SNRS_IN_A_STAGE = 3  # of a search. It never changes, so that all stages share their kernels


@dataclass(frozen=True, kw_only=True)
class Required(Group):
    """The required SNR (task=errors, or metric=required_snr)"""

    required_bler: Setting[float, float | None] = Setting(
        None,
        proper_share,
        "find the SNR at which the first transmission has this BLER: among the given SNRs, or "
        "without any, by a search",
        key="required.bler",
    )
    required_throughput: Setting[float, float | None] = Setting(
        None,
        proper_share,
        "likewise, at which the throughput is this share of its most",
        key="required.throughput",
    )
    required_limit_db: Setting[float, float | None] = Setting(
        None,
        real_number,
        "the most that a specification allows that SNR to be, which gives margin_db",
        "dB",
        key="required.limit_db",
    )
    required_label: Setting[str, str | None] = Setting(
        None, text, "the requirement's name in a sweep's table and figure", key="required.label"
    )

    @property
    def target(self) -> float | None:
        return self.required_bler or self.required_throughput

    @property
    def shortfall(self) -> float:
        """The target as a rate that falls with the SNR."""
        return self.required_bler or 1 - (self.required_throughput or 0)

    @property
    def key(self) -> str:
        return "required.bler" if self.required_bler else "required.throughput"

    def check_required(self, coding: Coding) -> None:
        if self.target is None:
            for name in ("required_limit_db", "required_label"):
                require_default(self, name, "it needs required.bler or required.throughput.")
        elif self.required_bler and self.required_throughput:
            raise refusal(self.key, self.target, "give it or required.throughput, not both.")
        elif not coding.is_coded:
            raise refusal(
                self.key, self.target, "it needs a code. Give mcs, code_rate or payload_bits."
            )
        elif coding.mcs == "best":
            reason = "mcs=best sends another block at each SNR. Give mcs a number."
            raise refusal(self.key, self.target, reason)
