"""The paths' complex gains, from whichever columns of a table hold them."""

import re
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from otfsjax._channel.decibels import NOT_IN_DB, look_linear
from otfsjax._readers import quantities
from otfsjax._readers.headers import INDEX_WORDS, PHASE, POWER, POWER_UNITS, header_of
from otfsjax._readers.meanings import IGNORE
from otfsjax._readers.table import NO_EXAMPLE, Table

AGREED_DB = 0.1
_PARTS = {"real": {"real", "re"}, "imag": {"imag", "im", "imaginary"}}
_GAIN_WORDS = INDEX_WORDS | {"gain", "h", "part", "coefficient"}
_TRACERS_WORDS = _GAIN_WORDS | {"a", "alpha", "amplitude", "channel", "cir", "coeff", "complex"}
_EXTRA_SIGNS = {"extra_gain_db": 1, "extra_loss_db": -1}
_SENT_WORDS = {"tx", "transmit", "transmitted", "sent"}
# The properties of MATLAB's comm.Ray. Its phase is 2 pi f tau, by which the wave lags.
MATLAB = {"PropagationDelay": "delay_s", "PathLoss": "path_loss_db", "PhaseShift": "phase_lag_rad"}


class GainColumns(NamedTuple):
    form: Literal["parts", "complex", "polar"]
    columns: list[int]  # those that hold the magnitude


def as_complex(cell: str) -> complex | None:
    """A complex number as Python, NumPy or MATLAB writes it, or ``None`` for any other text."""
    compact = cell[:200].replace(" ", "").replace("+-", "-")
    try:
        return complex(re.sub(r"\*?[iIJ](?=\)?$)", "j", compact))
    except ValueError:
        return None


def _parts(table: Table, beside: frozenset[str]) -> list[int]:
    """The columns of the real and the imaginary part, if both are there."""
    found = []
    for part, words in _PARTS.items():
        columns = table.columns_titled(words, beside)
        table.refuse_second(columns, f"{part} column")
        found += columns
    return found if len(found) == 2 else []


def _is_complex(table: Table, column: int) -> bool:
    words = table.words(column)
    if not words - INDEX_WORDS or not words <= _TRACERS_WORDS:
        return False
    # A real number could be a power or a level in dB, unless the user says that it is the gain.
    is_marked = any(re.search(r"[\d.][ *]?[ijIJ]\)?$", cell) for cell in table.cells(column))
    return is_marked or (column in table.declared and "gain" in words)


def _extras(table: Table) -> list[int]:
    return [i for i, title in enumerate(table.header.cells) if title in _EXTRA_SIGNS]


def gain_columns(table: Table) -> GainColumns:
    table.used.update(_extras(table))
    if parts := _parts(table, _GAIN_WORDS):
        return GainColumns("parts", parts)
    unused = table.unused_columns()
    if whole := [column for column in unused if _is_complex(table, column)]:
        return GainColumns("complex", whole[:1])
    powers, phases = (table.columns_of(quantity) for quantity in (POWER, PHASE))
    if powers and phases:
        return GainColumns("polar", [i for i in powers if not table.words(i) & _SENT_WORDS])
    if parts := _parts(table, _TRACERS_WORDS):
        return GainColumns("parts", parts)
    reason = (
        "the gains are missing. Give the columns real and imag, or power_db and phase_deg, or "
        "complex numbers under gain."
    )
    raise table.refusal(reason, table.header, meaning=NO_EXAMPLE)


def _is_tx_power(title: str) -> bool:
    header = header_of(title, POWER)
    if header is None:
        return False
    return set(header.unknown) <= _SENT_WORDS and not _SENT_WORDS.isdisjoint(header.words)


def _tx_power_dbm(table: Table) -> Float[np.ndarray, " rows"] | None:
    columns = [
        column for column in table.unused_columns() if _is_tx_power(table.header.cells[column])
    ]
    if not columns:
        return None
    column = columns[0]
    sent = quantities.power_of(table, table.reading(column, POWER))
    if not sent.is_absolute or not np.isfinite(sent.db).all():
        reason = "give each row the power that was sent, with a unit such as dBm."
        raise table.refusal(reason, table.header, column, "tx_power_dbm")
    if np.ptp(sent.db) > AGREED_DB:
        reason = (
            f"{table.titles[column]!r} varies, but only turns received powers into gains. "
            "Give the users' own powers in power_db."
        )
        table.warn(reason, table.header, column)
    return sent.db + sent.unit_db


def _as_gain_db(
    power: quantities.Power, sent_dbm: Float[np.ndarray, " rows"] | None
) -> Float[np.ndarray, " rows"]:
    reference = sent_dbm if power.is_absolute and sent_dbm is not None else 0
    return power.db + power.unit_db - reference


