"""All that a user's channel does not explain: noise, the other users, and the estimate's error.

Its covariance is taken as a power for each cell times a power for each symbol, since other users
leak into the edges of a user's tile, or of its band of bins.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from otfsjax._base.types import AnyArray
from otfsjax._uplink.cell_basis import CellBasis, UserSymbols


class White(NamedTuple):
    """For one user alone, in white noise."""

    power: Float[AnyArray, "*users_and_snrs"]

    @property
    def by_cell(self) -> Float[Array, ""]:
        return jnp.asarray(self.power)

    @property
    def by_symbol(self) -> Float[Array, ""]:
        return jnp.ones_like(self.by_cell)

    def plus(self, power: Float[Array, ""]) -> "White":
        return White(self.power + power)

    def weighed(self, basis: CellBasis, symbols: UserSymbols) -> UserSymbols:
        return symbols / self.power


class Coloured(NamedTuple):
    by_cell: Float[AnyArray, "*users_and_snrs height width"]
    by_symbol: Float[AnyArray, "*users_and_snrs symbols"]

    def plus(self, power: Float[Array, ""]) -> "Coloured":
        return self._replace(by_cell=self.by_cell + power)

    def levelled(self, basis: CellBasis, symbols: UserSymbols) -> UserSymbols:
        """Divided, in each cell, by the root of its power."""
        return basis.despread(basis.spread(symbols) * lax.rsqrt(self.by_cell))

    def weighed(self, basis: CellBasis, symbols: UserSymbols) -> UserSymbols:
        """Times the inverse of the covariance."""
        return self.levelled(basis, self.levelled(basis, symbols) / self.by_symbol)


Disturbance = White | Coloured
