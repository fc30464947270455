"""A power-delay profile from a CSV file."""

import math
import re
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np

from otfsjax._channel.profiles import MOST_PATHS, Profile
from otfsjax._readers.text import NUMBER, CsvFile, Row

_EXPONENTS = {
    **dict.fromkeys(["s", "sec", "second", "seconds"], 0),
    **dict.fromkeys(["ms", "msec", "milliseconds"], -3),
    **dict.fromkeys(["us", "\u03bcs", "usec", "\u03bcsec", "microseconds"], -6),
    **dict.fromkeys(["ns", "nsec", "nanoseconds"], -9),
    **dict.fromkeys(["ps", "picoseconds"], -12),
}
_DECIBELS = {"db", "dbm", "dbw", "dbc"}
_LINEAR = {"linear", "lin", "w", "mw"}
_QUALIFIERS = {"path", "tap", "excess", "relative", "rel", "mean", "average", "avg", "in"}


class _Quantity(NamedTuple):
    name: str
    words: set[str]
    units: set[str]
    example: str


_DELAY = _Quantity(
    "delay", {"delay", "delays", "tau", "\u03c4"}, set(_EXPONENTS), "delay_ns, delay_us or delay_s"
)
_POWER = _Quantity("power", {"power", "powers"}, _DECIBELS | _LINEAR, "power_db or power_linear")


def _words(cell: str) -> set[str]:
    # Cutting after the quantity's name also splits headers such as DelayNs.
    return set(re.findall(r"[^\W_]+", re.sub(r"(delay|power)(?!s\b|s_)", r" \1 ", cell.lower())))


def _columns(row: Row, quantity: _Quantity) -> list[int]:
    """Where a header names the quantity. A plain name wins over one like delay_spread_ns."""
    words = [_words(cell) for cell in row.cells]
    named = [i for i, found in enumerate(words) if found & quantity.words]
    plain = [i for i in named if words[i] <= quantity.words | quantity.units | _QUALIFIERS]
    return plain or named


def _is_header(row: Row) -> bool:
    delays, powers = _columns(row, _DELAY), _columns(row, _POWER)
    return bool(delays and powers and not set(delays) & set(powers))


def _find_table(source: CsvFile) -> tuple[str, Row, list[Row]]:
    tables = []
    for delimiter in source.delimiters:
        rows = [row for row in source.rows(delimiter) if any(row.cells)]
        if headers := [i for i, row in enumerate(rows[:100]) if _is_header(row)]:
            # A title may mention both words too, so the header is the last one before the data.
            numeric = (i for i, row in enumerate(rows) if any(map(NUMBER.fullmatch, row.cells)))
            data_start = next((i for i in numeric if i > headers[0]), len(rows))
            start = max(i for i in headers if i < data_start)
            body = [row for row in rows[start + 1 :] if not row.cells[0].startswith("#")]
            tables.append((delimiter, rows[start], body))
    if not tables:
        raise source.refusal(
            "no header names a delay column and a power column. Start with one that gives "
            "their units, such as delay_ns,power_db."
        )
    return max(tables, key=lambda table: table[1].number)


def _unit(source: CsvFile, header: Row, column: int, quantity: _Quantity) -> str:
    units = _words(header.cells[column]) & quantity.units
    if len(units) != 1:
        reason = (
            f"the {quantity.name} column, {header.cells[column]!r}, has no unit that can be "
            f"read. Name it {quantity.example}."
        )
        raise source.refusal(reason, header, column)
    return units.pop()


def _numbers(
    source: CsvFile, delimiter: str, header: Row, body: list[Row], columns: list[int]
) -> dict[int, list[Decimal]]:
    for row in body:
        if any(row.cells[len(header.cells) :]):
            reason = "the row is longer than the header. With decimal commas, separate by ;."
            raise source.refusal(reason, row, len(header.cells))
    cells = [(row, i, row.cells[i] if i < len(row.cells) else "") for row in body for i in columns]
    for row, column, cell in cells:
        if not NUMBER.fullmatch(cell):
            found = f"{cell!r} is not a number" if cell else "the cell is empty"
            raise source.refusal(f"{found}. Give a plain number, or remove the row.", row, column)
    commas = [entry for entry in cells if "," in entry[2]]
    could_be_thousands = all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", c) for *_, c in commas)
    has_points = any("." in cell for *_, cell in cells)
    if commas and (has_points or (could_be_thousands and delimiter != ";")):
        row, column, cell = commas[0]
        others = ", as other cells have points" if has_points else ""
        reason = (
            f"the comma in {cell!r} could mark decimals or thousands{others}. Write every number "
            "with a decimal point and no thousands separator."
        )
        raise source.refusal(reason, row, column)
    return {i: [Decimal(row.cells[i].replace(",", ".")) for row in body] for i in columns}


def _decibels(source: CsvFile, body: list[Row], column: int, linear: list[Decimal]) -> list[float]:
    for row, value in zip(body, linear, strict=True):
        if value < 0:
            reason = f"a linear power, {value}, is negative. If it is in dB, name it power_db."
            raise source.refusal(reason, row, column)
    return [float(10 * value.log10()) if value else -math.inf for value in linear]


def read_profile(file: str | Path) -> Profile:
    """Read a profile from a CSV file whose header gives the units, such as ``delay_ns,power_db``.

    The result holds the delays in seconds and the powers in dB, sorted by delay.
    :doc:`own-study` lists the forms that are accepted.

    >>> _ = Path("pdp.csv").write_text("Delay (us);Power (dB)\\n0;0\\n2,5;-3")
    >>> oj.read_profile("pdp.csv").delays
    (0.0, 2.5e-06)
    """
    source = CsvFile("channel.file", file)
    delimiter, header, body = _find_table(source)
    delay_units = {i: _unit(source, header, i, _DELAY) for i in _columns(header, _DELAY)}
    power_units = {i: _unit(source, header, i, _POWER) for i in _columns(header, _POWER)}
    if not 1 <= len(body) <= MOST_PATHS:
        raise source.refusal(f"it has {len(body)} paths. Give 1 to {MOST_PATHS}, one to a row.")
    numbers = _numbers(source, delimiter, header, body, [*delay_units, *power_units])
    delays = {
        i: [float(value.scaleb(_EXPONENTS[unit])) for value in numbers[i]]
        for i, unit in delay_units.items()
    }
    powers = {
        i: _decibels(source, body, i, numbers[i]) if unit in _LINEAR else [*map(float, numbers[i])]
        for i, unit in power_units.items()
    }
    for readings, relative, absolute in ((delays, 1e-3, 0.0), (powers, 0.0, 0.1)):
        first, *others = readings
        for other in others:
            if not np.allclose(readings[first], readings[other], relative, absolute):
                reason = f"it disagrees with {header.cells[first]!r}. Remove one of the two."
                raise source.refusal(reason, header, other)
    delay_column, power_column = next(iter(delays)), next(iter(powers))
    paths = list(zip(delays[delay_column], powers[power_column], strict=True))
    for row, (delay, power) in zip(body, paths, strict=True):
        if not 0 <= delay < math.inf:
            raise source.refusal("give a finite delay of 0 or more.", row, delay_column)
        if power == math.inf:
            raise source.refusal("give a finite power.", row, power_column)
    # Sorting makes the draws independent of the order of the rows.
    paths = sorted(path for path in paths if path[1] > -math.inf)
    if not paths:
        raise source.refusal("every power is zero. Give at least one path some power.")
    sorted_delays, sorted_powers = zip(*paths, strict=True)
    return Profile(sorted_delays, sorted_powers, name="file", file=str(file))
