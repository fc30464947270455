"""Which known name a mistyped one stands for.

The field's names are acronyms and numbers, so a likeness says little: CDL-C is no TDL-C, and
1024QAM no 64QAM. Only what a slip of the fingers explains is taken for one.
"""

import re
from collections.abc import Iterable
from functools import cache

LONGEST_ACRONYM = 5
LETTERS_FOR_TWO_SLIPS = 8


def words(name: object) -> list[str]:
    return re.findall(r"[a-z]+|\d+", str(name)[:100].lower())


def plain(name: object) -> str:
    """In lower case, and without its signs."""
    return "".join(words(name))


def _edits(typed: str, known: str) -> int:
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
    """Another number, or another first letter of an acronym, makes another thing."""
    if re.findall(r"\d+", plain(typed)) != re.findall(r"\d+", plain(known)):
        return True
    pairs = zip(words(typed), words(known), strict=False)
    return any(own[0] != word[0] and len(word) <= LONGEST_ACRONYM for own, word in pairs)


def _slips(typed: object, known: str) -> int | None:
    """How many turn the known name into the typed one, if that is likely."""
    own, name = plain(typed), plain(known)
    if not own:
        return None
    edits = _edits(own, name)
    if edits <= 1 and sorted(own) == sorted(name):
        return edits
    longest = max(len(own), len(name))
    likely = 2 if longest >= LETTERS_FOR_TWO_SLIPS else 1 if longest > 2 else 0
    return edits if edits <= likely and not _names_another(typed, known) else None


def _abbreviates(typed: object, known: str) -> bool:
    own, name = plain(typed), plain(known)
    if len(own) < 2 or not name.startswith(own):
        return False
    return not re.fullmatch(r"\d\d", name[len(own) - 1 : len(own) + 1])  # which cuts a number


def meant(typed: object, known: Iterable[str]) -> str | None:
    """The known name that the typed one is a likely slip for, or is short for."""
    names = list(known)
    own = words(typed)
    by_first_words = [name for name in names if own and words(name)[: len(own)] == own]
    slips = {name: count for name in names if (count := _slips(typed, name)) is not None}
    by_slips = sorted(slips, key=slips.__getitem__)
    by_first_letters = [name for name in names if _abbreviates(typed, name)]
    return next(iter(by_first_words + by_slips + by_first_letters), None)
