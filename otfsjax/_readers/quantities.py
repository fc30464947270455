"""A table's columns as delays in seconds and powers in dB."""

import math
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from otfsjax._base.checks import SettingError, positive_number, refusal
from otfsjax._readers.headers import (
    AMPLITUDE_WORDS,
    DELAY,
    LOSS_WORDS,
    NORMALISED_WORDS,
    PERCENT,
    PHASE,
    POWER,
    POWER_UNITS,
    Quantity,
)
from otfsjax._readers.table import NO_EXAMPLE, Reading, Table
from otfsjax._readers.text import Row


def _unit_refusal(table: Table, reading: Reading, quantity: Quantity, row: Row) -> SettingError:
    example, template = quantity.example, quantity.template
    if LOSS_WORDS.intersection(reading.header.words):
        example = template = "path_loss_db"
    elif AMPLITUDE_WORDS.intersection(reading.header.words):
        example, template = "amplitude_linear or amplitude_db", "amplitude_UNIT"
    cell = table.header.cells[reading.column]
    reason = (
        f"the {quantity.name} column, {cell!r}, has no unit that can be read. Name it {example}."
    )
    return table.refusal(reason, row, reading.column, template)


def _require_units(table: Table, reading: Reading, quantity: Quantity) -> None:
    """Refuse a number with no unit. A bare zero takes the unit of the other cells."""
    typed = {unit for unit in reading.units if unit is not None}
    is_one_kind = typed == {"dB"} or (bool(typed) and "dB" not in typed)
    for index, (value, unit) in enumerate(zip(reading.values, reading.units, strict=True)):
        if unit is not None or value is None:
            continue
        if value != 0 or not is_one_kind:
            row = table.rows[index] if typed else table.header
            raise _unit_refusal(table, reading, quantity, row)
        reading.units[index] = next(iter(typed))


def in_base_units(table: Table, reading: Reading, quantity: Quantity) -> Float[np.ndarray, " rows"]:
    _require_units(table, reading, quantity)
    pairs = zip(reading.values, reading.units, strict=True)
    return np.array([float(Decimal(v or 0).scaleb(int(str(unit)))) for v, unit in pairs])


def in_radians(table: Table, reading: Reading) -> Float[np.ndarray, " rows"]:
    _require_units(table, reading, PHASE)
    angles = np.array(reading.values, float)
    _require(table, np.isfinite(angles), reading.column, "give a finite phase.")
    return np.where(np.array(reading.units) == "degrees", np.radians(angles), angles)


def _is_power(reading: Reading, quantity: Quantity) -> bool:
    """Whether a column holds powers, and not amplitudes."""
    power_words = {"power", "powers", "pwr", "pdp"}
    return quantity is not POWER or not power_words.isdisjoint(reading.header.words)


def _unit_levels(reading: Reading, quantity: Quantity) -> list[int]:
    """Each cell's unit in dB, over 1 or over 1 mW. A bare zero takes that of the others."""
    levels = POWER_UNITS | dict.fromkeys(PERCENT, -20 if _is_power(reading, quantity) else -40)
    usual = next(filter(None, reading.unit_names), "")
    return [levels.get(unit or usual, 0) for unit in reading.unit_names]


def in_decibels(table: Table, reading: Reading, quantity: Quantity) -> Float[np.ndarray, " rows"]:
    """A column's values in dB over the unit of its first cell."""
    _require_units(table, reading, quantity)
    words = set(reading.header.words)
    is_power = _is_power(reading, quantity)
    is_unclear = words & LOSS_WORDS or not (is_power or words & AMPLITUDE_WORDS)
    if "linear" in reading.units and is_unclear:
        reason = (
            "a linear gain or loss could be of power or of amplitude. Name it power_linear or "
            "amplitude_linear."
        )
        raise table.refusal(reason, table.header, reading.column, "NAME")
    per_decade = 10 if is_power else 20
    found = []
    for row, value, unit in zip(table.rows, reading.values, reading.units, strict=True):
        if value is not None and unit == "linear" and value < 0:
            reason = (
                f"a linear {quantity.name}, {value}, is negative. If it is in dB, name it "
                f"{quantity.usual}."
            )
            raise table.refusal(reason, row, reading.column, quantity.template)
        if value is None or (unit == "linear" and not value):
            found.append(-math.inf)
        else:
            found.append(float(value if unit == "dB" else per_decade * value.log10()))
    levels = np.array(_unit_levels(reading, quantity))
    return np.array(found) + (levels - levels[0])


