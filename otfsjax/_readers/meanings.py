"""What the user says that a file's columns or arrays mean, and how to tell them that they can."""

import re
from collections.abc import Mapping, Sequence

from otfsjax._base.checks import refusal
from otfsjax._base.vocabulary import suggestion
from otfsjax._readers.headers import words_of

KEY = "channel.columns"
IGNORE = "ignore"

Meanings = dict[str, str]  # from a title, or a column's number, to a name that is understood


def _is_meaning(title: object, meaning: object) -> bool:
    return isinstance(title, str | int) and isinstance(meaning, str) and bool(meaning.strip())


def check_meanings(key: str, given: object) -> Meanings:
    if not isinstance(given, Mapping) or not all(_is_meaning(*pair) for pair in given.items()):
        raise refusal(key, given, "give each title its meaning, as in {rx_name:draw,note:ignore}.")
    return {str(title): meaning.strip() for title, meaning in given.items()}


def _plain(title: str) -> str:
    """A title without the signs that a command line cannot hold."""
    return "_".join(word for word in words_of(title[:200]) if word.isalnum())


def _columns_named(key: str, titles: Sequence[str]) -> list[int]:
    """The columns that a key names: by exact title, or else by number, or else by its words."""
    return (
        [i for i, title in enumerate(titles) if title == key]
        or [i for i in range(len(titles)) if str(i + 1) == key]
        or [i for i, title in enumerate(titles) if _plain(title) == _plain(key) != ""]
    )


def apply_meanings(titles: Sequence[str], meanings: Meanings) -> list[str]:
    """The titles, with a meaning in place of each that has one."""
    found = {i: meaning for key, meaning in meanings.items() for i in _columns_named(key, titles)}
    return [found.get(i, title) for i, title in enumerate(titles)]


def by_column(meanings: Meanings, *spellings: Sequence[str]) -> dict[int, str]:
    """Each meaning by the column of its title, which it must name in one of the ``spellings``."""
    titles = spellings[0]
    found: dict[int, str] = {}
    for key, meaning in meanings.items():
        matches = (_columns_named(key, spelling) for spelling in spellings)
        columns = next(filter(None, matches), [])
        if not columns:
            listed = ", ".join(title[:40] for title in titles[:30])
            reason = f"the file has no {key!r}.{suggestion(key, titles)} Choose from {listed}."
            raise refusal(KEY, meanings, reason)
        if len(columns) > 1 or columns[0] in found:
            reason = f"{key!r} does not name one column of its own. Give its number, from 1."
            raise refusal(KEY, meanings, reason)
        found[columns[0]] = meaning
    return found


def advice(titles: Sequence[str], examples: Mapping[int, str]) -> str:
    """The sentence that tells how to give meanings, with ``examples`` for some columns."""

    def key(column: int) -> str:
        plain = _plain(titles[column])
        is_clear = re.fullmatch(r"[a-z][a-z0-9_]*", plain) and _columns_named(plain, titles) == [
            column
        ]
        return plain if is_clear else str(column + 1)

    entries = ",".join(f"{key(column)}:{meaning}" for column, meaning in examples.items())
    return (
        f"To say what the file means, or to ignore a part, set '{KEY}={{"
        f"{entries or 'TITLE:MEANING'}}}' (in Python, columns= of read_paths)."
    )
