"""H as a band, for a scheme with a map, a known channel and a linear detector. It is exact.

With C the band of all that a receiver keeps, y its cells, and Z the way its symbols arrive, the
LMMSE estimate is sqrt(rho) Z^H (I + rho C)^-1 y. Its gain is the diagonal of
rho Z^H (I + rho C)^-1 Z.

An equaliser's arrays hold all users, in the frame's order, and its methods are for one.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.tree_util import register_dataclass
from jaxtyping import Complex, Integer

from otfsjax._base.types import AnyArray
from otfsjax._channel.taps import AnyPaths
from otfsjax._linalg.products import product, row_of, take
from otfsjax._linalg.resolvent import Eigenbasis, Forms, KroneckerColumns, solve_by_cholesky
from otfsjax._receiver.estimators.base import Rho
from otfsjax._receiver.models.base import LinearModel, PerCell, Probes, Resolution, Solver
from otfsjax._receiver.models.diagonal import combine_antennas
from otfsjax._receiver.soft import Detected, Soft
from otfsjax._schemes.spread import SpreadOFDMA
from otfsjax._transmitter.loading import Loading
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.bands.channel import BandedChannel, factors_on_map, patterns_over_cells
from otfsjax._uplink.bands.kept_cells import KeptCells
from otfsjax._uplink.bands.reception import Reception
from otfsjax._uplink.cell_basis import CellBasis
from otfsjax._uplink.cells import CellStatistics
from otfsjax._uplink.kronecker import DenseFactors, array_places
from otfsjax._uplink.operators import AtAntennas, ByAntenna
from otfsjax._uplink.uplink import Uplink
from otfsjax._uplink.waveform import User

SymbolOrder = Integer[AnyArray, "users symbols"]


@dataclass(frozen=True)
class BandModel(LinearModel):
    solve: Callable[[Rho, ByAntenna], Forms]
    rho: Rho | float = 1.0

    def at_snr(self, rho: Rho) -> "BandModel":
        return replace(self, rho=rho)

    def lmmse(self, y: ByAntenna, resolution: Resolution) -> Detected:
        rho = jnp.asarray(self.rho, y.real.dtype)
        cross, diagonal = self.solve(rho, y)
        return Detected(Soft.from_lmmse(rho**0.5 * cross, rho * diagonal))


class EigenModel(BandModel):
    suits_vmap = True


@dataclass(frozen=True)
class CellModel(LinearModel):
    """A model of each cell on its own. What the others leak into it counts as noise."""

    cells: CellStatistics  # without the noise

    def at_snr(self, rho: Rho) -> "CellModel":
        return CellModel(CellStatistics(rho**0.5 * self.cells.taps, rho * self.cells.covariance))

    def one_tap(self, y: ByAntenna) -> Soft:
        taps, covariance = self.cells
        noise = jnp.eye(len(y), dtype=y.real.dtype)[None]
        return combine_antennas(y.T, CellStatistics(taps, noise + covariance))

    def equalise_cells(self, cells: AtAntennas, basis: CellBasis, shares: PerCell) -> Soft:
        return self.one_tap(cells.reshape(len(cells), -1)).reshape(shares.shape)


def _reorder(places: SymbolOrder, order: SymbolOrder) -> Integer[np.ndarray, "users symbols"]:
    return np.take_along_axis(np.asarray(places), np.asarray(order), 1)


def ordered_factors(uplink: Uplink, order: SymbolOrder) -> DenseFactors:
    """The users' patterns on the map, with their symbols in the frame's order."""
    factors = factors_on_map(uplink)
    return factors._replace(places=_reorder(factors.places, order))


class EigenEqualiser(NamedTuple):
    """One eigendecomposition of the band serves every SNR. It has no derivative."""

    patterns: Complex[AnyArray, "*users steps kept symbols"]  # over the user's cells

    @classmethod
    def of(cls, uplink: Uplink, order: SymbolOrder) -> "EigenEqualiser":
        by_step = np.asarray(order)[:, None, None]
        return cls(np.take_along_axis(patterns_over_cells(uplink), by_step, -1))

    def factor(self, reception: Reception) -> LinearModel:
        patterns = jnp.asarray(self.patterns)
        basis = Eigenbasis.of(reception.band(), reception.signatures(patterns))

        def solve(rho: Rho, y: ByAntenna) -> Forms:
            cells = product("sxd,ad->sax", patterns, y).reshape(len(patterns), -1)
            return basis.solve(rho, cells[reception.chain.band_order()])

        return EigenModel(solve)


class CholeskyEqualiser(NamedTuple):
    """The equaliser of a long chain of slots: a banded factor at each SNR, and no patterns."""

    factors: DenseFactors

    @classmethod
    def of(cls, uplink: Uplink, order: SymbolOrder) -> "CholeskyEqualiser":
        return cls(ordered_factors(uplink, order))

    def factor(self, reception: Reception) -> LinearModel:
        kept, order = KeptCells(self.factors, reception), reception.chain.band_order()
        across_steps, within_step, places = kept.across_steps, kept.within_step, self.factors.places

        # At each lag, a symbol arrives as a factor of its row times a vector of its column.
        of_rows, of_columns = [], []
        for lag, blocks in enumerate(reception.desired().blocks.by_lag()):
            of_rows.append(jnp.roll(across_steps, lag, 0))
            of_columns.append(product("sxi,sxl->sil", blocks, jnp.roll(within_step, lag, 0)))
        signatures = KroneckerColumns(jnp.stack(of_rows, 1)[order], jnp.stack(of_columns, 1)[order])
        band = reception.band()

        def solve(rho: Rho, y: ByAntenna) -> Forms:
            cross, diagonal = solve_by_cholesky(band, rho, signatures, kept.of_symbols(y))
            return Forms(take(cross, places), take(diagonal, places))

        return BandModel(solve)


@register_dataclass
@dataclass(frozen=True)
class OneTapEqualiser:
    """The equaliser of a user's cells, slot by slot: its symbols, unless those are spread."""

    places: Integer[AnyArray, "*users symbols"]  # each symbol's index among the kept cells
    edge: int = field(metadata={"static": True})  # of an extension

    @classmethod
    def of(cls, uplink: Uplink, order: SymbolOrder) -> "OneTapEqualiser":
        places = array_places(uplink.map_scheme._all_patterns(uplink.grid))
        is_spread = isinstance(uplink.scheme, SpreadOFDMA)
        places = np.sort(places) if is_spread else _reorder(places, order)
        return cls(places, uplink.scheme._edge(uplink.grid))

    def factor(self, reception: Reception) -> LinearModel:
        taps, covariance = reception.cell_statistics(self.edge)
        return CellModel(CellStatistics(take(taps, self.places), take(covariance, self.places)))


Equaliser = EigenEqualiser | CholeskyEqualiser | OneTapEqualiser


@register_dataclass
@dataclass(frozen=True)
class BandSolver(Solver):
    uplink: Uplink = field(metadata={"static": True})
    loading: Loading
    equaliser: Equaliser

    def generalise(self) -> None:
        return None

    def known_models(
        self, air: AirInterface, paths: AnyPaths, probes: Probes
    ) -> Callable[[User], LinearModel]:
        channel = BandedChannel.of(self.uplink, paths, self.loading)

        def one_user(user: User) -> LinearModel:
            reception = channel.reception(row_of(channel.layout.receivers, user))
            return row_of(self.equaliser, user).factor(reception)

        return one_user
