"""The columns that say to which draw, user and antenna a row belongs, and which path it is."""

import re

import numpy as np
from jaxtyping import Int

from otfsjax._readers.headers import INDEX_WORDS
from otfsjax._readers.splits import rank_combinations
from otfsjax._readers.table import Table
from otfsjax._readers.text import NUMBER, Row, natural_ranks

_NAMES = {
    "draw": {"draw", "snapshot", "drop", "realization", "realisation", "frame"},
    "user": {"user", "ue"},
    "antenna": {"antenna", "ant"},
    "path": {"path", "ray", "tap"},
    "cluster": {"cluster"},
    "subpath": {"subpath", "subray"},
}
LINK_KINDS = ("draw", "user", "antenna")
NUMBER_WORDS = INDEX_WORDS - _NAMES["path"]
_NO_LABEL = re.compile(r"(?i)nan|n/a|null|[+-]?inf(inity)?|#\S+[!?]|#N/A")
NAME_WORDS = frozenset({"name", "label"})


def label_columns(table: Table, kind: str) -> list[int]:
    """The columns that label this kind. If there are several, their combinations are the labels."""
    found = table.columns_titled(_NAMES[kind], NUMBER_WORDS)
    named = [
        i for i in table.columns_titled(_NAMES[kind], NUMBER_WORDS | NAME_WORDS) if i not in found
    ]
    # Only a user must be there. Any other name may be a remark, such as an antenna's make.
    found += [i for i in named if i in table.declared or (kind == "user" and not found)]
    if kind in LINK_KINDS:
        table.refuse_second([i for i in found if i not in table.declared], f"{kind} column")
    # Anything may be called a cluster, so that column is still judged by its values.
    table.used.update(i for i in found if kind != "cluster" or i in table.declared)
    return found


def _ranks(table: Table, rows: list[Row], column: int) -> Int[np.ndarray, " rows"]:
    cells = [row.cells[column] for row in rows]
    if "" in cells:
        raise table.refusal("the cell is empty. Label every row.", rows[cells.index("")], column)
    if all(map(NUMBER.fullmatch, set(cells))):
        return rank_combinations([float(cell.replace(",", ".")) for cell in cells])
    table.refuse_summaries([column])
    is_warning_due = any(map(NUMBER.fullmatch, set(cells)))
    for row, cell in zip(rows, cells, strict=True):
        if _NO_LABEL.fullmatch(cell):
            raise table.refusal(f"{cell!r} is no label. Label every row.", row, column)
        if is_warning_due and not NUMBER.fullmatch(cell):
            reason = f"{cell[:50]!r} counts as a label, among numbers. If it is none, mend the row."
            table.warn(reason, row, column)
            is_warning_due = False
    rank_of = natural_ranks(cells)
    return np.array([rank_of[cell] for cell in cells])


def _first_gap(labels: set[str]) -> str | None:
    """The first label that is left out, if they are whole numbers after one prefix, such as ue3."""
    parts = [re.fullmatch(r"([^\d.,+-]*)(\d{1,18})([.,]0*)?", label) for label in labels]
    if not all(parts):
        return None
    prefixes = {part[1] for part in parts if part}
    if len(prefixes) > 1:
        return None
    prefix = prefixes.pop()
    numbers = {int(part[2]) for part in parts if part}
    # Bare numbers count from 0 or 1, unless they start so high that they must be ids.
    is_counted = not prefix and 1 < min(numbers) <= len(numbers) + 1
    start = 1 if is_counted and len(numbers) > 1 else min(numbers)
    gap = min(set(range(start, start + len(numbers) + 1)) - numbers)
    return f"{prefix}{gap}" if gap < max(numbers) else None


def label_ranks(
    table: Table, rows: list[Row], kind: str, columns: list[int]
) -> Int[np.ndarray, " rows"]:
    """Each row's rank among the distinct labels, in rising order."""
    if not columns:
        return np.zeros(len(rows), int)
    ranks = rank_combinations(*(_ranks(table, rows, column) for column in columns))
    for column in columns:
        if table.words(column) & NAME_WORDS:
            continue
        if gap := _first_gap({row.cells[column] for row in rows}):
            reason = (
                f"{kind} {gap} has no row, so the result leaves that {kind} out. If it was "
                "blocked, keep it: give it one row that is blank but for its labels, or that has "
                "a gain of 0 (in dB, -inf). If the numbers are mere names, say so."
            )
            table.warn(reason, table.header, column, f"{kind}_name")
    return ranks


def warn_of_stray_labels(table: Table, rows: list[Row], column: int) -> None:
    """Warn of a row with no path whose label is unlike the others, since it may be a footer."""
    forms = {NUMBER.sub("0", cell) for cell in set(table.cells(column))}
    if forms == {"0"}:
        return  # text among numbers has had its warning
    for row in rows:
        label = row.cells[column]
        if NUMBER.sub("0", label) not in forms:
            reason = f"{label[:50]!r} has no path, but counts. If it is no label, remove the row."
            table.warn(reason, row, column)
            return


def path_names(table: Table, columns: list[int]) -> Int[np.ndarray, " rows"]:
    """A number for each distinct name of a path. Each row with no name gets a new number."""
    table.refuse_summaries(columns)
    names = [tuple(row.cells[column] for column in columns) for row in table.rows]
    keys = [name if name and name[0] else row for row, name in enumerate(names)]
    number_of = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    return np.array([number_of[key] for key in keys])
