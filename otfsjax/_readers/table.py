"""A table of named columns with units, found among titles, comments and notes."""

import itertools
import re
import warnings
from collections.abc import Set
from decimal import Decimal
from typing import NamedTuple

from otfsjax._base.checks import SettingError
from otfsjax._readers.headers import Header, Quantity, Unit, header_of, is_unit, words_of
from otfsjax._readers.meanings import IGNORE, Meanings, advice, by_column
from otfsjax._readers.table_search import (
    MOST_COLUMNS,
    WITH_UNIT,
    TableSearch,
    columns_naming,
    is_data,
)
from otfsjax._readers.text import NUMBER, SPACES, Row, TextFile

NO_EXAMPLE = ""  # in place of a meaning: point to channel.columns, but suggest none
MISSING = ("", "-", "nan", "n/a", "na", "none")
_GROUPED = re.compile(r"[+-]?\d{1,3}([ '\u2019]\d{3})+([.,]\d+)?")
_NOTE = re.compile(r"(?i)(notes?|sources?|table)\b")
_SUMMARY = re.compile(
    r"(?i)\W*(grand |sub)?(totals?|sum|mean|average|avg|rms|r\.m\.s|median|std|max|min|overall)\b"
)
# A spreadsheet's #DIV/0!, #N/A or ####, in any language, starts as a comment does.
_CELL_ERROR = re.compile(r"#[^\sa-z]{2,16}[!?]|#N[/.]?[ABDV]\.?|#Н/Д|#{4,}")


class Reading(NamedTuple):
    """One column's numbers. ``None`` stands for a blank cell."""

    column: int
    header: Header
    values: list[Decimal | None]
    units: list[Unit | None]  # each cell's, as its quantity defines them; None where none is given
    unit_names: list[str | None]


def _is_units_row(row: Row) -> bool:
    return not is_data(row) and any(map(is_unit, row.cells))


def _with_units(titles: list[str], units: Row) -> list[str]:
    pairs = itertools.zip_longest(titles, units.cells[: len(titles)], fillvalue="")
    return [f"{title} {unit}".strip() for title, unit in pairs]


def _unclear_word(header: Header, quantity: Quantity) -> str | None:
    """A header's word that makes it another quantity, or that is a second unit."""
    units = set(header.units)
    if header.misleading:
        word = header.misleading[0]
    elif len(units) > 1:
        word = header.units[1]
    else:
        return None
    is_linear_power = quantity.name == "power" and units == {"linear", word}  # "linear (mW)"
    return None if is_linear_power else word


