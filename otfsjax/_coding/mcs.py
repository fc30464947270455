"""Modulation and coding schemes: TS 38.214, 5.1.3.1 and 6.1.4.1. Imports no JAX.

In these tables, one bit a symbol is pi/2-BPSK.
"""

from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from otfsjax._base.checks import real_number, refusal
from otfsjax._coding.tables import nr_table

MCS_TABLES = (1, 2, 3, "tp1", "tp2")
LARGEST_DENOMINATOR = 10**6  # of a rate that is taken as a ratio


class Mcs(NamedTuple):
    bits: int  # in a symbol
    code_rate: float  # the nominal one
    number: int | None = None  # its index, if it comes from a table
    payload: int | None = None  # the bits of every user's message, if they set the rate

    @property
    def exact_rate(self) -> Fraction:
        """The ratio or the decimal that was typed. Its float can fall just short of a size."""
        ratio = Fraction(self.code_rate).limit_denominator(LARGEST_DENOMINATOR)
        return ratio if float(ratio) == self.code_rate else Fraction(str(self.code_rate))


def mcs_table(table: int | str) -> list[Mcs]:
    rows = nr_table(f"mcs_table_{table}").tolist()
    return [Mcs(int(bits), rate / 1024, number) for number, (bits, rate) in enumerate(rows)]


def code_rate(key: str, value: object) -> float:
    """Check a code rate, given as a number or as a ratio such as "1/3"."""
    if getattr(value, "dtype", None) == np.float32:  # in 64 bits it would be another decimal
        value = str(value)
    if isinstance(value, str):
        with suppress(ValueError, ZeroDivisionError, OverflowError):
            value = float(Fraction(value))
    if isinstance(value, str):
        raise refusal(key, value, "give a number such as 0.5, or a ratio such as 1/3.")
    rate = real_number(key, value)
    if not 0 < rate < 1:
        reason = "give a rate between 0 and 1. The standard's tables list 1024 times the rate."
        raise refusal(key, value, reason)
    return rate
