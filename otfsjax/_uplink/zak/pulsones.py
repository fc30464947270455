"""A user's pulsones, as trains of impulses that the filter then shapes.

The impulses stand at *instants*, whole multiples of 1 / m from the middle of the user's tile.
Symbols give the values of one *period* of m n instants, by an inverse DFT over their Doppler bins.
That period repeats under the *window* W(instant / m n).
"""

import math
from dataclasses import dataclass, field

import jax.numpy as jnp
import numpy as np
from jax.tree_util import register_dataclass
from jaxtyping import Array, Complex, Float, Integer

from otfsjax._base.types import AnyArray
from otfsjax._linalg.convolutions import Convolutions
from otfsjax._linalg.fourier import unitary_fft, unitary_ifft
from otfsjax._linalg.periodic import fold, repeat
from otfsjax._linalg.products import product
from otfsjax._schemes.factor import DFT, INVERSE_DFT
from otfsjax._schemes.zak import symbol_bins
from otfsjax._uplink.cell_basis import CellBasis, Cells, FourierSpreading, Placement, UserSymbols
from otfsjax._uplink.operators import AtAntennas
from otfsjax._uplink.zak.filters import Filter

Period = Complex[Array, "*antennas period"]
Impulses = Complex[Array, "*antennas instants"]


def _placement(m: int, n: int, first_instant: int) -> Placement:
    """Place the symbols in a period from this instant. A DD array repeats, but for a phase."""
    delay_bins, doppler_bins = symbol_bins(m, n)
    rows_on, columns = np.divmod(delay_bins - first_instant, m)
    phases = np.exp(-2j * np.pi * (rows_on * doppler_bins % n) / n)
    one_user = Placement.of([doppler_bins * m + columns], [phases], (n, m))
    return Placement(*(field[0] for field in one_user))


@register_dataclass
@dataclass(frozen=True)
class Pulsones:
    """The pulsones of one tile, which are the same for all users."""

    m: int = field(metadata={"static": True})  # delay bins
    n: int = field(metadata={"static": True})  # Doppler bins
    filter: Filter = field(metadata={"static": True})
    window: Float[AnyArray, " instants"]
    placement: Placement

    @classmethod
    def of(cls, m: int, n: int, filter: Filter) -> "Pulsones":
        count = m * (n + math.ceil(filter.excess * n))
        first = -(count // 2)
        window = filter.spectrum((first + np.arange(count)) / (m * n))
        return cls(m, n, filter, window, _placement(m, n, first))

    @property
    def period(self) -> int:
        return self.m * self.n

    @property
    def instants(self) -> Integer[np.ndarray, " instants"]:
        return np.arange(len(self.window)) - len(self.window) // 2

    @property
    def cell_basis(self) -> CellBasis:
        """A row of cells is the spectrum of m adjacent instants of the period."""
        no_phases = jnp.ones((self.n, self.m), self.placement.phases.dtype)
        return CellBasis(self.placement, FourierSpreading((INVERSE_DFT, DFT), no_phases))

    def period_of(self, symbols: UserSymbols) -> Complex[Array, " period"]:
        return unitary_ifft(self.placement.place(symbols), axis=0).ravel()

    def symbols_of(self, period: Complex[Array, " period"]) -> UserSymbols:
        rows = period.reshape(self.n, self.m)
        return self.placement.pick(unitary_fft(rows, axis=0))

    def period_of_cells(self, cells: Cells) -> Complex[Array, " period"]:
        return unitary_ifft(cells).ravel()

    def cells_of(self, periods: Complex[Array, "antennas period"]) -> AtAntennas:
        return unitary_fft(periods.reshape(-1, self.n, self.m))

    def impulses(self, period: Period) -> Impulses:
        values = repeat(period, len(self.window))
        return values * jnp.broadcast_to(self.window, values.shape)

    def correlate(self, samples: Impulses) -> Period:
        """The adjoint of ``impulses``."""
        return fold(samples * jnp.broadcast_to(self.window, samples.shape), self.period)

    def matrix(self, coupling: Convolutions) -> Complex[Array, "antennas symbols symbols"]:
        """The matrix from the symbols, through the coupling, to the matched receiver's symbols."""
        m, n = self.m, self.n
        k, j = symbol_bins(m, n)
        places = (j * m + k - self.instants[0]) % self.period
        by_instant = coupling.periodic_matrix(jnp.asarray(self.window), places)
        from_symbols = unitary_ifft(by_instant.reshape(-1, m, n, m, n), axis=4)
        return unitary_fft(from_symbols, axis=2).reshape(by_instant.shape)

    def cell_taps(self, coupling: Convolutions) -> AtAntennas:
        """The channel at each cell's time and frequency, and in the roll-off at their aliases."""
        by_instant = self.correlate(coupling.slow_weights() * self.window[None, None])
        by_row = by_instant.reshape(*by_instant.shape[:2], self.n, self.m).mean(-1)
        return product("taj,tak->ajk", by_row, coupling.spectra(self.m))
