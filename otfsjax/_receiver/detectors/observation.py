"""What a detector is given: y = H x + noise, for one user at one SNR."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Complex

from otfsjax._linalg.factors import whiten
from otfsjax._receiver.base import Soft


class Observation(NamedTuple):
    """In y and in H's rows, the antenna runs slowest. A smaller user has padding of zeros."""

    y: Complex[Array, " received"]  # less the pilots
    H: Complex[Array, "received data"]  # for symbols of unit energy
    noise: Complex[Array, "received received"]  # its covariance, with the other users in it
    antennas: int
    bits: int  # in a symbol

    def whiten(
        self, covariance: Complex[Array, "received received"]
    ) -> tuple[Complex[Array, " received"], Complex[Array, "received data"]]:
        """y and H, in coordinates where this covariance is the identity."""
        both = whiten(covariance, jnp.concatenate([self.y[:, None], self.H], 1))
        return both[:, 0], both[:, 1:]


Detector = Callable[[Observation], Soft]
