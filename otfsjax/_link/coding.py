"""The settings of a coded run, and the MCSs that they leave open. Imports no JAX."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from jaxtyping import Integer

from otfsjax._base.checks import SettingError, misfit, refusal, whole_number
from otfsjax._base.settings import Group, Setting, require_default
from otfsjax._base.types import Options
from otfsjax._base.vocabulary import NOT_SIMULATED
from otfsjax._coding.mcs import MCS_TABLES, Mcs, code_rate, mcs_table
from otfsjax._coding.parity import check_parity, has_enough_parity
from otfsjax._coding.segmentation import Segmentation
from otfsjax._transmitter.frame import Frame


def _mcs(key: str, value: object) -> int | str:
    if isinstance(value, str) and value == "best":
        return value
    try:
        return whole_number(key, value, least=0)
    except SettingError:
        reason = "give an index into mcs_table, from 0 up; or best; or for no code, null."
        raise refusal(key, value, reason) from None


_TABLES = (
    "1; 2, which reaches 256QAM; 3, for low rates; or tp1 or tp2, DFT-s-OFDM's forms of 1 and 3, "
    "which start with pi/2-BPSK"
)


def _table(key: str, value: object) -> int | str:
    table = value.lower() if isinstance(value, str) else whole_number(key, value)
    if table not in MCS_TABLES:
        raise refusal(key, value, f"{NOT_SIMULATED} Give {_TABLES}.")
    return table


@dataclass(frozen=True, kw_only=True)
class Coding(Group):
    """5G NR coding (task=errors, or a ranking by throughput or required_snr)"""

    mcs: Setting[int | str, int | Literal["best"] | None] = Setting(
        None,
        _mcs,
        "an index into mcs_table, which sets the modulation and the code rate; or best, which "
        "takes the highest mean throughput at each SNR",
        unset="none, for no code; best for metric=throughput",
    )
    mcs_table: Setting[int | str, int | str] = Setting(1, _table, _TABLES)
    code_rate: Setting[float | str, float | None] = Setting(
        None,
        code_rate,
        "with modulation, in place of mcs: the nominal rate of the LDPC code, such as 0.5 or 1/3",
    )
    payload_bits: Setting[int, int | None] = Setting(
        None,
        whole_number,
        "with modulation, in place of mcs or code_rate: the bits of each user's message, whose "
        "rate then follows from the scheme's data symbols",
    )

    @property
    def is_coded(self) -> bool:
        return any(key is not None for key in (self.mcs, self.code_rate, self.payload_bits))

    def check_against(self, given: Options) -> None:
        for key in ("mcs", "code_rate"):
            if self.payload_bits and key in given:
                reason = f"it sets the code rate. Give it or {key}, not both."
                raise refusal("payload_bits", self.payload_bits, reason)
        if self.mcs is None:
            require_default(self, "mcs_table", "it needs mcs. Give one, or leave it out.")
            return
        for key in ("modulation", "code_rate"):
            if key in given:
                reason = f"it sets the modulation and the code rate. Give it or {key}, not both."
                raise refusal("mcs", self.mcs, reason)
        last = len(mcs_table(self.mcs_table)) - 1
        if self.mcs != "best" and self.mcs > last:
            reason = f"mcs_table={self.mcs_table} ends at {last}. Give 0 to {last}, or best."
            raise refusal("mcs", self.mcs, reason)

    def list_allowed(self, bits: int) -> list[Mcs]:
        if self.code_rate is not None:
            return [Mcs(bits, self.code_rate)]
        table = mcs_table(self.mcs_table)
        return [mcs for mcs in table if self.mcs in (mcs.number, "best")]

    def choices(self, bits: int, frame: Frame) -> list[Mcs]:
        """The allowed MCSs that leave every user room for parity, for symbols of these ``bits``."""
        if self.payload_bits:
            return [_carrying(self.payload_bits, bits, frame)]
        allowed = self.list_allowed(bits)
        fitting = [mcs for mcs in allowed if all(map(has_enough_parity, blocks_of(frame, mcs)))]
        if allowed and not fitting:
            key = "mcs" if self.code_rate is None else "code_rate"
            for block in blocks_of(frame, allowed[0]):
                check_parity(block, key, getattr(self, key))
        return fitting


def _carrying(payload: int, bits: int, frame: Frame) -> Mcs:
    """Its code rate is that of the user with the fewest symbols."""
    symbols = int(frame.is_data.sum(1).min())
    mcs = Mcs(bits, payload / (symbols * bits), payload=payload)
    if mcs.code_rate >= 1 or not all(map(has_enough_parity, blocks_of(frame, mcs))):
        reason = (
            f"a user's {symbols} data symbols carry {symbols * bits} bits, too few for it with its "
            "CRC and parity. Lower it, or use a higher modulation or more symbols."
        )
        raise misfit("payload_bits", payload, reason)
    return mcs


def blocks_of(frame: Frame, mcs: Mcs) -> tuple[Segmentation, ...]:
    """Each user's transport block, which fills its data symbols."""
    return tuple(Segmentation.of(symbols, mcs) for symbols in frame.is_data.sum(1).tolist())


def message_sizes(frame: Frame, mcs: Mcs) -> Integer[np.ndarray, " users"]:
    """The bits in each user's message."""
    return np.array([mcs.payload or block.size for block in blocks_of(frame, mcs)])
