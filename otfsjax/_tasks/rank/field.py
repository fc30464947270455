"""Who takes part in a ranking, and what is compared. Imports no JAX."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from otfsjax._base.checks import Misfit, SettingError, choice, one_of, refusal, whole_number
from otfsjax._base.grid import Grid
from otfsjax._base.settings import Group, Setting, list_settings, without
from otfsjax._base.types import Options
from otfsjax._scenario.given_draws import users_of
from otfsjax._schemes import BUILT_IN_FAMILIES, SCHEMES, WITHOUT_FILES, Scheme
from otfsjax._schemes.base import DEFAULT_USERS
from otfsjax._transmitter.modulation import MODULATION
from otfsjax._transmitter.pilots import Pilots

Keys = tuple[tuple[str, object], ...]  # settings by name, in a form that can be hashed
OWN_SETTINGS = {"modulation": MODULATION, **without(list_settings(Pilots), "csi")}


class Entrant(NamedTuple):
    scheme: Scheme
    link: Keys = ()  # its own settings of the link, over those of the ranking


class Member(NamedTuple):
    """A family's name with some keys, which is an `Entrant` once Q and the grid are known."""

    name: str
    keys: Keys
    link: Keys

    @classmethod
    def of(cls, key: str, given: Mapping[str, object]) -> "Member":
        name = one_of(f"{key}: scheme", given.get("scheme", ""), WITHOUT_FILES)
        settings = without(list_settings(SCHEMES[name]), "Q") | OWN_SETTINGS
        keys = {}
        for typed, value in without(dict(given), "scheme").items():
            own = one_of(f"{key}: a key of {name}", str(typed).replace(".", "_"), settings)
            keys[own] = settings[own].checked(value)
        link = {own: value for own, value in keys.items() if own in OWN_SETTINGS}
        return cls(name, tuple(without(keys, *link).items()), tuple(link.items()))

    def build(self, Q: int, grid: Grid) -> Entrant:
        return Entrant(SCHEMES[self.name]._from_keys(Q, grid, **dict(self.keys)), self.link)


Check = Callable[[Entrant], object]  # it refuses one that does not suit
Candidates = Sequence[Scheme | Mapping[str, Any] | str] | str  # as they are given
Entry = Scheme | Member | str


def _candidates(key: str, given: object) -> tuple[Entry, ...]:
    entries = list(given) if isinstance(given, list | tuple) else [given]
    if not entries:
        raise refusal(key, [], "the list is empty. Give at least one scheme.")
    checked: list[Entry] = []
    for entry in entries:
        if isinstance(entry, Mapping):
            checked.append(Member.of(key, entry))
        elif isinstance(entry, Scheme | Member):
            checked.append(entry)
        else:
            name = one_of(key, entry, [*SCHEMES, "all"])
            checked += BUILT_IN_FAMILIES if name == "all" else [name]
    return tuple(dict.fromkeys(checked))


class Selection(NamedTuple):
    entrants: list[Entrant]
    skipped: dict[str, str]  # the families, or their members, that do not fit, and why


@dataclass(frozen=True, kw_only=True)
class Field(Group):
    """The field (task=rank)"""

    candidates: Setting[Candidates, tuple[Entry, ...]] = Setting(
        ("iddma", "itfma", "gb_delay", "gb_doppler", "ofdma"),
        _candidates,
        "the families to rank, or all, for every built-in one that fits. One may have keys of its "
        "own, as {scheme:dft_s_ofdm,shaping:0.28}, or in Python as an object",
        stored=False,
    )
    metric: Setting[str, str] = Setting(
        "se",
        choice(["se", "throughput", "required_snr"]),
        "se; throughput, that of 5G NR blocks; or required_snr, the lowest SNR at which those "
        "have a BLER of required.bler, by default 0.1. The last two take the keys of task=errors",
    )

    @property
    def names(self) -> list[str]:
        return [entry if isinstance(entry, str) else entry.name for entry in self.candidates]

    def users(self, Q: int | None, given: Options) -> int:
        counts = [entry.Q for entry in self.candidates if isinstance(entry, Scheme)]
        if Q is None:
            of_paths = users_of(given)
            Q = counts[0] if counts else of_paths or DEFAULT_USERS
        Q = whole_number("Q", Q)
        if set(counts) - {Q}:
            raise refusal("candidates", f"schemes of {counts} users", f"each must have Q={Q}.")
        return Q

    def select(self, Q: int, grid: Grid, check: Check) -> Selection:
        """The candidates' schemes that pass the check."""
        entrants, skipped = Selection([], {})
        for entry in self.candidates:
            if isinstance(entry, str):
                found = _members(entry, Q, grid, check)
            elif isinstance(entry, Member):
                found = _one(entry.build(Q, grid), check)
            else:
                found = _one(Entrant(entry), check)
            entrants += found.entrants
            skipped |= found.skipped
        if not entrants:
            reasons = list(dict.fromkeys(skipped.values()))
            if len(skipped) > 1 and len(reasons) == 1:  # the fault is no scheme's
                raise SettingError(reasons[0])
            raise refusal("Q", Q, f"no scheme fits. {' '.join(reasons)}")
        return Selection(list(dict.fromkeys(entrants)), skipped)


def _one(entrant: Entrant, check: Check) -> Selection:
    """A scheme that was asked for by itself is left out only for a `Misfit`."""
    try:
        check(entrant)
    except Misfit as reason:
        return Selection([], {entrant.scheme._label: str(reason)})
    return Selection([entrant], {})


def _members(name: str, Q: int, grid: Grid, check: Check) -> Selection:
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
            check(Entrant(scheme))
            members.append(Entrant(scheme))
        except SettingError as misfit:
            skipped[scheme._label] = str(misfit)
    return Selection(members, skipped if members else {name: next(iter(skipped.values()))})
