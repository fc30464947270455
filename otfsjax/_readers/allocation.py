"""An allocation map from a CSV file."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from otfsjax._readers.text import NUMBER, CsvFile, Row

MOST_USERS = 4096


def _delimiter(source: CsvFile) -> str:
    """The delimiter found on the most lines. A title may hold any of the others."""
    lines = source.text.split("\n")
    return max(source.delimiters, key=lambda mark: sum(mark in line for line in lines))


def _without_titles(rows: list[Row], height: int | None) -> list[Row]:
    def is_text(row: Row) -> bool:
        return any(row.cells) and not any(map(NUMBER.fullmatch, row.cells))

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


def _natural_order(name: str) -> list[tuple[int, str]]:
    return [(len(part), part) if part.isdigit() else (0, part) for part in re.split(r"(\d+)", name)]


def _users(source: CsvFile, rows: list[Row]) -> dict[str, int]:
    """Each label's user, or -1. Labels are all whole numbers or all names."""
    counts = Counter(cell for row in rows for cell in row.cells if cell)
    numbers = {cell: float(cell.replace(",", ".")) for cell in counts if NUMBER.fullmatch(cell)}
    unused = {"", *(cell for cell, number in numbers.items() if number == -1)}
    numbers = {cell: number for cell, number in numbers.items() if cell not in unused}
    names = counts.keys() - numbers.keys() - unused
    wrong = {cell for cell, number in numbers.items() if number < 0 or not number.is_integer()}
    if names and numbers:
        mostly_numbers = sum(map(counts.__getitem__, numbers)) >= sum(
            map(counts.__getitem__, names)
        )
        wrong |= names if mostly_numbers else numbers.keys()
    for row in rows if wrong else []:
        for column, cell in enumerate(row.cells):
            if cell in wrong:
                reason = (
                    f"{cell!r} is not a label. Use whole numbers from 0, or names throughout, "
                    "and a blank or -1 for an unused cell."
                )
                raise source.refusal(reason, row, column)
    keys = {name: _natural_order(name.casefold()) for name in names}
    ranks = {
        name: float(rank) for rank, name in enumerate(sorted(sorted(names), key=keys.__getitem__))
    }
    values = numbers or ranks
    user_of = {value: user for user, value in enumerate(sorted(set(values.values())))}
    if not 1 <= len(user_of) <= MOST_USERS:
        raise source.refusal(f"it has {len(user_of)} users. Give 1 to {MOST_USERS}.")
    return dict.fromkeys(unused, -1) | {cell: user_of[value] for cell, value in values.items()}


def read_map(file: str | Path, shape: tuple[int, int] | None = None) -> np.ndarray:
    """The user of each cell, or -1. ``shape`` tells blank rows from rows of unused cells."""
    source = CsvFile("scheme.file", file)
    rows = source.rows(_delimiter(source))
    if shape and shape[1] == 1:
        rows = [Row(row.number, row.cells or [""]) for row in rows]
    else:
        rows = [row for row in rows if any(row.cells) or len(row.cells) > 1]
    rows = [row for row in rows if not re.match(r"#(\s|$)", row.cells[0])]
    rows = _without_titles(rows, shape[0] if shape else None)
    if shape:
        rows = _without_spare_blanks(rows, shape)
    if not rows:
        raise source.refusal("it is empty. Give N rows of M labels.")
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    for row in rows:
        if len(row.cells) != width:
            reason = f"the row has {len(row.cells)} cells, and the others {width}. Even them up."
            raise source.refusal(reason, row, min(width, len(row.cells)))
    users = _users(source, rows)
    return np.array([[users[cell] for cell in row.cells] for row in rows])