def _require_agreement(
    table: Table, columns: dict[int, Float[np.ndarray, " rows"]], relative: float, absolute: float
) -> Float[np.ndarray, " rows"]:
    (first, values), *others = columns.items()
    for other, again in others:
        if not np.allclose(values, again, relative, absolute):
            reason = f"it disagrees with {table.titles[first]!r}. Remove one of the two."
            raise table.refusal(reason, table.header, other, NO_EXAMPLE)
    return values


def _require(table: Table, good: Bool[np.ndarray, " rows"], column: int, reason: str) -> None:
    if not good.all():
        raise table.refusal(reason, table.rows[int(good.argmin())], column)


def delays(table: Table, delay_spread: float | None = None) -> Float[np.ndarray, " rows"]:
    """Each row's delay in seconds. ``delay_spread`` scales normalised delays, and no others."""
    readings = table.readings(DELAY)
    key = "channel.delay_spread"
    timed = [reading for reading in readings if set(reading.units) != {None}]
    scalable = [r for r in readings if r not in timed and NORMALISED_WORDS & set(r.header.words)]
    if scalable and delay_spread is not None:
        spread = positive_number(key, delay_spread, "seconds")
        columns = {r.column: np.array(r.values, float) * spread for r in scalable}
    elif scalable and not timed:
        reason = f"normalised delays need {key}, the RMS delay spread in seconds, such as 300e-9."
        raise table.refusal(reason, table.header, scalable[0].column, DELAY.template)
    elif delay_spread is not None and timed:
        raise refusal(
            key, delay_spread, "the file's delays have a unit of their own. Leave it out."
        )
    else:
        columns = {r.column: in_base_units(table, r, DELAY) for r in readings if r not in scalable}
    for column, values in columns.items():
        is_usable = np.isfinite(values) & (values >= 0)
        _require(table, is_usable, column, "give a finite delay of 0 or more.")
    return _require_agreement(table, columns, relative=1e-3, absolute=0.0)


class Power(NamedTuple):
    """A column of powers in dB. A loss is negated, and a power of zero is minus infinity."""

    column: int
    db: Float[np.ndarray, " rows"]  # over the column's unit
    unit_db: int  # that unit over 1, or if it is absolute, over 1 mW
    is_absolute: bool


def power_of(table: Table, reading: Reading) -> Power:
    values = in_decibels(table, reading, POWER)
    is_loss = not LOSS_WORDS.isdisjoint(reading.header.words)
    if is_loss:
        reason = "a loss is negative. If these are gains, name the column power_db."
        _require(table, values >= 0, reading.column, reason)
        values = 0.0 - values
    _require(table, values < math.inf, reading.column, "give a finite power.")
    if not np.isfinite(values).any():
        raise table.refusal("every power is zero. Give at least one path some power.")
    is_absolute = not is_loss and not POWER_UNITS.keys().isdisjoint(reading.unit_names)
    unit_db = 0 if is_loss else _unit_levels(reading, POWER)[0]
    return Power(reading.column, values, unit_db, is_absolute)


def relative_powers_db(table: Table) -> Float[np.ndarray, " rows"]:
    """Each row's power in dB, up to a constant, which does not matter in a profile."""
    columns: dict[int, Float[np.ndarray, " rows"]] = {}
    for reading in table.readings(POWER):
        values = power_of(table, reading).db
        if columns and any(
            _has_reference_level(table, column) for column in (reading.column, *columns)
        ):
            first = next(iter(columns.values()))
            values = values - values.max() + first.max()
        columns[reading.column] = values
    return _require_agreement(table, columns, relative=0.0, absolute=0.1)


def _has_reference_level(table: Table, column: int) -> bool:
    """Whether a column is in dBm, in dBW or a loss, so that only its differences compare."""
    return bool(table.words(column) & {"dbm", "dbw", *LOSS_WORDS})
