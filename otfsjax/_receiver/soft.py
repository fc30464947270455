"""What a detector returns."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float


class Soft(NamedTuple):
    """Each symbol's unbiased estimate, for a constellation of unit energy."""

    estimate: Complex[Array, "*users symbols"]
    variance: Float[Array, "*users symbols"]  # of its error

    @classmethod
    def from_lmmse(
        cls, lmmse: Complex[Array, "*users symbols"], gain: Float[Array, "*users symbols"]
    ) -> "Soft":
        """Divide out the equaliser's gain. A symbol that does not arrive gets a vast variance."""
        limits = jnp.finfo(gain.dtype)
        gain = jnp.clip(gain, limits.tiny**0.5, 1 - limits.eps)
        return cls(lmmse / gain, 1 / gain - 1)

    def where(self, is_data: Bool[Array, "*users symbols"]) -> "Soft":
        """Where there are no data, put an estimate of 0 with a variance of 1."""
        return Soft(jnp.where(is_data, self.estimate, 0), jnp.where(is_data, self.variance, 1))

    def reshape(self, shape: tuple[int, ...]) -> "Soft":
        return Soft(self.estimate.reshape(shape), self.variance.reshape(shape))

    def pad(self, symbols: int) -> "Soft":
        missing = (0, symbols - len(self.estimate))
        return Soft(jnp.pad(self.estimate, missing), jnp.pad(self.variance, missing))


class Detected(NamedTuple):
    soft: Soft
    is_converged: Bool[Array, ""] | bool = True  # every iterative solve
    is_faulty: Bool[Array, ""] | bool = False  # the user's function spoilt sound input
