"""The rows of a table that stand for no path."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from jaxtyping import Complex, Float

from otfsjax._readers.headers import DELAY, DOPPLER, INDEX_WORDS, LOSS_WORDS, NO, PHASE, YES
from otfsjax._readers.meanings import IGNORE
from otfsjax._readers.path_gains import GainColumns, as_complex
from otfsjax._readers.table import MISSING, Table
from otfsjax._readers.text import Row

_MASK_WORDS = {"mask", "valid"}
_NOTHING_DB = 300
ZERO_DB = (
    "a path that is all zeros has a gain of 0 dB, far above every other. If it is padding, give "
    "it a power of -inf, or NaN for its power and its delay."
)


def _value(cell: str) -> complex:
    """A cell's number, or NaN if it is missing. Other text counts as 1, to be refused later."""
    with suppress(ValueError):
        return float(cell)
    if cell.lower() in (*MISSING, "null", "#n/a"):
        return math.nan
    value = as_complex(cell.replace(",", "."))
    return 1 if value is None else value


def _is_missing(row: Row, column: int) -> bool:
    return math.isnan(_value(row.cells[column]).real)


def _zero_test(table: Table, column: int) -> Callable[[complex], bool]:
    """The test for a gain of zero in this column. In dB, programs write numbers such as -999."""
    words = table.words(column)
    if words & LOSS_WORDS:
        return lambda value: value.real >= _NOTHING_DB
    if any(word.startswith(("db", "decibel")) for word in words):
        return lambda value: value.real <= -_NOTHING_DB
    return lambda value: value == 0


def _masked_rows(table: Table, has_gain: list[bool]) -> list[bool]:
    """Whether a column of flags marks each row as no path."""
    for column in table.unused_columns():
        words = table.words(column) - INDEX_WORDS - {"is"}
        if not words or not words <= _MASK_WORDS:
            continue
        cells = [cell.lower() for cell in table.cells(column)]
        if not set(cells) <= YES | NO | {"nan"}:
            continue
        table.used.add(column)
        if any(cell in YES and has for cell, has in zip(cells, has_gain, strict=True)):
            return [cell not in YES for cell in cells]
        reason = f"{table.titles[column]!r} is not used: it is true for no path that has a gain."
        table.warn(reason, table.header, column, IGNORE)
    return [False] * len(table.rows)


def absent_rows(table: Table, gain: GainColumns) -> list[bool]:
    """Whether each row is no path: it is masked, or it has no gain and looks like padding."""
    is_zero = {column: _zero_test(table, column) for column in gain.columns}
    delays = list(table.columns_of(DELAY))
    others = list(table.columns_of(DOPPLER))
    if gain.form == "polar":
        others += table.columns_of(PHASE)

    def has_gain(row: Row) -> bool:
        for column in gain.columns:
            value = _value(row.cells[column])
            if not math.isnan(value.real) and not is_zero[column](value):
                return True
        return False

    def is_padding(row: Row) -> bool:
        if not any(0 <= _value(row.cells[column]).real < math.inf for column in delays):
            return True
        # Beside a real delay, a missing gain is a slip, but a gain of zero needs nothing else.
        if any(_is_missing(row, column) for column in gain.columns):
            return False
        is_endless = any(_value(row.cells[column]) == math.inf for column in gain.columns)
        return is_endless or any(_is_missing(row, column) for column in others)

    with_gain = [has_gain(row) for row in table.rows]
    flags = zip(table.rows, with_gain, _masked_rows(table, with_gain), strict=True)
    return [is_masked or (not has and is_padding(row)) for row, has, is_masked in flags]


def has_labels(row: Row, columns: list[int]) -> bool:
    """Whether a row has labels in these columns, and not the NaN or -1 of padding."""
    return all(_value(row.cells[column]).real >= 0 for column in columns)


def find_zero_padding(
    gain: Complex[np.ndarray, " paths"],
    delay: Float[np.ndarray, " paths"],
    doppler: Float[np.ndarray, " paths"],
) -> list[int]:
    """The paths whose level in dB looks like padding with zeros."""
    is_zeros = (gain == 1) & (delay == 0) & (doppler == 0)
    loudest = abs(gain[~is_zeros]).max(initial=0)
    return np.flatnonzero(is_zeros).tolist() if 0 < loudest < 0.01 else []