def _gains_db(table: Table) -> Float[np.ndarray, " rows"]:
    """The gains in dB: the first column of gains or losses, or else received over sent power."""
    powers = [quantities.power_of(table, reading) for reading in table.readings(POWER)]
    powers.sort(key=lambda power: power.is_absolute)
    best, last = powers[0], powers[-1]
    sent = _tx_power_dbm(table) if last.is_absolute else None
    if best.is_absolute and sent is None:
        unit = "1 W" if best.unit_db == POWER_UNITS["w"] else "1 mW"
        is_linear = table.words(best.column) & {"w", "mw", "watt", "watts"}
        reason = (
            f"{table.titles[best.column]!r} is a received power, and no gain. What was sent? Add a "
            f"column tx_power_dbm. If it was {unit}, the numbers are gains as they stand."
        )
        meaning = "power_linear" if is_linear else "power_db"
        raise table.refusal(reason, table.header, best.column, meaning)
    _check_agreement(table, powers, sent)
    if look_linear(best.db):
        table.warn(NOT_IN_DB, table.header, best.column, "power_linear")
    return _as_gain_db(best, sent)


def _check_agreement(
    table: Table, powers: list[quantities.Power], sent: Float[np.ndarray, " rows"] | None
) -> None:
    """Refuse a column of powers that disagrees with the first, and warn of a constant offset."""
    best = powers[0]
    chosen = _as_gain_db(best, sent)
    for power in powers:
        gain_db = _as_gain_db(power, sent)
        offset = gain_db.max() - chosen.max()
        if not np.allclose(gain_db - offset, chosen, rtol=0, atol=AGREED_DB):
            reason = (
                f"it disagrees with {table.titles[best.column]!r}. Ignore one of the two, or if "
                "one applies on top of the other, call it extra_loss_db or extra_gain_db."
            )
            raise table.refusal(reason, table.header, power.column, NO_EXAMPLE)
        if abs(offset) > AGREED_DB and not (power.is_absolute and sent is None):
            reason = (
                f"{table.titles[power.column]!r} makes the gains {offset:+.3g} dB "
                f"of those in {table.titles[best.column]!r}, which are used. If both apply, "
                "call one extra_loss_db or extra_gain_db."
            )
            table.warn(reason, table.header, power.column, IGNORE)


def _phases(table: Table) -> Float[np.ndarray, " rows"]:
    reading = table.only_reading(PHASE, "phase")
    words = reading.header.words
    title = table.header.cells[reading.column]
    lagging = f"phase_lag_{'deg' if 'degrees' in reading.units else 'rad'}"
    is_matlabs = sum(name.lower() in cell.lower() for name in MATLAB for cell in table.titles) > 1
    is_lag = "lag" in words or (is_matlabs and "phaseshift" in title.lower())
    if "shift" in words and set(reading.units) == {None}:
        reason = f"{title!r} needs a unit and a sign. MATLAB's ray tracer gives a lag, in radians."
        raise table.refusal(reason, table.header, reading.column, lagging)
    phases = quantities.in_radians(table, reading)
    if "shift" in words and not is_lag and np.abs(np.sin(phases)).max() > 1e-9:
        reason = (
            f"{title!r} is read as the gain's own phase, exp(+j phase). If so, name it "
            f"{lagging.replace('_lag', '')}. MATLAB's ray tracer gives a lag, exp(-j phase)."
        )
        table.warn(reason, table.header, reading.column, lagging)
    return -phases if is_lag else phases


def _complex_cells(table: Table, column: int) -> Complex[np.ndarray, " rows"]:
    table.used.add(column)
    gains = [as_complex(cell) for cell in table.cells(column)]
    for row, gain in zip(table.rows, gains, strict=True):
        if gain is None or not np.isfinite(gain):
            reason = f"{row.cells[column][:50]!r} is no complex number. Write it as 0.6+0.8j."
            raise table.refusal(reason, row, column)
    return np.array(gains, complex)


def _base_gains(table: Table, where: GainColumns) -> Complex[np.ndarray, " rows"]:
    if where.form == "polar":
        return 10 ** (_gains_db(table) / 20) * np.exp(1j * _phases(table))
    if where.form == "complex":
        return _complex_cells(table, where.columns[0])
    real, imag = (np.array(table.plain_numbers(column), float) for column in where.columns)
    return real + 1j * imag


def gains(table: Table, where: GainColumns) -> Complex[np.ndarray, " rows"]:
    found = _base_gains(table, where)
    for column in _extras(table):
        levels = np.array(table.plain_numbers(column), float)
        is_wild = ~(abs(levels) < 1000)
        if is_wild.any():
            raise table.refusal("give a level in dB.", table.rows[is_wild.argmax()], column)
        sign = _EXTRA_SIGNS[table.header.cells[column]]
        found = found * 10 ** (sign * levels / 20)
    return found
