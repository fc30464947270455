"""From the bytes of a text file, however it was saved, to rows of clean cells."""

import codecs
import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterator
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


def natural_order(name: str) -> list[tuple[int, str]]:
    return [(len(part), part) if part.isdigit() else (0, part) for part in re.split(r"(\d+)", name)]


class Row(NamedTuple):
    number: int  # as an editor counts, from 1
    cells: list[str]


class TextFile:
    """A decoded file, and the setting that named it."""

    def __init__(self, key: str, file: str | Path, most_bytes: int = MOST_BYTES) -> None:
        self.key, self.file, self.most_lines = key, file, most_bytes // BYTES_A_LINE
        text = self._decode(self._read(most_bytes)).translate(_DASHES | _INVISIBLE)
        self.text = re.sub(r"\r*\n|\r", "\n", text)
        self.delimiters = DELIMITERS
        self.sideways: list[int] = []  # the file's row for each column of a table that was turned
        # Excel names the delimiter in a first line such as "sep=;".
        if declared := re.match(r'"?sep=(.)"?\n', self.text, re.IGNORECASE):
            self.delimiters, self.text = [declared[1]], self.text[declared.end() - 1 :]

    def refusal(self, reason: str, row: Row | None = None, column: int = 0) -> SettingError:
        if row and self.sideways:
            row, column = (
                Row(self.sideways[min(column, len(self.sideways) - 1)], []),
                row.number - 1,
            )
        place = f"row {row.number}, column {column + 1}: " if row else ""
        return refusal(self.key, self.file, place + reason)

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
        if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            encodings = ["utf-32"]
        elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            encodings = ["utf-16"]
        elif data.count(0) > len(data) / 4:
            encodings = ["utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"]
        else:
            # Only digits, signs and units are read, and the Windows code pages agree on those.
            encodings = ["utf-8-sig", "cp1252", "latin-1"]
        for encoding in encodings:
            try:
                text = data.decode(encoding)
            except UnicodeDecodeError:
                continue
            if "\0" not in text:
                return text
        raise self.refusal("it is not a text file. Save it as plain text, or a table as CSV.")

    def _lines(self) -> Iterator[str]:
        for number, line in enumerate(io.StringIO(self.text), 1):
            if len(line) > MOST_LINE_LENGTH or number > self.most_lines:
                limits = f"{self.most_lines} lines of {MOST_LINE_LENGTH} characters"
                raise self.refusal(f"it is past the limit of {limits}. Trim it.", Row(number, []))
            if not line.isascii():  # or 10 with a raised 3 would become 103
                line = unicodedata.normalize("NFKC", _SUPERSCRIPT.sub(r"^\g<0>", line))
                line = line.translate(_DASHES)
            line = "\n" if line.startswith("```") else line
            yield _RULE.sub("", line) if "--" in line or "==" in line or "\\" in line else line

    def _split(self, delimiter: str) -> Iterator[Row]:
        if delimiter in SPACES:
            for number, line in enumerate(self._lines(), 1):
                line = line.replace("\t", "  ").strip()
                cells = _SPACED_CELL.findall(line) if delimiter == " " else re.split("  +", line)
                yield Row(number, [cell.strip('"') for cell in cells if cell])
            return
        reader = csv.reader(self._lines(), delimiter=delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                if (
                    delimiter == "|"
                    and len(cells) > 2
                    and not (cells[0].strip() or cells[-1].strip())
                ):
                    cells = [cell.strip(" *`") for cell in cells[1:-1]]  # Markdown's outer bars
                yield Row(reader.line_num, [cell.strip() for cell in cells])
        except csv.Error as error:
            raise self.refusal(f"row {reader.line_num}: {error}. Save it as CSV.") from None

    def rows(self, delimiter: str, most: int) -> list[Row]:
        return list(itertools.islice(self._split(delimiter), most))

    def filled_rows(self, delimiter: str, most: int) -> list[Row]:
        """The first rows that are not blank. A comment's mark is no cell of its own."""
        found = list(
            itertools.islice((row for row in self._split(delimiter) if any(row.cells)), most)
        )
        for row in found if delimiter in SPACES else []:
            if len(row.cells) > 1 and row.cells[0] in ("#", "%", "//"):
                row.cells[:2] = [" ".join(row.cells[:2])]
        return found
