"""Who takes part in a ranking, and what is compared. Imports no JAX."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from otfsjax._base.checks import SettingError, choice, one_of, refusal, whole_number
from otfsjax._base.grid import Grid
from otfsjax._base.settings import Group, Setting
from otfsjax._base.types import Options
from otfsjax._scenario.given_draws import users_of
from otfsjax._schemes import BUILT_IN_FAMILIES, SCHEMES, Scheme
from otfsjax._schemes.base import DEFAULT_USERS


def _candidates(key: str, given: object) -> tuple[Scheme | str, ...]:
    entries = list(given) if isinstance(given, list | tuple) else [given]
    if not entries:
        raise refusal(key, [], "the list is empty. Give at least one scheme.")
    checked: list[Scheme | str] = []
    for entry in entries:
        known = entry if isinstance(entry, Scheme) else one_of(key, entry, [*SCHEMES, "all"])
        checked += BUILT_IN_FAMILIES if known == "all" else [known]
    return tuple(dict.fromkeys(checked))


class Selection(NamedTuple):
    schemes: list[Scheme]
    skipped: dict[str, str]  # the families, or their members, that do not fit, and why


@dataclass(frozen=True, kw_only=True)
class Field(Group):
    """The field (task=rank)"""

    candidates: Setting[Sequence[Scheme | str] | str, tuple[Scheme | str, ...]] = Setting(
        ("iddma", "itfma", "gb_delay", "gb_doppler", "ofdma"),
        _candidates,
        "the families to rank, or all, for every built-in one that fits; in Python, scheme "
        "objects too",
        stored=False,
    )
    metric: Setting[str, str] = Setting(
        "se",
        choice(["se", "throughput"]),
        "se; or throughput, that of 5G NR blocks, which takes the keys of task=errors",
    )

    def users(self, Q: int | None, given: Options) -> int:
        counts = [entry.Q for entry in self.candidates if isinstance(entry, Scheme)]
        if Q is None:
            of_paths = users_of(given)
            Q = counts[0] if counts else of_paths or DEFAULT_USERS
        Q = whole_number("Q", Q)
        if set(counts) - {Q}:
            raise refusal("candidates", f"schemes of {counts} users", f"each must have Q={Q}.")
        return Q

    def select(self, Q: int, grid: Grid, check: Callable[[Scheme], object]) -> Selection:
        """The candidates' schemes that pass ``check``, which refuses those that do not suit."""
        schemes, skipped = Selection([], {})
        for entry in self.candidates:
            found = (
                Selection([entry], {})
                if isinstance(entry, Scheme)
                else _members(entry, Q, grid, check)
            )
            schemes += found.schemes
            skipped |= found.skipped
        if not schemes:
            reasons = list(dict.fromkeys(skipped.values()))
            if len(skipped) > 1 and len(reasons) == 1:  # the fault is no scheme's
                raise SettingError(reasons[0])
            raise refusal("Q", Q, f"no scheme fits. {' '.join(reasons)}")
        return Selection(list(dict.fromkeys(schemes)), skipped)


def _members(name: str, Q: int, grid: Grid, check: Callable[[Scheme], object]) -> Selection:
    try:
        family = SCHEMES[name]._family(Q, grid)
    except SettingError as misfit:
        return Selection([], {name: str(misfit)})
    if not family:
        reason = f"it needs its file. Set scheme={name} too, or in Python give the object."
        raise refusal("candidates", name, reason)
    members, skipped = [], {}
    for scheme in family:
        try:
            check(scheme)
            members.append(scheme)
        except SettingError as misfit:
            skipped[scheme._label] = str(misfit)
    return Selection(members, skipped if members else {name: next(iter(skipped.values()))})
