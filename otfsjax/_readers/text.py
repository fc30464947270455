"""From the bytes of a text file, however it was saved, to rows of clean cells."""

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from otfsjax._base.checks import SettingError, refusal

MOST_BYTES = 8_000_000
BYTES_A_LINE = 200  # the limit on bytes, over this, is the limit on lines
MOST_LINE_LENGTH = 100_000
SPACES = ["  ", " "]  # runs of two or more, which leave "Delay (ns)" whole, and any run
DELIMITERS = ["\t", ";", ",", "|", "&", *SPACES]
NUMBER = re.compile(
    r"[+-]?(\d{1,99}([.,]\d{0,99})?|[.,]\d{1,99})(e[+-]?\d{1,3})?", re.IGNORECASE | re.ASCII
)

_DASHES = dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013\u2014"), "-")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_SUPERSCRIPT = re.compile("[\u207a\u207b\u2070\u00b9\u00b2\u00b3\u2074-\u2079]+")
# The rules of Markdown, LaTeX and plain-text tables.
_RULE = re.compile(
    r"(?m)^ {0,99}(?:[|+:][-|+:= ]{0,999}?)?[-=]{3}[-|+:= ]*$|\\(hline|(top|mid|bottom)rule)|\\\\"
)
# A unit belongs to the name or the number before it.
_SPACED_CELL = re.compile(
    r'(?i)"[^"]{0,999}"|\S+(?: +(?:in )?'
    r"(?:[(\[][^()\[\]]{0,30}[)\]]|(?:[mu\u03bcnp]?s|dbm?|k?hz|#)(?!\S)))*"
)


def _natural_order(name: str) -> list[tuple[int, str]]:
    return [(len(part), part) if part.isdigit() else (0, part) for part in re.split(r"(\d+)", name)]


def natural_ranks(names: Iterable[str]) -> dict[str, int]:
    """Each distinct name's rank, from 0, where ue2 comes before UE10."""
    order = sorted(set(names), key=lambda name: (_natural_order(name.casefold()), name))
    return {name: rank for rank, name in enumerate(order)}


def _unmarked_encodings(data: bytes) -> list[str]:
    """The encodings that a file with no byte-order mark may have."""
    if data.count(0) > len(data) / 4:  # almost any bytes are valid UTF-16, in both byte orders
        return ["utf_16_be" if data[::2].count(0) > data[1::2].count(0) else "utf_16_le"]
    # Only digits, signs and units are read, and the Windows code pages agree on those.
    return ["utf_8", "cp1252", "latin_1"]


def _has_outer_bars(cells: list[str]) -> bool:
    """Whether a line that was split at bars starts and ends with one, as in Markdown."""
    return len(cells) > 2 and not cells[0].strip() and not cells[-1].strip()


class Row(NamedTuple):
    number: int  # as an editor counts, from 1
    cells: list[str]


class TextFile:
    """A decoded file, and the setting that named it."""

    def __init__(self, key: str, file: str | Path, most_bytes: int = MOST_BYTES) -> None:
        self.key = key
        self.file = file
        self.most_lines = most_bytes // BYTES_A_LINE
        text = self._decode(self._read(most_bytes)).translate(_DASHES | _INVISIBLE)
        self.text = re.sub(r"\r*\n|\r", "\n", text)
        self.delimiters = DELIMITERS
        self.transposed_rows: list[int] = []  # the row of each column, in a transposed table
        # Excel names the delimiter in a first line such as "sep=;".
        if declared := re.match(r'"?sep=(.)"?\n', self.text, re.IGNORECASE):
            self.delimiters = [declared[1]]
            self.text = self.text[declared.end() - 1 :]

    def refusal(self, reason: str, row: Row | None = None, column: int = 0) -> SettingError:
        if row is None:
            return refusal(self.key, self.file, reason)
        line = row.number
        if self.transposed_rows:
            line = self.transposed_rows[min(column, len(self.transposed_rows) - 1)]
            column = row.number - 1
        return refusal(self.key, self.file, f"row {line}, column {column + 1}: {reason}")

    def _read(self, most: int) -> bytes:
        try:
            with Path(self.file).expanduser().open("rb") as stream:
                data = stream.read(most + 1)
        except (OSError, ValueError, RuntimeError) as error:
            cause = getattr(error, "strerror", error)
            raise self.refusal(f"cannot read it ({cause}). Check the path.") from None
        if len(data) > most:
            raise self.refusal(f"it is larger than the limit, {most / 10**6:g} MB. Trim it.")
        return data

    def _decode(self, data: bytes) -> str:
        from charset_normalizer import from_bytes  # here, since --help needs none of it

        # Its statistics are made for prose, and misjudge tables of numbers, so they get no sample.
        match = from_bytes(
            data,
            steps=1,
            chunk_size=0,
            cp_isolation=["utf_16", "utf_32", *_unmarked_encodings(data)],
            preemptive_behaviour=False,
        ).best()
        if match is None or "\0" in str(match):
            raise self.refusal("it is not a text file. Save it as plain text, or a table as CSV.")
        return str(match)

    def _lines(self) -> Iterator[str]:
        for number, line in enumerate(io.StringIO(self.text), 1):
            if len(line) > MOST_LINE_LENGTH or number > self.most_lines:
                limits = f"{self.most_lines} lines of {MOST_LINE_LENGTH} characters"
                raise self.refusal(f"it is past the limit of {limits}. Trim it.", Row(number, []))
            if not line.isascii():  # or 10 with a raised 3 would become 103
                line = unicodedata.normalize("NFKC", _SUPERSCRIPT.sub(r"^\g<0>", line))
                line = line.translate(_DASHES)
            if line.startswith("```"):
                line = "\n"
            elif "--" in line or "==" in line or "\\" in line:
                line = _RULE.sub("", line)
            yield line

    def _split(self, delimiter: str) -> Iterator[Row]:
        return self._split_spaced(delimiter) if delimiter in SPACES else self._split_csv(delimiter)

    def _split_spaced(self, delimiter: str) -> Iterator[Row]:
        for number, line in enumerate(self._lines(), 1):
            line = line.replace("\t", "  ").strip()
            cells = _SPACED_CELL.findall(line) if delimiter == " " else re.split("  +", line)
            yield Row(number, [cell.strip('"') for cell in cells if cell])

    def _split_csv(self, delimiter: str) -> Iterator[Row]:
        reader = csv.reader(self._lines(), delimiter=delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                if delimiter == "|" and _has_outer_bars(cells):
                    cells = [cell.strip(" *`") for cell in cells[1:-1]]
                yield Row(reader.line_num, [cell.strip() for cell in cells])
        except csv.Error as error:
            raise self.refusal(f"row {reader.line_num}: {error}. Save it as CSV.") from None

    def rows(self, delimiter: str, most: int) -> list[Row]:
        return list(itertools.islice(self._split(delimiter), most))

    def filled_rows(self, delimiter: str, most: int) -> list[Row]:
        """The first rows that are not blank, with a comment's mark joined to the next cell."""
        filled = (row for row in self._split(delimiter) if any(row.cells))
        found = list(itertools.islice(filled, most))
        if delimiter not in SPACES:
            return found
        for row in found:
            if len(row.cells) > 1 and row.cells[0] in ("#", "%", "//"):
                row.cells[:2] = [" ".join(row.cells[:2])]
        return found
