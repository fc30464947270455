"""Modulation and coding schemes: TS 38.214, tables 5.1.3.1-1 and 5.1.3.1-2. Imports no JAX."""

from typing import NamedTuple

from otfsjax._base.checks import real_number, refusal
from otfsjax._coding.tables import nr_table

MCS_TABLES = (1, 2)


class Mcs(NamedTuple):
    bits: int  # in a symbol
    code_rate: float  # the nominal one
    number: int | None = None  # its index, if it comes from a table


def mcs_table(table: int) -> list[Mcs]:
    rows = nr_table(f"mcs_table_{table}").tolist()
    return [Mcs(int(bits), rate / 1024, number) for number, (bits, rate) in enumerate(rows)]


def code_rate(key: str, value: object) -> float:
    rate = real_number(key, value)
    if not 0 < rate < 1:
        reason = "give a rate between 0 and 1. The standard's tables list 1024 times the rate."
        raise refusal(key, value, reason)
    return rate
