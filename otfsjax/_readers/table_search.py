"""Where a table stands in its file: its delimiter, its header, and the rows around that."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from otfsjax._readers.headers import Quantity, header_of
from otfsjax._readers.meanings import Meanings, advice, apply_meanings
from otfsjax._readers.text import NUMBER, SPACES, Row, TextFile

MOST_TITLE_ROWS, MOST_COLUMNS = 100, 100
WITH_UNIT = re.compile(r"(.*[\d.]) ?([^\W\d_]+|[%°])")


def columns_naming(row: Row, quantity: Quantity) -> set[int]:
    return {i for i, cell in enumerate(row.cells[:MOST_COLUMNS]) if header_of(cell, quantity)}


def _is_number(cell: str) -> bool:
    """Whether a cell is a number, with or without a unit."""
    with_unit = WITH_UNIT.fullmatch(cell[:50])
    return bool(NUMBER.fullmatch(with_unit[1] if with_unit else cell))


def is_data(row: Row) -> bool:
    return sum(map(_is_number, row.cells[:MOST_COLUMNS])) >= min(2, len(row.cells))


class TableLayout(NamedTuple):
    delimiter: str
    header: Row
    above: list[Row]
    below: list[Row]


@dataclass(frozen=True)
class TableSearch:
    source: TextFile
    wanted: tuple[Quantity, Quantity]  # which the header must name
    meanings: Meanings | None  # the user's, or None if none are offered

    def _is_header(self, row: Row) -> bool:
        if self.meanings and not is_data(row):
            row = row._replace(cells=apply_meanings(row.cells[:MOST_COLUMNS], self.meanings))
        first, second = (columns_naming(row, quantity) for quantity in self.wanted)
        return bool(first - second and second - first)

    def _header_among(self, rows: list[Row]) -> Row | None:
        """The last row before the data that names both quantities, as a title may do too."""
        header = None
        for row in rows:
            if header is not None and is_data(row):
                break
            if self._is_header(row):
                header = row
        return header

    def layout(self, most_rows: int) -> TableLayout:
        source = self.source
        headers: dict[str, Row] = {}  # by delimiter
        for mark in source.delimiters:
            if header := self._header_among(source.filled_rows(mark, MOST_TITLE_ROWS)):
                headers[mark] = header
        if not headers:
            return self._transposed_layout()
        mark = max(headers, key=lambda mark: headers[mark].number)
        header = headers[mark]
        most = most_rows + 2 * MOST_TITLE_ROWS
        below = [
            row for row in source.filled_rows(mark, MOST_TITLE_ROWS) if row.number > header.number
        ]
        if mark not in SPACES and below and all(len(row.cells) == 1 for row in below):
            mark = " "  # numpy.savetxt puts spaces below a header of any kind
        rows = source.filled_rows(mark, most)
        if len(rows) == most:
            raise source.refusal(f"it has too many rows. Give 1 to {most_rows}, one path to a row.")
        above = [row for row in rows if row.number < header.number]
        below = [row for row in rows if row.number > header.number]
        return TableLayout(mark, header, above, below)

    def _transposed_layout(self) -> TableLayout:
        """The layout of a table with a row for each quantity, as papers often print it."""
        for mark in self.source.delimiters:
            rows = self.source.filled_rows(mark, MOST_TITLE_ROWS)
            wide = [row for row in rows if len(row.cells) == len(rows[-1].cells) > 1]
            if wide and self._is_header(Row(0, [row.cells[0] for row in wide])):
                self.source.transposed_rows = [row.number for row in wide]
                columns = zip(*(row.cells for row in wide), strict=True)
                header, *body = (Row(i, list(cells)) for i, cells in enumerate(columns, 1))
                return TableLayout(mark, header, [row for row in rows if row not in wide], body)
        first, second = self.wanted
        reason = (
            f"no header names a {first.name} column and a {second.name} column. Start with one "
            f"that gives their units, such as {first.usual},{second.usual}."
        )
        if self.meanings is not None:
            reason += " " + advice([], {})
        raise self.source.refusal(reason)
