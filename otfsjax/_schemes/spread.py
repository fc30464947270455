"""DFT-s-OFDM and CP-OTFS: OFDMA's cells and prefixes, with each symbol spread over many cells."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Complex

from otfsjax._base.grid import Grid
from otfsjax._schemes.base import Map
from otfsjax._schemes.factor import DFT, IDENTITY, INVERSE_DFT, Factor
from otfsjax._schemes.maps import MapScheme
from otfsjax._schemes.ofdma import OFDMA
from otfsjax._schemes.patterns import DD, Domain, Separable
from otfsjax._schemes.pilots import PilotLayout, zadoff_chu


class SpreadOFDMA(OFDMA):
    """OFDMA whose symbols are the cells of ``_symbol_domain`` within a user's subcarriers."""

    _receivers = MapScheme._receivers  # the SE of one tap is that of symbols in single cells

    def _patterns(self, grid: Grid, user: int) -> Separable:
        over_slots = INVERSE_DFT if self._symbol_domain.doppler else IDENTITY
        return Separable.of_all_bins(
            Factor.on(range(grid.N), grid.N, over_slots),
            Factor.in_block(grid.M, DFT, self.Q, user, first_bin=0),
        )

    def _pictures(self, grid: Grid) -> dict[str, Map]:
        return {"tf": self._owner(grid)}


@dataclass(frozen=True)
class DFTsOFDM(SpreadOFDMA):
    r"""A 5G waveform: `OFDMA`, with each slot's m = M / Q symbols spread by a unitary DFT.

    Symbol :math:`l` of a slot is :math:`e(-m' l / m) / \sqrt{m}` on the user's subcarrier
    :math:`m'`. Pilots fill whole slots with a Zadoff-Chu sequence.

    >>> oj.DFTsOFDM(Q=4, cp=4.7e-6).name
    'dft_s_ofdm'
    """

    name = "dft_s_ofdm"
    _title = "DFT-s-OFDM"

    @property
    def _symbol_domain(self) -> Domain:
        return Domain(doppler=False, delay=True)

    def _slot_pilots(self, layout: PilotLayout, user: int) -> Complex[np.ndarray, " symbols"]:
        """Users can share it, as they share no subcarrier."""
        return zadoff_chu(layout.columns, layout.columns.max() + 1)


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
