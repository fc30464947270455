"""CSV files in which text stays text, whichever spreadsheet opens them."""

import csv
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from otfsjax._base.atomic import atomic

_SIGN = "[=+@＝＋－＠-]"  # that starts a formula
# Other locales split a line at these, even inside quotes that began in the midst of it.
_SEPARATOR = r"[;\t\r\n]"
_MONTH = (
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mär|mrz|mai|okt|dez)"
    r"(uary?|ruary?|ch|z|il|e|y|i|ust|t|tember|ober|ember)?"
)
# What may stand in a number, a sum of money, a date or a time: digits, signs and a few words.
_PIECE = (
    rf"[\d\s.,:/()%'’$€£¥₹+−-]|(?<=[\d.])e(?=[+-]?\d)|(?<=\d)t(?=\d+:)|(?<=\d)z$|{_MONTH}"
    r"|(?<=[\d ])[ap]m?$"
)
_NUMERIC = re.compile(rf"(?=.*\d)({_PIECE})+", re.IGNORECASE)
_CONSTANT = re.compile(
    r"true|false|wahr|falsch|vrai|faux|verdadei?ro|falso|vero|(on)?waar|#n/a|#[\w/]+[!?]",
    re.IGNORECASE,
)


def _as_text(text: str) -> str:
    """Put an apostrophe before whatever would be read as a formula, a number or a date."""
    bare = text.strip()
    if re.match(_SIGN, bare) or _NUMERIC.fullmatch(bare) or _CONSTANT.fullmatch(bare):
        text = "'" + text
    return re.sub(rf'(?<={_SEPARATOR})(?=[ "]*{_SIGN})', "'", text)


def _cell(value: object) -> object:
    text = json.dumps(value) if isinstance(value, list) else value
    return _as_text(text) if isinstance(text, str) else text


def write_csv(rows: Sequence[Mapping[str, object]], path: Path) -> None:
    columns = list(dict.fromkeys(key for row in rows for key in row))
    lines: list[Sequence[object]] = [columns, *([row.get(key) for key in columns] for row in rows)]
    cells = [[_cell(value) for value in line] for line in lines]
    text = "".join(cell for line in cells for cell in line if isinstance(cell, str))
    # Excel reads UTF-8 only after its byte-order mark. LibreOffice also splits at a bare semicolon.
    encoding = "utf-8" if text.isascii() else "utf-8-sig"
    is_split = ";" in text or "\t" in text
    with (
        atomic(path) as scratch,
        scratch.open("w", newline="", encoding=encoding, errors="backslashreplace") as stream,
    ):
        writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC if is_split else csv.QUOTE_MINIMAL)
        writer.writerows(cells)
