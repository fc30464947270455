"""DFT-s-OFDM and CP-OTFS: OFDMA's cells and prefixes, with each symbol spread over many cells."""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Complex, Float

from otfsjax._base.checks import misfit, non_negative, real_number, refusal
from otfsjax._base.grid import Grid
from otfsjax._base.settings import Setting
from otfsjax._base.types import Settings
from otfsjax._schemes.base import Map, inner_width
from otfsjax._schemes.factor import DFT, IDENTITY, INVERSE_DFT, Factor
from otfsjax._schemes.maps import MapScheme
from otfsjax._schemes.ofdma import OFDMA
from otfsjax._schemes.patterns import DD, Domain, Separable
from otfsjax._schemes.pilots import zadoff_chu


class SpreadOFDMA(OFDMA):
    """OFDMA whose symbols are the cells of ``_symbol_domain`` within a user's subcarriers."""

    _receivers = MapScheme._receivers  # the SE of one tap is that of symbols in single cells

    def _patterns(self, grid: Grid, user: int) -> Separable:
        over_slots = INVERSE_DFT if self._symbol_domain.doppler else IDENTITY
        return Separable.of_all_bins(
            Factor.on(range(grid.N), grid.N, over_slots),
            Factor.in_block(grid.M, DFT, self.Q, user, first_bin=0),
        )

    def _width(self, grid: Grid) -> int:
        """A user's subcarriers."""
        return grid.M // self.Q

    def _pictures(self, grid: Grid) -> dict[str, Map]:
        return {"tf": self._owner(grid)}


def _shaping(key: str, value: object) -> float:
    depth = real_number(key, value)
    if not 0 <= depth < 0.5:
        reason = "the window must be positive and fall towards its edges. Give 0 to below 0.5."
        raise refusal(key, value, reason)
    return depth


def _extension(key: str, value: object) -> float:
    share = non_negative(key, value)
    if share >= 1:
        raise refusal(key, value, "it leaves no data. Give a share below 1, such as 0.25.")
    return share


@dataclass(frozen=True)
class DFTsOFDM(SpreadOFDMA):
    r"""A 5G waveform: `OFDMA`, with each slot's m = M / Q symbols spread by a unitary DFT.

    Symbol :math:`l` of a slot is :math:`e(-m' l / m) / \sqrt{m}` on the user's subcarrier
    :math:`m'`. Pilots fill whole slots with a Zadoff-Chu sequence.

    With ``extension``, that share of the m subcarriers repeats the other edge of a shorter DFT,
    half on each side. ``shaping`` is :math:`a` in the window :math:`1 - 2a \cos(2 \pi (m' + 1/2)
    / m)`, which keeps the energy. Both lower the peaks, and act on the pilots too. The receiver
    keeps all m subcarriers: the repeats arrive in a user's last symbols, which send nothing.

    >>> oj.DFTsOFDM(Q=4, shaping=0.28, extension=0.25).name
    'dft_s_ofdm'
    """

    shaping: Setting[float, float] = Setting(
        0.0,
        _shaping,
        "a, in the window 1 - 2a cos(2 pi (k + 1/2) / m) on a user's m subcarriers; 0.28 is usual",
        key="scheme.shaping",
    )
    extension: Setting[float, float] = Setting(
        0.0,
        _extension,
        "the share of those subcarriers that repeat the spectrum's other edge; 0.25 is usual",
        key="scheme.extension",
    )

    name = "dft_s_ofdm"
    _title = "DFT-s-OFDM"

    def __repr__(self) -> str:
        shown = ["Q", "cp", *self._keys_in_label(vars(self))]
        return f"DFTsOFDM({', '.join(f'{key}={vars(self)[key]!r}' for key in shown)})"

    def _keys(self, grid: Grid) -> Settings:
        return super()._keys(grid) | {"shaping": self.shaping, "extension": self.extension}

    @classmethod
    def _keys_in_label(cls, settings: Settings) -> list[str]:
        return [key for key in ("shaping", "extension") if settings.get(key)]

    @property
    def _label(self) -> str:
        keys = ",".join(f"{key}={vars(self)[key]:g}" for key in self._keys_in_label(vars(self)))
        return f"{self.name}({keys})" if keys else self.name

    def _check(self, grid: Grid) -> None:
        super()._check(grid)
        width, edge = self._width(grid), self._edge(grid)
        if 2 * edge >= width:
            reason = f"it leaves no data in a user's {width} subcarriers. Lower it, or raise M."
            raise misfit("scheme.extension", self.extension, reason)
        if self.extension and not edge:
            reason = f"it repeats none of a user's {width} subcarriers. Raise it or M, or give 0."
            raise misfit("scheme.extension", self.extension, reason)

    def _edge(self, grid: Grid) -> int:
        return math.floor(self.extension * self._width(grid) / 2 + 0.5)

    def _window(self, grid: Grid) -> Float[np.ndarray, " width"] | None:
        if not (self.shaping or self.extension):
            return None
        width = self._width(grid)
        return 1 - 2 * self.shaping * np.cos(2 * np.pi * (np.arange(width) + 0.5) / width)

    def _patterns(self, grid: Grid, user: int) -> Separable:
        """The DFT passes over the edges, whose cells are the last symbols."""
        patterns, width = super()._patterns(grid, user), self._width(grid)
        bins = np.roll(np.arange(width), -self._edge(grid))
        edges = tuple(bins[inner_width(self, grid) :].tolist())
        return patterns._replace(frequency=patterns.frequency._replace(bins=bins, unspread=edges))

    def _cell_power(self, grid: Grid) -> Float[np.ndarray, "N M"]:
        size = inner_width(self, grid)
        in_a_slot = np.pad(np.full(size, self._width(grid) / size), self._edge(grid))
        return np.resize(in_a_slot, (grid.N, grid.M))

    def _symbol_power(self, grid: Grid, user: int) -> Float[np.ndarray, " symbols"]:
        return np.roll(super()._symbol_power(grid, user), -self._edge(grid) * grid.N)

    @property
    def _symbol_domain(self) -> Domain:
        return Domain(doppler=False, delay=True)

    def _slot_pilots(self, grid: Grid, user: int) -> Complex[np.ndarray, " symbols"]:
        """Users can share it, as they share no subcarrier."""
        columns, size = self._pilot_layout(grid, user).columns, inner_width(self, grid)
        return zadoff_chu(columns, size) * (columns < size)


@dataclass(frozen=True)
class CPOTFS(SpreadOFDMA):
    r"""OTFS within each user's m = M / Q subcarriers, with the prefixes of `OFDMA`.

    DD symbol :math:`(k, l)` is :math:`e(nk/N - m'l/m) / \sqrt{Nm}` on the user's subcarrier
    :math:`m'` in slot :math:`n`. With ``Q=1`` it is OTFS with a prefix on every slot.

    >>> oj.CPOTFS(Q=1)
    CPOTFS(Q=1, cp=None)
    """

    name = "cp_otfs"
    _title = "CP-OTFS"

    @property
    def _symbol_domain(self) -> Domain:
        return DD


@dataclass(frozen=True)
class CPOTFSBesidePilots(CPOTFS):
    """CP-OTFS that spreads over the data slots alone. In the others it is DFT-s-OFDM."""

    pilot_slots: tuple[int, ...] = ()

    def _patterns(self, grid: Grid, user: int) -> Separable:
        patterns = super()._patterns(grid, user)
        return patterns._replace(time=patterns.time._replace(unspread=self.pilot_slots))