class Table:
    """A file's table, known by a header that names the two ``wanted`` quantities.

    The user's ``meanings`` replace ``titles`` in the ``header``. With ``None``, none are offered.
    """

    def __init__(
        self,
        source: TextFile,
        wanted: tuple[Quantity, Quantity],
        most_rows: int,
        meanings: Meanings | None = None,
    ) -> None:
        self.source = source
        self._wanted = wanted
        self._meanings = meanings
        self.delimiter, self.header, above, below = TableSearch(source, wanted, meanings).layout(
            most_rows
        )
        self.used: set[int] = set()
        self.titles = self.header.cells
        if len(self.header.cells) > MOST_COLUMNS:
            raise self.refusal(f"it has over {MOST_COLUMNS} columns. Trim it.", self.header)
        if below and _is_units_row(below[0]):
            self.titles = _with_units(self.titles, below[0])
            below = below[1:]
        self.declared = by_column(meanings or {}, self.titles, self.header.cells)
        named = [self.declared.get(i, title) for i, title in enumerate(self.titles)]
        self.header = self.header._replace(cells=named)
        self.rows: list[Row] = []
        self.remarks = list(above)
        for row in below:
            if self._is_note(row):
                self.remarks.append(row)
            else:
                self.rows.append(row)
        if not 1 <= len(self.rows) <= most_rows:
            raise self.refusal(
                f"it has {len(self.rows)} paths. Give 1 to {most_rows}, one to a row."
            )
        self._check_widths(above)

    def refusal(
        self, reason: str, row: Row | None = None, column: int = 0, meaning: str | None = None
    ) -> SettingError:
        """A refusal at this cell. It advises the ``meaning`` for the column, if one is given."""
        if meaning is not None and self._meanings is not None:
            examples = {} if meaning == NO_EXAMPLE else {column: meaning}
            reason += " " + advice(self.titles, examples)
        return self.source.refusal(reason, row, column)

    def warn(self, reason: str, row: Row, column: int = 0, meaning: str | None = None) -> None:
        warnings.warn(str(self.refusal(reason, row, column, meaning)), stacklevel=2)

    def _is_note(self, row: Row) -> bool:
        first = row.cells[0]
        is_numbered = re.fullmatch(r"#\s?\d+", first) and not any(
            0 in columns_naming(self.header, quantity) for quantity in self._wanted
        )
        is_comment = first.startswith(("#", "%", "//")) and not is_numbered
        is_comment &= not _CELL_ERROR.fullmatch(first)
        if is_comment:
            return True
        return bool(_NOTE.match(first)) and (self.delimiter in SPACES or not is_data(row))

    def _check_widths(self, above: list[Row]) -> None:
        width = len(self.header.cells)
        for row in self.rows:
            if self.delimiter in SPACES and len(row.cells) != width:
                reason = (
                    f"spaces split the row into {len(row.cells)} cells, and the header into "
                    f"{width}. Separate the columns by commas or tabs."
                )
                raise self.refusal(reason, row, min(width, len(row.cells)))
            if any(row.cells[width:]):
                reason = "the row is longer than the header. With decimal commas, separate by ;."
                raise self.refusal(reason, row, width)
            row.cells.extend([""] * (width - len(row.cells)))
        for row in above:
            numbers = [cell for cell in row.cells if NUMBER.fullmatch(cell)]
            if len(row.cells) >= width and len(numbers) > 1:
                raise self.refusal("numbers stand above the header. Move or remove them.", row)

    def cells(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.rows]

    def words(self, column: int) -> set[str]:
        return set(words_of(self.header.cells[column][:200]))

    def columns_titled(self, words: Set[str], beside: Set[str]) -> list[int]:
        """The columns whose titles hold some of the ``words``, and only ``beside`` otherwise."""
        rests = (self.words(column) - beside for column in range(len(self.titles)))
        return [column for column, rest in enumerate(rests) if rest and rest <= words]

    def refuse_second(self, columns: list[int], name: str) -> None:
        if len(columns) > 1:
            raise self.refusal(f"it is a second {name}. Keep one.", self.header, columns[1], IGNORE)

    def unused_columns(self) -> list[int]:
        left = (i for i in range(len(self.titles)) if i not in self.used)
        return [i for i in left if self.declared.get(i) != IGNORE and any(self.cells(i))]

    def refuse_summaries(self, columns: list[int]) -> None:
        """Refuse a row that one of these columns marks as a total or a mean."""
        for column, row in itertools.product(columns, self.rows):
            if _SUMMARY.match(row.cells[column]):
                reason = f"{row.cells[column]!r} marks a row that is no path. Remove the row."
                raise self.refusal(reason, row, column)

    def columns_of(self, quantity: Quantity) -> dict[int, Header]:
        """The unread columns that name a quantity. A plain name wins over delay_spread_ns."""
        named = {i: header_of(cell, quantity) for i, cell in enumerate(self.header.cells)}
        headers = {i: header for i, header in named.items() if header and i not in self.used}
        return (
            {i: header for i, header in headers.items() if not header.unknown}
            or {i: header for i, header in headers.items() if not header.misleading}
            or headers
        )

    def _check_title(self, column: int, header: Header, quantity: Quantity) -> None:
        cell = self.header.cells[column]
        if word := _unclear_word(header, quantity):
            reason = (
                f"{word!r} in {cell!r} makes the {quantity.name} unclear. Convert the values, and "
                f"name it {quantity.example}."
            )
            raise self.refusal(reason, self.header, column, quantity.template)
        if header.unknown:
            reason = (
                f"{cell!r} is read as a plain {quantity.name}, without {header.unknown[0]!r}. "
                f"If that is right, name it {quantity.example}."
            )
            self.warn(reason, self.header, column, quantity.template)

    def readings(self, quantity: Quantity, blanks: bool = False) -> list[Reading]:
        chosen = self.columns_of(quantity)
        for column, header in chosen.items():
            self._check_title(column, header, quantity)
        self.used |= chosen.keys()
        return [self._reading(i, header, quantity, blanks) for i, header in chosen.items()]

    def only_reading(self, quantity: Quantity, name: str, blanks: bool = False) -> Reading:
        readings = self.readings(quantity, blanks)
        self.refuse_second([reading.column for reading in readings], name)
        return readings[0]

    def reading(self, column: int, quantity: Quantity) -> Reading:
        """The numbers of a column that is known to name the quantity, whatever else it says."""
        self.used.add(column)
        header = header_of(self.header.cells[column], quantity)
        assert header is not None
        return self._reading(column, header, quantity, False)

    def plain_numbers(self, column: int) -> list[Decimal | None]:
        self.used.add(column)
        nothing = Quantity("number", frozenset(), {}, "")
        return self._reading(column, Header([], [], Decimal(1), []), nothing, False).values

    def _reading(self, column: int, header: Header, quantity: Quantity, blanks: bool) -> Reading:
        # Of "linear (mW)", the second says more.
        declared = min(header.units, key=lambda unit: unit in ("linear", "lin"), default=None)
        values: list[Decimal | None] = []
        unit_names = []
        for row in self.rows:
            cell = row.cells[column]
            unit = declared
            typed = None if NUMBER.fullmatch(cell) else WITH_UNIT.fullmatch(cell[:50])
            if typed and typed[2].lower() in quantity.units:
                cell, unit = typed[1], typed[2].lower()
                is_other_unit = declared and quantity.units[unit] != quantity.units[declared]
                if is_other_unit or header.scale != 1:
                    reason = f"{row.cells[column]!r} is not in the header's unit. Use one unit."
                    raise self.refusal(reason, row, column)
            if blanks and cell.lower() in (*MISSING, "-inf"):
                values.append(None)
            else:
                values.append(self._number(cell, row, column) * header.scale)
            unit_names.append(unit)
        units = [quantity.units.get(name or "") for name in unit_names]
        return Reading(column, header, values, units, unit_names)

    def _number(self, cell: str, row: Row, column: int) -> Decimal:
        if _GROUPED.fullmatch(cell):
            cell = re.sub("[ '\u2019]", "", cell)
        if cell.lower() == "-inf":
            return Decimal(cell)
        if not NUMBER.fullmatch(cell):
            found = f"{cell[:50]!r} is not a number" if cell else "the cell is empty"
            raise self.refusal(f"{found}. Give a plain number, or remove the row.", row, column)
        return Decimal(cell.replace(",", "."))

    def check_commas(self) -> None:
        """Refuse a comma that could mark decimals or thousands, in the columns read so far."""
        cells = [(row, i, row.cells[i]) for row in self.rows for i in sorted(self.used)]
        commas = [(row, column, cell) for row, column, cell in cells if "," in cell]
        grouped = (re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}\D*", cell) for *_, cell in commas)
        has_points = any("." in cell for *_, cell in cells)
        if commas and (has_points or (all(grouped) and self.delimiter != ";")):
            row, column, cell = commas[0]
            others = ", as other cells have points" if has_points else ""
            reason = (
                f"the comma in {cell!r} could mark decimals or thousands{others}. Write every "
                "number with a decimal point and no thousands separator."
            )
            raise self.refusal(reason, row, column)
