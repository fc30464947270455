"""The columns of a table of paths that are not read. Each must be shown harmless, or be named."""

import re
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int

from otfsjax._readers.headers import INDEX_WORDS, LINK_WORDS, NO, PHASE, YES, could_adjust
from otfsjax._readers.meanings import IGNORE
from otfsjax._readers.path_labels import NAME_WORDS, NUMBER_WORDS
from otfsjax._readers.splits import Arrivals, Split
from otfsjax._readers.table import MISSING, Table

_GEOMETRY_WORDS = frozenset(
    "aoa aod zoa zod angle azimuth elevation zenith theta phi distance length bounces "  # noqa: SIM905
    "cluster interactions reflections diffractions".split()
)
_SIGHT_WORDS = {"los", "nlos", "sight", "direct"}
_REMARK_WORDS = NAME_WORDS | {"comment", "comments", "note", "notes", "description", "type"}
_RECEIVER_WORDS = {"rx", "receiver", "bs", "gnb", "enb", "ap", "site", "cell", "sector"}
_ROW_NUMBER_WORDS = INDEX_WORDS | {"unnamed", "0", "row"}
_COULD_SPLIT = "If it separates links, their paths are wrongly added up"
_COULD_ADJUST = "If it applies on top of the gains, it is an extra_gain_db or an extra_loss_db"
_DIRECT = re.compile(r"(?i)los|line.of.sight|direct")
# A word, or a chain of interactions as MATLAB (R-D) and Wireless InSite (Tx-R-D-Rx) spell it.
_INDIRECT = re.compile(
    r"(?i:nlos|non.?line.of.sight|specular|diffuse|(reflect|diffract|scatter|refract)\w*)"
    r"|[RDST](-?[RDST])*|Tx(-\w+)*-Rx|"
)
_NEAR = 0.012  # a tenth of a dB, or two thirds of a degree


class Rows(NamedTuple):
    """What has been read of each row."""

    arrivals: Arrivals
    path: Int[np.ndarray, " rows"]  # a number for each name of a path
    gain: Complex[np.ndarray, " rows"]


def _numbers(cells: list[str]) -> Float[np.ndarray, " rows"] | None:
    try:
        texts = ["nan" if cell.lower() in MISSING else cell.replace(",", ".") for cell in cells]
        return np.array(texts, float)
    except ValueError:
        return None


class _Column:
    """A column that is not read, and what its title and its values suggest."""

    def __init__(self, table: Table, number: int, rows: Rows) -> None:
        self.number = number
        self.title = table.titles[number]
        self.words = table.words(number)
        self._rows = rows
        self._cells = table.cells(number)
        self._values = _numbers(self._cells)
        self.split = Split(self._cells, rows.arrivals)
        rest = self.words - NUMBER_WORDS - NAME_WORDS
        self.names_links = bool(rest) and rest <= LINK_WORDS | _RECEIVER_WORDS
        self._is_index = self._values is not None and self.words <= _ROW_NUMBER_WORDS

    @cached_property
    def _restates_gains(self) -> bool:
        """Whether the column repeats the gains' magnitude, power, level or phase."""
        if self._values is None or not (could_adjust(self.title) or self.words & PHASE.words):
            return False
        present = self._rows.gain != 0
        values, gain = self._values[present], self._rows.gain[present]
        size = abs(gain)
        with np.errstate(all="ignore"):
            sizes = [values, values**0.5, 10 ** (values / 20), 10 ** (-values / 20)]
            errors = [abs(each - size) for each in sizes]
            errors += [
                abs(size * np.exp(1j * each) - gain) for each in (values, np.radians(values))
            ]
            return any((error <= _NEAR * size).all() for error in errors)

    def _line_of_sight(self) -> list[bool] | None:
        """Which rows the column marks as a line of sight, or ``None`` if it is no such flag."""
        flags = [cell.lower() for cell in self._cells]
        if self.words & _SIGHT_WORDS and set(flags) <= YES | NO:
            direct_flags = NO if self.words & {"nlos", "non"} else YES
            return [flag in direct_flags for flag in flags]
        if all(_DIRECT.fullmatch(cell) or _INDIRECT.fullmatch(cell) for cell in set(self._cells)):
            return [bool(_DIRECT.fullmatch(cell)) for cell in self._cells]
        return None

    @cached_property
    def _describes_paths(self) -> bool:
        if self.words & (_RECEIVER_WORDS - {"rx"}) or self.names_links:
            return False
        is_direct = self._line_of_sight()
        if is_direct is not None:
            # A link has one line of sight, unless the flag is the whole link's.
            link = self._rows.arrivals.link
            direct = np.bincount(link, is_direct)
            paths = np.bincount(link)
            return bool(((direct <= 1) | (direct == paths)).all())
        is_numeric = self._values is not None
        return "cluster" in self.words or (is_numeric and bool(self.words & _GEOMETRY_WORDS))

    def separates_links(self) -> bool:
        """Whether it is beyond doubt that the column's values stand for different links."""
        split = self.split
        if not split.exists or self._restates_gains:
            return False
        if self.names_links:
            return True
        if not split.is_shared:
            return False
        if split.tells_apart(self._rows.path):
            return True
        if self._describes_paths:
            return split.is_full and split.has_copies
        if split.has_copies or (split.is_grid and (split.starts_alike or split.is_in_runs)):
            return True
        # Blocks of single rows could be every user's first path, then every user's second.
        is_joined = split.is_full and split.is_in_blocks and split.is_in_runs
        return is_joined and not split.has_single_rows

    def risk(self) -> str | None:
        """What could be wrong with leaving the column unread, or ``None`` if it is harmless."""
        split = self.split
        is_remark = bool(self.words & _REMARK_WORDS) and not self.words & _RECEIVER_WORDS
        if self._restates_gains:
            return None
        if could_adjust(self.title):
            is_zero = self._values is not None and not np.nan_to_num(self._values).any()
            return None if is_zero else _COULD_ADJUST
        if not split.exists:
            is_known = is_remark or self._is_index or self._describes_paths
            return None if is_known or split.value_count == 1 else "It could change the result"
        if split.has_copies or split.starts_alike or (split.is_shared and split.is_in_blocks):
            return _COULD_SPLIT
        if self._describes_paths:
            return _COULD_SPLIT if split.is_grid and "cluster" not in self.words else None
        names_rows = self._is_index or (is_remark and not split.is_shared)
        return None if names_rows and split.has_single_rows else _COULD_SPLIT


def check_extras(table: Table, rows: Rows) -> None:
    """Refuse a column that separates links, and warn of any other that could matter."""
    unused = table.unused_columns()
    table.refuse_summaries(unused)
    columns = [_Column(table, number, rows) for number in unused]
    # A title that names links comes first: it explains what the values of other columns do.
    for column in sorted(columns, key=lambda column: not column.names_links):
        if column.separates_links():
            reason = (
                f"{column.title!r} separates links: the same users are listed under "
                f"{column.split.value_count} of its values, and would be added up. Keep the "
                "rows of one, or give it a meaning: draw, user, antenna, cluster, or ignore to add "
                "them."
            )
            is_antenna = column.words & {"ant", "antenna", "element"} and "tx" not in column.words
            likely = "antenna" if is_antenna else "draw"
            raise table.refusal(reason, table.header, column.number, likely)
    for column in columns:
        if risk := column.risk():
            reason = f"{column.title!r} is not used. {risk}."
            table.warn(reason, table.header, column.number, IGNORE)
