"""Which known name a mistyped one stands for.

The field's names are acronyms and numbers, so a likeness says little: CDL-C is no TDL-C, and
1024QAM no 64QAM. Only what a slip of the fingers explains is taken for one.
"""

import re
from collections.abc import Iterable
from functools import cache

LONGEST_ACRONYM = 5
LETTERS_FOR_TWO_SLIPS = 8


def split_words(name: object) -> list[str]:
    return re.findall(r"[a-z]+|\d+", str(name)[:100].lower())


def normalise(name: object) -> str:
    """The name's letters and digits, in lower case."""
    return "".join(split_words(name))


def _edit_distance(typed: str, known: str) -> int:
    """How many letters must be added, dropped, changed, or swapped with the next."""

    @cache
    def rest(i: int, j: int) -> int:
        if i == len(typed) or j == len(known):
            return len(typed) - i + len(known) - j
        if typed[i] == known[j]:
            return rest(i + 1, j + 1)
        steps = [(1, 0), (0, 1), (1, 1)]
        if typed[i : i + 2] == known[j : j + 2][::-1]:
            steps.append((2, 2))
        return 1 + min(rest(i + down, j + across) for down, across in steps)

    return rest(0, 0)


def _names_another(typed: object, known: str) -> bool:
    """Whether the names differ in a number or in an acronym's first letter, and so in meaning."""
    if re.findall(r"\d+", normalise(typed)) != re.findall(r"\d+", normalise(known)):
        return True
    pairs = zip(split_words(typed), split_words(known), strict=False)
    return any(given[0] != word[0] and len(word) <= LONGEST_ACRONYM for given, word in pairs)


def _count_typos(typed: object, known: str) -> int | None:
    """The typos that turn the known name into the typed one, or ``None`` if that is unlikely."""
    given, name = normalise(typed), normalise(known)
    if not given:
        return None
    edits = _edit_distance(given, name)
    if edits <= 1 and sorted(given) == sorted(name):
        return edits
    longest = max(len(given), len(name))
    likely = 2 if longest >= LETTERS_FOR_TWO_SLIPS else 1 if longest > 2 else 0
    return edits if edits <= likely and not _names_another(typed, known) else None


def _abbreviates(typed: object, known: str) -> bool:
    given, name = normalise(typed), normalise(known)
    if len(given) < 2 or not name.startswith(given):
        return False
    return not re.fullmatch(r"\d\d", name[len(given) - 1 : len(given) + 1])  # which cuts a number


def closest_name(typed: object, known: Iterable[str]) -> str | None:
    """The known name that the typed one is a likely slip for, or is short for."""
    names = list(known)
    given = split_words(typed)
    by_first_words = [name for name in names if given and split_words(name)[: len(given)] == given]
    slips = {name: count for name in names if (count := _count_typos(typed, name)) is not None}
    by_slips = sorted(slips, key=slips.__getitem__)
    by_first_letters = [name for name in names if _abbreviates(typed, name)]
    return next(iter(by_first_words + by_slips + by_first_letters), None)
