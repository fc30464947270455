"""Channel draws from a table with one row for each path."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int

from otfsjax._base.checks import refusal
from otfsjax._channel.paths import Paths
from otfsjax._readers import meanings, quantities
from otfsjax._readers.arrays import MOST_NUMBERS
from otfsjax._readers.headers import DELAY, DOPPLER
from otfsjax._readers.meanings import IGNORE, Meanings
from otfsjax._readers.path_extras import Rows, check_extras
from otfsjax._readers.path_gains import MATLAB, GainColumns, gain_columns, gains
from otfsjax._readers.path_labels import (
    LINK_KINDS,
    label_columns,
    label_ranks,
    path_names,
    warn_of_stray_labels,
)
from otfsjax._readers.path_padding import ZERO_DB, absent_rows, find_zero_padding, has_labels
from otfsjax._readers.splits import Arrivals, first_rows, rank_combinations
from otfsjax._readers.table import NO_EXAMPLE, Table
from otfsjax._readers.text import TextFile

MOST_ROWS, MOST_BYTES = 300_000, 64_000_000


LabelColumns = dict[str, list[int]]  # by what they label: draw, user, antenna, path, ...


class _Axis(NamedTuple):
    """The draws, the users or the antennas."""

    of_row: Int[np.ndarray, " rows"]
    length: int


def _axis(table: Table, kind: str, columns: list[int], absent: list[bool]) -> _Axis:
    """The axis that these columns label. A row with no path counts, to keep a blocked draw."""
    pairs = zip(table.rows, absent, strict=True)
    counted = [(row, gone) for row, gone in pairs if not gone or has_labels(row, columns)]
    ranks = label_ranks(table, [row for row, _ in counted], kind, columns)
    is_present = [not gone for _, gone in counted]
    return _Axis(ranks[is_present], int(ranks.max()) + 1)


def _drop_padding(table: Table, labels: LabelColumns, absent: list[bool]) -> None:
    padding = [row for row, gone in zip(table.rows, absent, strict=True) if gone]
    table.rows = [row for row, gone in zip(table.rows, absent, strict=True) if not gone]
    for kind in LINK_KINDS:
        for column in labels[kind]:
            silent = [row for row in padding if has_labels(row, [column])]
            warn_of_stray_labels(table, silent, column)


def _refuse_unread_meanings(table: Table) -> None:
    for column, meaning in table.declared.items():
        if meaning != IGNORE and column not in table.used:
            reason = (
                f"{table.titles[column]!r} is not read as that. Give ignore, draw, user, antenna, "
                "path, cluster, mask, or the title of a quantity that the file does not already "
                "have, such as delay_ns, doppler_hz, real, imag, gain, power_db or phase_deg."
            )
            raise refusal(meanings.KEY, meaning, reason)


def _check_repeats(table: Table, rows: Rows, labels: LabelColumns) -> None:
    names = rank_combinations(rows.arrivals.link, rows.path)
    again = np.setdiff1d(range(len(names)), first_rows(names))
    if len(again):
        reason = "this path is listed twice. Remove one, or add a draw or antenna column."
        column = (labels["path"] + labels["subpath"])[0]
        raise table.refusal(reason, table.rows[again[0]], column, NO_EXAMPLE)
    if min(Counter(tuple(row.cells) for row in table.rows).values()) > 1:
        table.warn("every row is listed twice, and the two are added. Keep one.", table.rows[0])


def _gather_paths(table: Table, rows: Rows, draws: _Axis, users: _Axis, antennas: _Axis) -> Paths:
    """The rows as arrays. A user's rows with the same delay and Doppler shift are one path."""
    keys = np.c_[draws.of_row, users.of_row, rows.arrivals.delay, rows.arrivals.doppler]
    paths, path_of_row = np.unique(keys, axis=0, return_inverse=True)
    draw, user = paths[:, :2].astype(int).T
    sender = draw * users.length + user
    # The paths are sorted, so each sender's are numbered from its first.
    path = np.arange(len(sender)) - np.searchsorted(sender, sender)
    shape = (draws.length, users.length, int(path.max()) + 1, antennas.length)
    if np.prod(shape, dtype=float) > MOST_NUMBERS:
        raise table.refusal(f"it makes an array of {shape}. Check the labels.")
    gain = np.zeros(shape, complex)
    index = (draws.of_row, users.of_row, path[path_of_row.ravel()], antennas.of_row)
    np.add.at(gain, index, rows.gain)
    delay = np.zeros(shape[:3])
    delay[draw, user, path] = paths[:, 2]
    doppler = np.zeros(shape[:3])
    doppler[draw, user, path] = paths[:, 3]
    return Paths(gain if antennas.length > 1 else gain[..., 0], delay, doppler)


def _labels(table: Table) -> LabelColumns:
    kinds = (*LINK_KINDS, "path", "subpath", "cluster")
    labels = {kind: label_columns(table, kind) for kind in kinds}
    if not labels["user"]:
        raise table.refusal("no column is named user. Add one.", table.header, meaning=NO_EXAMPLE)
    return labels


def _read_fields(
    table: Table, where: GainColumns
) -> tuple[Complex[np.ndarray, " rows"], Float[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
    """Each row's gain, delay and Doppler shift."""
    delay = quantities.delays(table)
    gain = gains(table, where)
    shifts = table.only_reading(DOPPLER, "Doppler shift")
    doppler = quantities.in_base_units(table, shifts, DOPPLER)
    table.check_commas()
    if where.form == "polar":
        filled = find_zero_padding(gain, delay, doppler)
        if filled:
            table.warn(ZERO_DB, table.rows[filled[0]], where.columns[0])
    return gain, delay, doppler


def paths_from_table(key: str, file: str | Path, given: Meanings) -> Paths:
    table = Table(TextFile(key, file, MOST_BYTES), (DELAY, DOPPLER), MOST_ROWS, given)
    if MATLAB.keys() <= set(table.titles):  # whose properties have fixed units
        table.header = table.header._replace(cells=[MATLAB.get(c, c) for c in table.header.cells])
    labels = _labels(table)
    where = gain_columns(table)

    absent = absent_rows(table, where)
    if all(absent):
        raise table.refusal("no row holds a path. Give at least one a delay and a gain.")
    draws, users, antennas = (_axis(table, kind, labels[kind], absent) for kind in LINK_KINDS)
    _drop_padding(table, labels, absent)

    gain, delay, doppler = _read_fields(table, where)
    _refuse_unread_meanings(table)
    naming = labels["path"] + labels["subpath"]
    path = path_names(table, naming + labels["cluster"] if naming else [])
    sender = rank_combinations(draws.of_row, users.of_row)
    link = rank_combinations(sender, antennas.of_row)
    rows = Rows(Arrivals(sender, link, delay, doppler), path, gain)

    check_extras(table, rows)
    _check_repeats(table, rows, labels)
    return _gather_paths(table, rows, draws, users, antennas)
