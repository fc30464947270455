"""An allocation map from a CSV file."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
from jaxtyping import Int

from otfsjax._readers.text import NUMBER, SPACES, Row, TextFile, natural_ranks

MOST_USERS = 4096
_UNUSED = re.compile(r"(?i)nan|-|#n/a|<na>")


def _delimiter(source: TextFile) -> str:
    """The delimiter found on the most lines. A title may hold any of the others."""
    lines = [line.strip(" ") for line in source.text.split("\n", 1000)[:1000]]
    filled = [line for line in lines if line and not line.startswith("#")]
    counts = {mark: sum(mark in line for line in filled) for mark in source.delimiters}
    marks = [mark for mark in counts if mark not in SPACES]
    best = max(marks, key=lambda mark: counts[mark], default=" ")
    is_spaced = " " in counts and 2 * counts[best] <= len(filled) < 2 * counts[" "]
    return " " if is_spaced else best


def _without_titles(rows: list[Row], height: int | None) -> list[Row]:
    def is_text(row: Row) -> bool:
        used = [cell for cell in row.cells if cell not in ("", "-1")]
        return bool(used) and not any(map(NUMBER.fullmatch, used))

    has_names = all(is_text(row) for row in rows if any(cell != "-1" for cell in row.cells if cell))
    has_names |= bool(rows) and is_text(rows[-1])
    start = 0
    for index, row in enumerate(rows[:-1]):
        surplus = height is not None and len(rows) - index > height
        stands_out = len(row.cells) < len(rows[-1].cells)
        stands_out |= surplus and not any(row.cells[1:])
        if is_text(row) and (stands_out or not has_names):
            start = index + 1
        elif any(row.cells):
            break
    return rows[start:]


def _without_spare_blanks(rows: list[Row], shape: tuple[int, int]) -> list[Row]:
    """Drop blank rows and columns only where the grid has no room for them as unused cells."""
    height, width = shape
    filled = [index for index, row in enumerate(rows) if any(row.cells)]
    if len(rows) > height and filled:
        if len(filled) == height:
            rows = [rows[index] for index in filled]
        elif filled[-1] - filled[0] + 1 == height:
            rows = rows[filled[0] : filled[-1] + 1]
    if not any(any(row.cells[width:]) for row in rows):
        rows = [Row(row.number, row.cells[:width]) for row in rows]
    return rows


def _without_index(source: TextFile, rows: list[Row], shape: tuple[int, int] | None) -> list[Row]:
    """The rows without the column numbers and row numbers that pandas writes around a map."""

    def counts_up(cells: list[str]) -> bool:
        return any(cells == [str(i + first) for i in range(len(cells))] for first in (0, 1))

    if len(rows) < 3 or not all(row.cells for row in rows):
        return rows
    top = rows[0].cells
    if (len(rows), len(top)) == shape:
        return rows
    side = [row.cells[0] for row in rows[1:]]
    if len(top) > 2 and not top[0] and counts_up(top[1:]) and counts_up(side):
        if shape is None:
            reason = "the first row and column look like an index. Remove them, or give the grid."
            raise source.refusal(reason, rows[0])
        return [Row(row.number, row.cells[1:]) for row in rows[1:]]
    has_header = shape == (len(rows) - 1, len(top)) and counts_up(top)
    return rows[1:] if has_header else rows


def _wrong_labels(counts: Counter[str], numbers: dict[str, float], names: set[str]) -> set[str]:
    """Numbers that no user can have, and the rarer kind where numbers and names are mixed."""
    wrong = {cell for cell, number in numbers.items() if number < 0 or not number.is_integer()}
    if names and numbers:
        number_cells = sum(counts[cell] for cell in numbers)
        name_cells = sum(counts[cell] for cell in names)
        wrong.update(names if number_cells >= name_cells else numbers)
    return wrong


def _refuse_first(source: TextFile, rows: list[Row], wrong: set[str]) -> None:
    for row in rows:
        for column, cell in enumerate(row.cells):
            if cell in wrong:
                reason = (
                    f"{cell!r} is not a label. Use whole numbers from 0, or names throughout, "
                    "and a blank, NaN or -1 for an unused cell."
                )
                raise source.refusal(reason, row, column)


def _users(source: TextFile, rows: list[Row]) -> dict[str, int]:
    """Each label's user, or -1. Labels are all whole numbers or all names."""
    counts = Counter(cell for row in rows for cell in row.cells if cell)
    if len(counts) > 4 * MOST_USERS:
        raise source.refusal(f"it has {len(counts)} labels. Give 1 to {MOST_USERS} users.")
    numbers = {cell: float(cell.replace(",", ".")) for cell in counts if NUMBER.fullmatch(cell)}
    unused = {"", *(cell for cell, number in numbers.items() if number == -1)}
    numbers = {cell: number for cell, number in numbers.items() if cell not in unused}
    names = counts.keys() - numbers.keys() - unused
    if wrong := _wrong_labels(counts, numbers, names):
        _refuse_first(source, rows, wrong)
    values = numbers or {name: float(rank) for name, rank in natural_ranks(names).items()}
    user_of = {value: user for user, value in enumerate(sorted(set(values.values())))}
    if not 1 <= len(user_of) <= MOST_USERS:
        raise source.refusal(f"it has {len(user_of)} users. Give 1 to {MOST_USERS}.")
    return dict.fromkeys(unused, -1) | {cell: user_of[value] for cell, value in values.items()}


def _mark_unused(rows: list[Row]) -> list[Row]:
    """Write -1 in every unused cell, for which NumPy and MATLAB write NaN."""
    distinct = {cell for row in rows for cell in row.cells}
    unused = {cell for cell in distinct if _UNUSED.fullmatch(cell)}
    return [Row(n, ["-1" if cell in unused else cell for cell in cells]) for n, cells in rows]


def _map_rows(source: TextFile, shape: tuple[int, int] | None) -> list[Row]:
    """The rows of the map itself, without what stands around it."""
    rows = source.rows(_delimiter(source), source.most_lines + 1)
    rows = _mark_unused(rows)
    if shape and shape[1] == 1:
        rows = [Row(row.number, row.cells or [""]) for row in rows]
    else:
        rows = [row for row in rows if any(row.cells) or len(row.cells) > 1]
    rows = [row for row in rows if not re.match(r"#(\s|$)", row.cells[0])]
    rows = _without_titles(rows, shape[0] if shape else None)
    rows = _without_index(source, rows, shape)
    return _without_spare_blanks(rows, shape) if shape else rows


def _check_rectangle(source: TextFile, rows: list[Row]) -> None:
    if not rows:
        raise source.refusal("it is empty. Give N rows of M labels.")
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    for row in rows:
        if len(row.cells) != width:
            reason = f"the row has {len(row.cells)} cells, and the others {width}. Even them up."
            raise source.refusal(reason, row, min(width, len(row.cells)))


def read_map(
    file: str | Path, shape: tuple[int, int] | None = None
) -> tuple[Int[np.ndarray, "rows columns"], list[str]]:
    """The user of each cell, or -1, and each user's label.

    ``shape`` tells blank rows from rows of unused cells.
    """
    source = TextFile("scheme.file", file)
    rows = _map_rows(source, shape)
    _check_rectangle(source, rows)
    users = _users(source, rows)
    labels = {user: label for label, user in users.items()}
    owner = np.array([[users[cell] for cell in row.cells] for row in rows])
    return owner, [labels[user] for user in range(owner.max() + 1)]
