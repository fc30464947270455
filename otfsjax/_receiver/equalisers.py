"""The ``lmmse`` and ``one_tap`` detectors on the bands, for a known channel, with no dense matrix.

With C = S + K the band of what a receiver keeps, y its cells, and Z the way its symbols arrive, the
LMMSE estimate is sqrt(rho) Z^H (I + rho C)^-1 y. Its bias is the diagonal of
rho Z^H (I + rho C)^-1 Z.

An equaliser's arrays hold all users, in the frame's order, and its methods are for one.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Integer

from otfsjax._base.types import AnyArray
from otfsjax._linalg import resolvent
from otfsjax._linalg.products import product, take
from otfsjax._linalg.resolvent import KroneckerColumns
from otfsjax._receiver.base import Received, SnrIndex, Soft
from otfsjax._receiver.detectors import one_tap
from otfsjax._schemes.maps import MapScheme
from otfsjax._uplink.bands.chain import chain_of
from otfsjax._uplink.bands.channel import factors_on_map, patterns_over_cells
from otfsjax._uplink.bands.kept_cells import KeptCells
from otfsjax._uplink.bands.reception import Reception
from otfsjax._uplink.cells import CellStatistics
from otfsjax._uplink.kronecker import DenseFactors, array_places
from otfsjax._uplink.uplink import Uplink
from otfsjax._uplink.waveform import Rho

MOST_EIGEN_SYMBOLS = 1024  # beyond, a user's dense patterns take too much memory

SymbolOrder = Integer[AnyArray, "users symbols"]
SoftAtSnr = Callable[[SnrIndex], Soft]


def _soft(
    cross: Complex[Array, " symbols"], own: Float[Array, " symbols"], rho: Float[Array, ""]
) -> Soft:
    return Soft.unbiased(rho**0.5 * cross, rho * own)


def _ordered(
    places: Integer[AnyArray, "users symbols"], order: SymbolOrder
) -> Integer[np.ndarray, "users symbols"]:
    return np.take_along_axis(np.asarray(places), np.asarray(order), 1)


def ordered_factors(uplink: Uplink, order: SymbolOrder) -> DenseFactors:
    factors = factors_on_map(uplink)
    return factors._replace(places=_ordered(factors.places, order))


class EigenEqualiser(NamedTuple):
    """One eigendecomposition of the band serves every SNR."""

    patterns: Complex[AnyArray, "*users steps own symbols"]  # over the user's cells

    @classmethod
    def of(cls, uplink: Uplink, order: SymbolOrder) -> "EigenEqualiser":
        return cls(
            np.take_along_axis(patterns_over_cells(uplink), np.asarray(order)[:, None, None], -1)
        )

    def equalise(self, reception: Reception, received: Received, rho: Rho) -> SoftAtSnr:
        patterns = jnp.asarray(self.patterns)
        cells = product("sxd,rad->saxr", patterns, received)
        cells = cells.reshape(len(cells), -1, len(rho))[reception.chain.band_order()]
        signatures = reception.signatures(patterns)
        cross, own = resolvent.by_eigen(reception.band(), rho, signatures, cells)
        return lambda snr: _soft(cross[snr], own[snr], rho[snr])


class CholeskyEqualiser(NamedTuple):
    """For a long chain of slots: a banded factor at each SNR, and no dense patterns."""

    factors: DenseFactors  # onto the map

    @classmethod
    def of(cls, uplink: Uplink, order: SymbolOrder) -> "CholeskyEqualiser":
        return cls(ordered_factors(uplink, order))

    def equalise(self, reception: Reception, received: Received, rho: Rho) -> SoftAtSnr:
        kept, order = KeptCells(self.factors, reception), reception.chain.band_order()
        across_steps, within_step, places = kept.across_steps, kept.within_step, self.factors.places

        # At each lag, a symbol arrives as a factor of its row times a vector of its column.
        of_rows, of_columns = [], []
        for lag, blocks in enumerate(reception.own().blocks.by_lag()):
            of_rows.append(jnp.roll(across_steps, lag, 0))
            of_columns.append(product("sxi,sxl->sil", blocks, jnp.roll(within_step, lag, 0)))
        signatures = KroneckerColumns(jnp.stack(of_rows, 1)[order], jnp.stack(of_columns, 1)[order])
        band = reception.band()

        def at_snr(snr: SnrIndex) -> Soft:
            cells = kept.of_symbols(received[snr])
            cross, own = resolvent.by_cholesky(band, rho[snr], signatures, cells)
            return _soft(take(cross, places), take(own, places), rho[snr])

        return at_snr


class OneTapEqualiser(NamedTuple):
    """For a scheme whose symbols are its cells, slot by slot."""

    places: Integer[AnyArray, "*users symbols"]  # each symbol's index among the kept cells

    @classmethod
    def of(cls, uplink: Uplink, order: SymbolOrder) -> "OneTapEqualiser":
        return cls(_ordered(array_places(uplink.map_scheme._all_patterns(uplink.grid)), order))

    def equalise(self, reception: Reception, received: Received, rho: Rho) -> SoftAtSnr:
        cells = reception.cell_statistics()
        taps = take(cells.taps, self.places)
        covariance = take(cells.covariance, self.places)
        noise = jnp.eye(reception.antennas, dtype=rho.dtype)[None]

        def at_snr(snr: SnrIndex) -> Soft:
            there = CellStatistics(rho[snr] ** 0.5 * taps, noise + rho[snr] * covariance)
            return one_tap.combined(received[snr].T, there)

        return at_snr


Equaliser = EigenEqualiser | CholeskyEqualiser | OneTapEqualiser


def equaliser_for(
    detector: object, uplink: Uplink, antennas: int, symbols: int, snrs: int
) -> type[Equaliser] | None:
    """The cheapest that does this detector's work, if any does."""
    if not isinstance(uplink.scheme, MapScheme) or detector not in ("lmmse", "one_tap"):
        return None
    if detector == "one_tap":
        return OneTapEqualiser
    chain = chain_of(uplink)
    if chain.order != "slots":
        return EigenEqualiser
    is_cheaper = resolvent.eigen_is_cheaper(chain.band_shape(antennas), symbols, snrs)
    return EigenEqualiser if is_cheaper and symbols <= MOST_EIGEN_SYMBOLS else CholeskyEqualiser
