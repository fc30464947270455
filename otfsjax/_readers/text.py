"""From the bytes of a CSV file, however it was saved, to rows of clean cells."""

import codecs
import csv
import io
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from otfsjax._checks import SettingError, refusal

MOST_BYTES = 8_000_000
DELIMITERS = "\t;,|"
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,3})?", re.IGNORECASE | re.ASCII)

_DASHES = dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013\u2014"), "-")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


class Row(NamedTuple):
    number: int  # as an editor counts, from 1
    cells: list[str]


class CsvFile:
    """A decoded file, and the setting that named it."""

    def __init__(self, key: str, file: str | Path) -> None:
        self.key, self.file = key, file
        text = self._decode(self._read()).translate(_DASHES | _INVISIBLE)
        self.text = re.sub(r"\r*\n|\r", "\n", text)
        self.delimiters = DELIMITERS
        # Excel names the delimiter in a first line such as "sep=;".
        if declared := re.match(r'"?sep=(.)"?\n', self.text, re.IGNORECASE):
            self.delimiters, self.text = declared[1], self.text[declared.end() - 1 :]

    def refusal(self, reason: str, row: Row | None = None, column: int = 0) -> SettingError:
        place = f"row {row.number}, column {column + 1}: " if row else ""
        return refusal(self.key, self.file, place + reason)

    def _read(self) -> bytes:
        try:
            with Path(self.file).expanduser().open("rb") as stream:
                data = stream.read(MOST_BYTES + 1)
        except OSError as error:
            raise self.refusal(f"cannot read it ({error.strerror}). Check the path.") from None
        if len(data) > MOST_BYTES:
            raise self.refusal(f"it is larger than the limit, {MOST_BYTES // 10**6} MB. Trim it.")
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
        raise self.refusal("it is not a text file. Save it as CSV.")

    def rows(self, delimiter: str) -> list[Row]:
        reader = csv.reader(io.StringIO(self.text), delimiter=delimiter, skipinitialspace=True)
        rows = []
        try:
            for cells in reader:
                clean = [unicodedata.normalize("NFKC", cell).strip() for cell in cells]
                rows.append(Row(reader.line_num, clean))
        except csv.Error as error:
            raise self.refusal(f"row {reader.line_num}: {error}. Save it as CSV.") from None
        return rows
