"""Any allocation of TF or DD cells."""

from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from otfsjax._base.checks import SettingError, choice, refusal
from otfsjax._base.grid import Grid
from otfsjax._base.settings import Setting
from otfsjax._base.types import Settings
from otfsjax._readers.allocation import read_map
from otfsjax._schemes.base import Map
from otfsjax._schemes.maps import MapScheme
from otfsjax._schemes.patterns import DD, TF, Domain

MOST_USERS_LISTED = 24


def _number_users(key: str, owner: Any) -> Map:
    try:
        labels: np.ndarray = np.ma.filled(np.ma.array(owner, dtype=float), -1)
        labels = np.where(np.isnan(labels), -1, labels)
    except (TypeError, ValueError):
        labels = np.empty(0)
    if labels.ndim != 2 or labels.size == 0:
        raise SettingError("scheme.owner: give N rows of M whole numbers, -1 for an unused cell.")
    bad = ~np.isfinite(labels) | (labels < -1) | (labels != np.round(labels))
    if bad.any():
        row, column = np.argwhere(bad)[0]
        reason = "give a whole number of 0 or more, or -1 for an unused cell."
        raise refusal(f"scheme.owner[{row}, {column}]", labels[row, column], reason)
    if (labels < 0).all():
        raise SettingError("scheme.owner: every cell is unused. Give at least one to a user.")
    numbered = np.where(labels < 0, -1, np.searchsorted(np.unique(labels[labels >= 0]), labels))
    numbered.flags.writeable = False
    return numbered


@dataclass(frozen=True, eq=False)
class Custom(MapScheme):
    """A map that gives each cell to one user, or with -1, NaN or a mask to none.

    ``owner`` is N by M: slots by subcarriers if ``domain`` is "tf", Doppler by delay bins if it
    is "dd". The users are its distinct labels in rising order, and may own unequal shares.

    >>> oj.Custom([[3, 3, 7], [3, -1, 7]], "tf").Q
    2
    """

    owner: Setting[Any, Map] = Setting(
        ..., _number_users, "the map as a list of rows, in place of a file", key="scheme.owner"
    )
    domain: Setting[str, str] = Setting(
        ..., choice(["tf", "dd"]), "the map's domain, tf or dd", key="scheme.domain"
    )
    _: KW_ONLY
    file: Setting[str, str | None] = Setting(
        None,
        lambda _, file: str(file),
        "for custom: a table of N rows of M labels",
        key="scheme.file",
    )

    name = "custom"
    _title = "Custom"

    def __post_init__(self) -> None:
        owner = self.owner
        if self.domain == "dd":
            # Along an axis where the owner never changes, the DFT mixes a user only with itself.
            over_doppler = bool((owner != owner[:1]).any())
            over_delay = bool((owner != owner[:, :1]).any())
            object.__setattr__(self, "_domain", Domain(over_doppler, over_delay))

    def __hash__(self) -> int:
        return hash((self.domain, self.owner.tobytes()))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Custom):
            return False
        return self.domain == other.domain and np.array_equal(self.owner, other.owner)

    @classmethod
    def from_csv(cls, file: str | Path, domain: str, grid: Grid | None = None) -> Self:
        """Read the map from a CSV file of N rows of M labels. A blank, NaN or -1 is unused.

        With ``grid``, blank rows and columns that it has no room for are dropped.

        >>> _ = Path("map.csv").write_text("0,0,1\\n0,,1")
        >>> oj.Custom.from_csv("map.csv", "tf").owner.tolist()
        [[0, 0, 1], [0, -1, 1]]
        """
        owner, labels = read_map(file, (grid.N, grid.M) if grid else None)
        scheme = cls(owner, domain, file=str(file))
        vars(scheme)["_labels"] = labels
        return scheme

    def _describe_inputs(self) -> list[str]:
        labels = vars(self).get("_labels")
        unused, *cells = np.bincount(self.owner.ravel() + 1)
        users = []
        for user, count in enumerate(cells[:MOST_USERS_LISTED]):
            label = f" (label {labels[user]})" if labels else ""
            users.append(f"user {user}{label} has {count} cells")
        if self.Q > MOST_USERS_LISTED:
            users.append(f"and so on to user {self.Q - 1}")
        return [f"Map: {', '.join(users)}; {unused} cells are unused"]

    @property
    def Q(self) -> int:
        """The number of users."""
        return int(self.owner.max()) + 1

    @classmethod
    def _from_keys(cls, Q: int | None, grid: Grid, **keys: Any) -> Self:
        file = keys.get("file")
        owner = keys.get("owner")
        if (file is None) == (owner is None) or keys.get("domain") is None:
            raise SettingError(
                "scheme=custom needs scheme.domain, tf or dd, and one map: either scheme.file, "
                "a CSV file of N rows of M labels, or scheme.owner, a list of those rows."
            )
        domain = keys["domain"]
        scheme = (
            cls(keys["owner"], domain) if file is None else cls.from_csv(str(file), domain, grid)
        )
        if Q is not None and scheme.Q != Q:
            raise refusal("Q", Q, f"the map has {scheme.Q} users. Leave Q out, or mend the map.")
        return scheme

    @classmethod
    def _family(cls, Q: int, grid: Grid) -> list[Self]:
        return []

    def _keys(self, grid: Grid) -> Settings:
        return {"owner": self.owner.tolist(), "domain": self.domain, "file": self.file}

    def _check(self, grid: Grid) -> None:
        rows, columns = self.owner.shape
        if (rows, columns) == (grid.N, grid.M):
            return
        is_transposed = (columns, rows) == (grid.N, grid.M)
        remedy = "It looks transposed: swap its rows and columns" if is_transposed else "Mend it"
        raise SettingError(
            f"scheme=custom: the map is {rows} x {columns} (rows x columns), but the grid "
            f"needs N x M = {grid.N} x {grid.M}. {remedy}, or set N={rows} M={columns}."
        )

    def _most_symbols(self, grid: Grid) -> int:
        return int(np.bincount(self.owner[self.owner >= 0]).max())

    def _owner(self, grid: Grid) -> Map:
        return self.owner

    @property
    def _symbol_domain(self) -> Domain:
        return DD if self.domain == "dd" else TF
