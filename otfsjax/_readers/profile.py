"""A power-delay profile from a table."""

import math
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from otfsjax._base.checks import text
from otfsjax._channel.profiles import MOST_PATHS, Profile
from otfsjax._readers import quantities
from otfsjax._readers.headers import (
    DELAY,
    IDLE_WORDS,
    INDEX_WORDS,
    LINK_WORDS,
    NO,
    POWER,
    RICE_FACTOR,
    YES,
    header_of,
)
from otfsjax._readers.splits import Arrivals, Split
from otfsjax._readers.table import Table
from otfsjax._readers.text import NUMBER, TextFile

_DIRECT = re.compile(r"(?i)(?<!non-)(?<!non )(?<!no )\b(los|line.of.sight|specular|direct)\b")
_RICIAN = re.compile(r"(?i)\bric(e|ian|ean)\b|\bk.?factor|\bk\d? ?=")
_RESCALING = re.compile(r"(?i)normali[sz]ed delay|units? of|multipl(y|ied)|scaled? by")
_NO = NO | {"nlos"}
_USUAL_FADING = re.compile(r"(?i)|-|rayleigh|nlos( path)?|class(ic(al)?)?|jakes|clarke")


class _Path(NamedTuple):
    """One path of a profile. Paths are sorted by these fields, in this order."""

    delay: float
    fades: bool
    power_db: float


def _direct_rows(table: Table, column: int) -> set[int] | None:
    """The rows that a column marks as a line of sight, or ``None`` if it is no such mark."""
    cells = [cell.lower() for cell in table.cells(column)]
    words = table.words(column)
    title = table.header.cells[column].replace("_", " ").replace("LoS", " los ")
    flags = YES | _NO
    if "nlos" in words and set(cells) <= flags and not _DIRECT.search(title):
        return {i for i, cell in enumerate(cells) if cell not in YES}
    marked = {i for i, cell in enumerate(cells) if _DIRECT.search(cell)}
    if "los" not in words and not _DIRECT.search(title):
        return marked or None
    for i, cell in enumerate(cells):
        if cell not in flags and i not in marked:
            reason = f"{cell!r} does not say if the path is a line of sight. Give 1 or 0."
            raise table.refusal(reason, table.rows[i], column)
    return marked | {i for i, cell in enumerate(cells) if cell in YES}


def _line_of_sight_marks(table: Table) -> tuple[set[int], set[int]]:
    """The rows that are marked as a line of sight, and the columns that say how paths fade."""
    rows: set[int] = set()
    columns: set[int] = set()
    for column in table.unused_columns():
        marked = _direct_rows(table, column)
        if marked is not None:
            rows |= marked
            columns.add(column)
    return rows, columns


def _rice_factors(table: Table) -> dict[int, float]:
    """The K-factor in dB of each row that has one."""
    headers = [header_of(table.header.cells[i], RICE_FACTOR) for i in table.unused_columns()]
    counting = [str(i) for i in range(len(table.rows) + 1)]
    is_index = any(
        table.header.cells[i].lower() == "k" and table.cells(i) in (counting[1:], counting[:-1])
        for i in table.unused_columns()
    )
    if is_index or not any(headers):
        return {}
    reading = table.only_reading(RICE_FACTOR, "K-factor", blanks=True)
    factors = quantities.in_decibels(table, reading, RICE_FACTOR)
    return {row: float(factor) for row, factor in enumerate(factors) if factor > -math.inf}


def _check_path_numbers(table: Table, column: int, delays: Float[np.ndarray, " rows"]) -> None:
    cells = table.cells(column)
    labels = {cell for cell in cells if cell}
    paths = {(cell, delay) for cell, delay in zip(cells, delays, strict=True) if cell}
    if len(paths) > len(labels) and all(NUMBER.fullmatch(label) for label in labels):
        title = table.header.cells[column]
        reason = f"{title!r} repeats, as if several links were listed. Keep the rows of one."
        raise table.refusal(reason, table.header, column)
    odd = [i for i, cell in enumerate(cells) if cell and not re.search(r"\d", cell)]
    if odd and len(odd) < len(cells) / 2 and not _DIRECT.search(cells[odd[0]]):
        reason = f"{cells[odd[0]]!r} is no path's number. Remove the row, or number it."
        raise table.refusal(reason, table.rows[odd[0]], column)


def _warn_of_pooled_links(table: Table, column: int, delays: Float[np.ndarray, " rows"]) -> None:
    same = np.zeros(len(delays), int)
    split = Split(table.cells(column), Arrivals(same, same, delays, same))
    if split.exists and split.starts_alike:
        reason = (
            f"{table.header.cells[column]!r} seems to separate {split.value_count} links, which "
            "are pooled. Keep the rows of one, or to pool them, remove the column."
        )
        table.warn(reason, table.header, column)


