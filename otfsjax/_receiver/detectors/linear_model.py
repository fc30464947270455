"""y = H x + noise, for a detector that needs only LMMSE estimates of x."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from otfsjax._base.types import DType
from otfsjax._linalg.factors import eigen
from otfsjax._linalg.parts import gram
from otfsjax._linalg.products import abs2, adjoint, product
from otfsjax._receiver.base import Soft
from otfsjax._receiver.detectors.observation import Observation
from otfsjax._uplink.cell_basis import UserSymbols

Variance = Float[Array, ""]


class Step(NamedTuple):
    """From a prior mean to the LMMSE estimate."""

    shift: UserSymbols
    bias: Float[Array, " symbols"]  # the share of a symbol's distance from that mean in its shift
    is_converged: Bool[Array, ""] | bool = True
    # Where the bias is only a bound: a sample of the error's variance, as a share of the prior's.
    doubt: Float[Array, " symbols"] | float = 0.0

    def unbiased(self) -> Soft:
        """Each symbol's distance from the prior mean, with its variance over the prior's."""
        distance, variance = Soft.unbiased(self.shift, self.bias)
        return Soft(distance, jnp.maximum(variance, self.doubt * (1 + variance)))


class Detected(NamedTuple):
    soft: Soft
    is_converged: Bool[Array, ""] | bool = True  # every solve


class LinearModel(ABC):
    is_data: Bool[Array, " symbols"]
    dtype: DType  # of x

    @abstractmethod
    def step(self, mean: UserSymbols, variance: Variance) -> Step:
        """For symbols that lie about this mean, all with this one variance."""

    def misfit(self, symbols: UserSymbols) -> Float[Array, ""] | None:
        """The energy of y that these symbols leave, from a model whose bias may mislead rounds."""
        return None

    def lmmse(self) -> Detected:
        """The unbiased estimate of symbols of which nothing is known yet."""
        zeros = jnp.zeros(self.is_data.shape, self.dtype)
        step = self.step(zeros, jnp.ones((), zeros.real.dtype))
        return Detected(step.unbiased(), step.is_converged)

    def over_data(self, values: Float[Array, " symbols"]) -> Float[Array, ""]:
        """The mean."""
        count = jnp.maximum(self.is_data.sum(dtype=values.dtype), 1)
        return jnp.where(self.is_data, values, 0).sum() / count


class DenseModel(LinearModel):
    """One eigendecomposition of H^H H serves every step."""

    def __init__(self, observation: Observation) -> None:
        y, H = observation.whiten(observation.noise)
        self.is_data, self.dtype = H.any(0), y.dtype
        powers, self._modes = eigen(gram(adjoint(H)))
        self._powers = jnp.maximum(powers, 0)
        self._matched = self._by_mode(product("id,i->d", H.conj(), y))

    def _by_mode(self, symbols: UserSymbols) -> UserSymbols:
        return product("dk,d->k", self._modes.conj(), symbols)

    def step(self, mean: UserSymbols, variance: Variance) -> Step:
        errors = variance / (1 + variance * self._powers)
        shift = errors * (self._matched - self._powers * self._by_mode(mean))
        bias = product("dk,k->d", abs2(self._modes), errors * self._powers)
        return Step(product("dk,k->d", self._modes, shift), bias)
