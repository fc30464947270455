"""Interference plus noise under ``solver=fast``: the other users and the estimate's error too.

Its covariance is taken as a power for each cell times a power for each symbol, since other users
leak into the edges of a user's tile, or of its band of bins.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from otfsjax._base.types import AnyArray
from otfsjax._linalg.products import row_of
from otfsjax._uplink.cell_basis import CellBasis, Cells, UserSymbols
from otfsjax._uplink.waveform import User


class ReceivedPowers(NamedTuple):
    """The mean power in each received symbol, at 0 dB."""

    pilots: Float[AnyArray, "*users symbols"]  # the user's own
    rest: Float[AnyArray, "*users symbols"]  # its data, and the other users


class Even(NamedTuple):
    """One power everywhere, as for one user alone."""

    power: Float[AnyArray, "*users_and_snrs"]

    @property
    def by_cell(self) -> Float[Array, ""]:
        return jnp.asarray(self.power)

    @property
    def by_symbol(self) -> Float[Array, ""]:
        return jnp.ones_like(self.by_cell)

    def add(self, power: Float[Array, ""]) -> "Even":
        return Even(self.power + power)

    def weigh(self, basis: CellBasis, symbols: UserSymbols) -> UserSymbols:
        return symbols / self.power

    def weigh_cells(self, basis: CellBasis, cells: Cells) -> Cells:
        return cells / self.power


class BySymbol(NamedTuple):
    """A power for each symbol, as a turbo round leaves one user alone."""

    by_symbol: Float[Array, " symbols"]

    @property
    def by_cell(self) -> Float[Array, ""]:
        return jnp.ones((), self.by_symbol.dtype)

    def add(self, power: Float[Array, "*symbols"]) -> "BySymbol":
        return BySymbol(self.by_symbol + power)

    def in_symbols(self, basis: CellBasis) -> Float[Array, " symbols"]:
        return self.by_symbol

    def add_to_symbols(self, basis: CellBasis, powers: Float[Array, " symbols"]) -> "BySymbol":
        return self.add(powers)

    def weigh(self, basis: CellBasis, symbols: UserSymbols) -> UserSymbols:
        return symbols / self.by_symbol

    def weigh_cells(self, basis: CellBasis, cells: Cells) -> Cells:
        return basis.spread(basis.despread(cells) / self.by_symbol)


class Uneven(NamedTuple):
    by_cell: Float[AnyArray, "*users_and_snrs height width"]
    by_symbol: Float[AnyArray, "*users_and_snrs symbols"]

    def add(self, power: Float[Array, ""]) -> "Uneven":
        return self._replace(by_cell=self.by_cell + power)

    def in_symbols(self, basis: CellBasis) -> Float[Array, " symbols"]:
        """The whole power in each symbol."""
        return self._pooled(basis) * self.by_symbol

    def add_to_symbols(self, basis: CellBasis, powers: Float[Array, " symbols"]) -> "Uneven":
        return self._replace(by_symbol=self.by_symbol + powers / self._pooled(basis))

    def _pooled(self, basis: CellBasis) -> Float[Array, " symbols"]:
        return jnp.maximum(basis.pool(jnp.asarray(self.by_cell)), 1)  # padding has no cells

    def level(self, basis: CellBasis, symbols: UserSymbols) -> UserSymbols:
        """Divide each cell by the root of its power."""
        return basis.despread(basis.spread(symbols) * lax.rsqrt(self.by_cell))

    def weigh(self, basis: CellBasis, symbols: UserSymbols) -> UserSymbols:
        """Multiply by the inverse of the covariance."""
        return self.level(basis, self.level(basis, symbols) / self.by_symbol)

    def weigh_cells(self, basis: CellBasis, cells: Cells) -> Cells:
        """The same from cells to cells, for symbols that fill them all."""
        levels = lax.rsqrt(self.by_cell)
        return levels * basis.spread(basis.despread(levels * cells) / self.by_symbol)


Interference = Even | BySymbol | Uneven


class InterferenceTable(NamedTuple):
    rho: Float[AnyArray, " snrs"]  # rising
    powers: Interference  # of each user at each of those SNRs

    def look_up(self, user: User, rho: Float[Array, ""]) -> Interference:
        """Interpolate one user's interference, linearly in rho. Beyond the table it is level."""
        powers, last = row_of(self.powers, user), len(self.rho) - 1
        if last == 0:
            return row_of(powers, 0)
        below = jnp.clip((self.rho <= rho).sum() - 1, 0, last - 1)
        (low, at_low), (high, at_high) = (row_of((self.rho, powers), below + up) for up in (0, 1))
        share = jnp.clip((rho - low) / (high - low), 0, 1)
        return jax.tree.map(lambda a, b: (1 - share) * a + share * b, at_low, at_high)
