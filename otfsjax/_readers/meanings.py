"""What the user says that a file's columns or arrays mean, and how to tell them that they can."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from otfsjax._base.checks import refusal, suggestion
from otfsjax._readers.headers import words_of

KEY = "channel.columns"
IGNORE = "ignore"

Meanings = dict[str, str]  # from a title, or a column's number, to a name that is understood


def checked_meanings(key: str, given: Any) -> Meanings:
    is_sound = isinstance(given, Mapping) and all(
        isinstance(title, str | int) and isinstance(meaning, str) and meaning.strip()
        for title, meaning in given.items()
    )
    if not is_sound:
        raise refusal(key, given, "give each title its meaning, as in {rx_name:draw,note:ignore}.")
    return {str(title): meaning.strip() for title, meaning in given.items()}


def _plain(title: str) -> str:
    """Without the signs that a command line cannot hold."""
    return "_".join(word for word in words_of(title[:200]) if word.isalnum())


def _places(key: str, titles: Sequence[str]) -> list[int]:
    return (
        [i for i, title in enumerate(titles) if title == key]
        or [i for i in range(len(titles)) if str(i + 1) == key]
        or [i for i, title in enumerate(titles) if _plain(title) == _plain(key) != ""]
    )


def renamed(titles: Sequence[str], meanings: Meanings) -> list[str]:
    """The titles, with a meaning in place of each that has one."""
    found = {i: meaning for key, meaning in meanings.items() for i in _places(key, titles)}
    return [found.get(i, title) for i, title in enumerate(titles)]


def placed(meanings: Meanings, *spellings: Sequence[str]) -> dict[int, str]:
    """Each meaning by the place of its title, which it must name in one of the ``spellings``."""
    found, titles = {}, spellings[0]
    for key, meaning in meanings.items():
        places = next(filter(None, (_places(key, each) for each in spellings)), [])
        if not places:
            listed = ", ".join(title[:40] for title in titles[:30])
            reason = f"the file has no {key!r}.{suggestion(key, titles)} Choose from {listed}."
            raise refusal(KEY, meanings, reason)
        if len(places) > 1 or places[0] in found:
            reason = f"{key!r} does not name one column of its own. Give its number, from 1."
            raise refusal(KEY, meanings, reason)
        found[places[0]] = meaning
    return found


def advice(titles: Sequence[str], examples: Mapping[int, str]) -> str:
    """``examples`` gives a likely meaning for the titles at some places."""

    def key(place: int) -> str:
        plain = _plain(titles[place])
        is_clear = re.fullmatch(r"[a-z][a-z0-9_]*", plain) and _places(plain, titles) == [place]
        return plain if is_clear else str(place + 1)

    entries = ",".join(f"{key(place)}:{meaning}" for place, meaning in examples.items())
    return (
        f"To say what the file means, or to ignore a part, set '{KEY}={{"
        f"{entries or 'TITLE:MEANING'}}}' (in Python, columns= of read_paths)."
    )