def _check_other_column(
    table: Table, column: int, delays: Float[np.ndarray, " rows"], rician: set[int]
) -> None:
    """Refuse or warn of an unread column that separates links, or describes the fading."""
    cells = table.cells(column)
    words = table.words(column)
    title = table.header.cells[column]
    counts = Counter(cell for cell in cells if cell)
    for index, cell in enumerate(cells):
        if _RICIAN.search(cell) and index not in rician:
            reason = f"{cell!r} needs a K-factor. Give it in a column named k_factor_db."
            raise table.refusal(reason, table.rows[index], column)
    if words <= INDEX_WORDS:
        _check_path_numbers(table, column, delays)
    elif all(_USUAL_FADING.fullmatch(cell) or _RICIAN.search(cell) for cell in counts):
        return
    elif words & IDLE_WORDS:
        _warn_of_pooled_links(table, column, delays)
    elif words & {"doppler", "fading", "spectrum", "distribution", "speed", "velocity"}:
        reason = (
            f"{title!r} is not used: every path fades by Jakes's law. Remove the column, or give "
            "whole draws."
        )
        table.warn(reason, table.header, column)
    elif len(counts) > 1 and (words & LINK_WORDS or min(counts.values()) > 1):
        reason = (
            f"{title!r} separates {len(counts)} links. Keep the rows of one, or to pool them, "
            "remove the column."
        )
        raise table.refusal(reason, table.header, column)
    elif len(counts) > 1:
        table.warn(f"{title!r} is not used. Remove the column.", table.header, column)


def _refuse_bare_total(
    table: Table, delays: Float[np.ndarray, " rows"], powers: Float[np.ndarray, " rows"]
) -> None:
    has_sums = np.count_nonzero(delays[:-1]) > 1 and math.isclose(delays[-1], delays[:-1].sum())
    lacks_label = any(
        all(table.cells(i)[:-1]) and not table.cells(i)[-1] for i in table.unused_columns()
    )
    if has_sums and lacks_label and math.isclose(powers[-1], powers[:-1].sum()):
        raise table.refusal("the row is the sum of the others. Remove it.", table.rows[-1])


def _warn_of_remarks(table: Table, delay_spread: float | None, has_direct: bool) -> None:
    """Warn of a remark that speaks of a scale or a K-factor that the columns lack."""
    for line in table.remarks:
        remark = " ".join(line.cells)[:1000]
        lacks_scale = _RESCALING.search(remark) and not delay_spread
        lacks_factor = _RICIAN.search(remark) and not has_direct
        if lacks_scale or lacks_factor:
            table.warn("this remark is not read. Put what it says into the columns.", line)


def _sorted_paths(
    delays: Float[np.ndarray, " rows"],
    powers: Float[np.ndarray, " rows"],
    factors: dict[int, float],
    direct: set[int],
) -> list[_Path]:
    """The paths that have power. A row with a K-factor gives a line of sight and a fading path."""
    paths = []
    for row, (delay, power) in enumerate(zip(delays.tolist(), powers.tolist(), strict=True)):
        if row in factors:
            log_k = factors[row] * math.log(10) / 10
            one_plus_k_db = 10 / math.log(10) * float(np.logaddexp(0, log_k))
            scattered = power - one_plus_k_db
            paths.append(_Path(delay, fades=False, power_db=scattered + factors[row]))
            paths.append(_Path(delay, fades=True, power_db=scattered))
        else:
            paths.append(_Path(delay, fades=row not in direct, power_db=power))
    # Sorting makes the draws independent of the order of the rows.
    return sorted(path for path in paths if path.power_db > -math.inf)


def read_profile(file: str | Path, delay_spread: float | None = None) -> Profile:
    """Read a profile from a CSV file whose header gives the units, such as ``delay_ns,power_db``.

    The result holds the delays in seconds and the powers in dB, sorted by delay.
    ``delay_spread``, in seconds, scales a column of normalised delays.
    :doc:`channels` lists the forms that are accepted.

    >>> _ = Path("pdp.csv").write_text("Delay (us);Power (dB)\\n0;0\\n2,5;-3")
    >>> oj.read_profile("pdp.csv").delays
    (0.0, 2.5e-06)
    """
    table = Table(TextFile("channel.file", text("file", file)), (DELAY, POWER), MOST_PATHS)
    delays = quantities.delays(table, delay_spread)
    powers = quantities.relative_powers_db(table)
    factors = _rice_factors(table)
    table.check_commas()
    table.refuse_summaries(table.unused_columns())
    _refuse_bare_total(table, delays, powers)
    direct, telling = _line_of_sight_marks(table)
    rician = direct | factors.keys()
    if len(rician) > 1:
        reason = "it is a second line of sight, and a profile has one. Leave the others blank."
        raise table.refusal(reason, table.rows[sorted(rician)[1]], min(telling or table.used))
    # Columns that separate links are named first, since they explain any other oddity.
    others = set(table.unused_columns()) - telling
    for column in sorted(others, key=lambda i: table.words(i) <= INDEX_WORDS):
        _check_other_column(table, column, delays, rician)
    _warn_of_remarks(table, delay_spread, has_direct=bool(rician))
    paths = _sorted_paths(delays, powers, factors, direct)
    if not paths:
        raise table.refusal("every power is zero. Give at least one path some power.")
    sorted_delays, fades, sorted_powers = zip(*paths, strict=True)
    specular_row = None if all(fades) else fades.index(False)
    return Profile(
        sorted_delays, sorted_powers, specular_row=specular_row, name="file", file=str(file)
    )
