"""The user's own channel draws, from arrays or from a table with one row for each path."""

from collections import Counter
from pathlib import Path

import numpy as np

from otfsjax._channel.arrays import as_batch
from otfsjax._channel.paths import Paths, check_shapes
from otfsjax._checks import SettingError, refusal
from otfsjax._readers import quantities
from otfsjax._readers.arrays import MOST_NUMBERS, SUFFIXES, read_arrays
from otfsjax._readers.headers import (
    DELAY,
    DOPPLER,
    IDLE_WORDS,
    INDEX_WORDS,
    PHASE,
    POWER,
    header_of,
)
from otfsjax._readers.table import Reading, Table
from otfsjax._readers.text import NUMBER, TextFile, natural_order

KEY = "channel.file"
MOST_ROWS, MOST_BYTES = 300_000, 64_000_000
_NAMES = {
    "draw": {"draw", "snapshot", "drop", "realization", "realisation", "frame"},
    "user": {"user", "ue"},
    "antenna": {"antenna", "ant"},
    "path": {"path", "ray", "tap"},
    "real": {"real", "re"},
    "imag": {"imag", "im", "imaginary"},
}
_BESIDE = INDEX_WORDS - _NAMES["path"] | {"gain", "h", "part", "coefficient"}


def _column(table: Table, name: str) -> int | None:
    columns = range(len(table.header.cells))
    found = [i for i in columns if (rest := table.words(i) - _BESIDE) and rest <= _NAMES[name]]
    if len(found) > 1:
        raise table.refusal(f"it is a second {name} column. Keep one.", table.header, found[1])
    table.used.update(found)
    return found[0] if found else None


def _numbered(table: Table, column: int | None) -> np.ndarray:
    """Each row's place among the column's distinct labels, in rising order."""
    if column is None:
        return np.zeros(len(table.rows), int)
    cells = table.cells(column)
    if "" in cells:
        reason = "the cell is empty. Label every row."
        raise table.refusal(reason, table.rows[cells.index("")], column)
    if all(map(NUMBER.fullmatch, set(cells))):
        return np.unique([float(cell.replace(",", ".")) for cell in cells], return_inverse=True)[1]
    table.refuse_summaries([column])
    order = sorted(set(cells), key=lambda label: (natural_order(label.casefold()), label))
    places = {label: place for place, label in enumerate(order)}
    return np.array([places[cell] for cell in cells])


def _only(table: Table, readings: list[Reading], name: str) -> Reading:
    if len(readings) > 1:
        raise table.refusal(f"it is a second {name}. Keep one.", table.header, readings[1].column)
    return readings[0]


def _gains(table: Table) -> np.ndarray:
    real, imag = _column(table, "real"), _column(table, "imag")
    if real is not None and imag is not None:
        return np.array(table.plain_numbers(real), float) + 1j * np.array(
            table.plain_numbers(imag), float
        )
    titles = [table.header.cells[i] for i in table.unused()]
    if (real, imag) != (None, None) or not all(
        any(header_of(t, q) for t in titles) for q in (POWER, PHASE)
    ):
        reason = "the gains are missing. Give the columns real and imag, or power_db and phase_deg."
        raise table.refusal(reason, table.header)
    power = quantities.powers_db(table)
    return 10 ** (power / 20) * np.exp(
        1j * quantities.in_radians(table, _only(table, table.readings(PHASE), "phase"))
    )


def _check_unused(table: Table) -> None:
    table.refuse_summaries(table.unused())
    for column in table.unused():
        title, words = table.header.cells[column], table.words(column)
        counts = Counter(table.cells(column))
        is_idle = words <= INDEX_WORDS or words & (IDLE_WORDS | POWER.words | {"los", "type"})
        if len(counts) > 1 and not is_idle:
            if min(counts.values()) > 1:
                reason = (
                    f"{title!r} may separate links. Name it draw, user or antenna, or keep the "
                    "rows of one."
                )
                raise table.refusal(reason, table.header, column)
            table.warn(f"{title!r} is not used. Remove the column.", table.header, column)


def _from_table(file: str | Path) -> Paths:
    table = Table(TextFile(KEY, file, MOST_BYTES), (DELAY, DOPPLER), MOST_ROWS)
    columns = {name: _column(table, name) for name in ("draw", "user", "antenna", "path")}
    if columns["user"] is None:
        raise table.refusal("no column is named user. Add one.", table.header)
    draw, user, antenna = (_numbered(table, columns[name]) for name in ("draw", "user", "antenna"))
    delay, gain = quantities.delays(table), _gains(table)
    doppler = quantities.in_base_units(
        table, _only(table, table.readings(DOPPLER), "Doppler shift"), DOPPLER
    )
    table.check_commas()
    _check_unused(table)
    if columns["path"] is not None:
        table.refuse_summaries([columns["path"]])
        labels, seen = table.cells(columns["path"]), set()
        for row, *label in zip(table.rows, draw, user, antenna, labels, strict=True):
            if label[-1] and tuple(label) in seen:
                reason = "this path is listed twice. Remove one, or add a draw or antenna column."
                raise table.refusal(reason, row, columns["path"])
            seen.add(tuple(label))
    # Rows of one user with the same delay and shift are one path, whatever their antennas.
    paths, which = np.unique(np.c_[draw, user, delay, doppler], axis=0, return_inverse=True)
    link = paths[:, :2].astype(int) @ [user.max() + 1, 1]
    place = (*paths[:, :2].astype(int).T, np.arange(len(link)) - np.searchsorted(link, link))
    shape = (draw.max() + 1, user.max() + 1, place[2].max() + 1, antenna.max() + 1)
    if np.prod(shape, dtype=float) > MOST_NUMBERS:
        raise table.refusal(f"it makes an array of {tuple(map(int, shape))}. Check the labels.")
    whole = Paths(np.zeros(shape, complex), np.zeros(shape[:3]), np.zeros(shape[:3]))
    np.add.at(whole.gain, (*(index[which.ravel()] for index in place), antenna), gain)
    whole.delay[place], whole.doppler[place] = paths[:, 2], paths[:, 3]
    return whole if shape[3] > 1 else whole._replace(gain=whole.gain[..., 0])


def read_paths(file: str | Path) -> Paths:
    """A batch of `Paths`, (draws, Q, P), from an ``.npz`` file, a ``.mat`` file or a table.

    The first two hold the arrays ``gain``, ``delay`` in seconds and ``doppler`` in Hz; ``gain``
    may have a last axis of antennas. :doc:`real-cell` gives the columns of a table.

    >>> rows = "draw,user,delay_ns,doppler_hz,real,imag\\n0,0,0,50,1,0\\n0,1,90,-70,0,1"
    >>> _ = Path("paths.csv").write_text(rows)
    >>> oj.read_paths("paths.csv").doppler.tolist()
    [[[50.0], [-70.0]]]
    """
    is_table = Path(file).suffix.lower() not in SUFFIXES
    paths = _from_table(file) if is_table else Paths(*read_arrays(KEY, file, *Paths._fields))
    try:
        paths = as_batch("paths", paths)
        if np.ndim(paths.delay) == 2 and Path(file).suffix.lower() == ".mat":
            raise SettingError(
                "delay has two axes, and needs (draws, Q, P). MATLAB drops a last axis of length "
                "1, so add a second path with a gain of 0."
            )
        check_shapes(paths, None, batch=True)
    except SettingError as error:
        raise refusal(KEY, file, str(error)) from None
    return paths
