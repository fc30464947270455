"""Channel draws from a table with one row for each path."""

from collections import Counter
from pathlib import Path

import numpy as np

from otfsjax._base.checks import refusal
from otfsjax._channel.paths import Paths
from otfsjax._readers import meanings, quantities
from otfsjax._readers.arrays import MOST_NUMBERS
from otfsjax._readers.headers import DELAY, DOPPLER
from otfsjax._readers.meanings import IGNORE, Meanings
from otfsjax._readers.path_extras import Rows, check_extras
from otfsjax._readers.path_gains import MATLAB, gain_columns, gains
from otfsjax._readers.path_labels import (
    LINK_KINDS,
    label_columns,
    labelled,
    path_names,
    warn_of_strangers,
)
from otfsjax._readers.path_padding import ZERO_DB, absent_rows, filled_with_zeros, has_labels
from otfsjax._readers.splits import Places, numbered
from otfsjax._readers.table import NO_EXAMPLE, Table
from otfsjax._readers.text import TextFile

MOST_ROWS, MOST_BYTES = 300_000, 64_000_000


def _without_padding(
    table: Table, labels: dict[str, list[int]], absent: list[bool]
) -> tuple[np.ndarray, np.ndarray]:
    """Drops the absent rows. Returns the others' draw, user and antenna, and how many there are.

    An absent row still counts for its labels, which is how a blocked draw is kept.
    """
    if all(absent):
        raise table.refusal("no row holds a path. Give at least one a delay and a gain.")
    pairs, indices, counts = list(zip(table.rows, absent, strict=True)), [], []
    for kind in LINK_KINDS:
        counted = [(row, gone) for row, gone in pairs if not gone or has_labels(row, labels[kind])]
        found = labelled(table, [row for row, _ in counted], kind, labels[kind])
        indices.append(found[[not gone for _, gone in counted]])
        counts.append(found.max() + 1)
    table.rows = [row for row, gone in pairs if not gone]
    for column in (column for kind in LINK_KINDS for column in labels[kind]):
        silent = [row for row, gone in pairs if gone and has_labels(row, [column])]
        warn_of_strangers(table, silent, column)
    return np.array(indices), np.array(counts)


def _check_meanings(table: Table) -> None:
    for column, meaning in table.declared.items():
        if meaning != IGNORE and column not in table.used:
            reason = (
                f"{table.titles[column]!r} is not read as that. Give ignore, draw, user, antenna, "
                "path, cluster, mask, or the title of a quantity that the file does not already "
                "have, such as delay_ns, doppler_hz, real, imag, gain, power_db or phase_deg."
            )
            raise refusal(meanings.KEY, meaning, reason)


def _check_repeats(table: Table, rows: Rows, labels: dict[str, list[int]]) -> None:
    names = numbered(rows.places.link, rows.path)
    if len(again := np.setdiff1d(range(len(names)), np.unique(names, return_index=True)[1])):
        reason = "this path is listed twice. Remove one, or add a draw or antenna column."
        column = (labels["path"] + labels["subpath"])[0]
        raise table.refusal(reason, table.rows[again[0]], column, NO_EXAMPLE)
    if min(Counter(tuple(row.cells) for row in table.rows).values()) > 1:
        table.warn("every row is listed twice, and the two are added. Keep one.", table.rows[0])


def _gathered(table: Table, rows: Rows, indices: np.ndarray, counts: np.ndarray) -> Paths:
    """Rows of one user with the same delay and shift are one path, whatever their antennas."""
    (draw, user, antenna), (draws, users, antennas) = indices, counts.tolist()
    paths, which = np.unique(
        np.c_[draw, user, rows.places.delay, rows.places.doppler], axis=0, return_inverse=True
    )
    link = paths[:, :2].astype(int) @ [users, 1]
    place = (*paths[:, :2].astype(int).T, np.arange(len(link)) - np.searchsorted(link, link))
    shape = (draws, users, int(place[2].max()) + 1, antennas)
    if np.prod(shape, dtype=float) > MOST_NUMBERS:
        raise table.refusal(f"it makes an array of {shape}. Check the labels.")
    whole = Paths(np.zeros(shape, complex), np.zeros(shape[:3]), np.zeros(shape[:3]))
    np.add.at(whole.gain, (*(index[which.ravel()] for index in place), antenna), rows.gain)
    whole.delay[place], whole.doppler[place] = paths[:, 2], paths[:, 3]
    return whole if antennas > 1 else whole._replace(gain=whole.gain[..., 0])


def paths_from_table(key: str, file: str | Path, given: Meanings) -> Paths:
    table = Table(TextFile(key, file, MOST_BYTES), (DELAY, DOPPLER), MOST_ROWS, given)
    if MATLAB.keys() <= set(table.titles):  # whose properties have fixed units
        table.header = table.header._replace(cells=[MATLAB.get(c, c) for c in table.header.cells])
    labels = {
        kind: label_columns(table, kind) for kind in (*LINK_KINDS, "path", "subpath", "cluster")
    }
    if not labels["user"]:
        raise table.refusal("no column is named user. Add one.", table.header, meaning=NO_EXAMPLE)
    where = gain_columns(table)
    indices, counts = _without_padding(table, labels, absent_rows(table, where))
    delay, gain = quantities.delays(table), gains(table, where)
    shifts = table.only_reading(DOPPLER, "Doppler shift")
    doppler = quantities.in_base_units(table, shifts, DOPPLER)
    table.check_commas()
    if where.form == "polar" and (filled := filled_with_zeros(gain, delay, doppler)):
        table.warn(ZERO_DB, table.rows[filled[0]], where.columns[0])
    _check_meanings(table)
    naming = labels["path"] + labels["subpath"]
    path = path_names(table, naming + labels["cluster"] if naming else [])
    draw, user, antenna = indices
    places = Places(numbered(draw, user), numbered(draw, user, antenna), delay, doppler)
    rows = Rows(places, path, gain)
    check_extras(table, rows)
    _check_repeats(table, rows, labels)
    return _gathered(table, rows, indices, counts)
