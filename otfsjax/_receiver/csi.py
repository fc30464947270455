"""What a receiver on dense matrices knows of its channel."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax.tree_util import register_dataclass
from jaxtyping import Array, Complex

from otfsjax._linalg.parts import gram
from otfsjax._receiver.base import AirInterface, Diagnosis, Received, SnrIndex
from otfsjax._uplink.waveform import Matrices, User, from_all_senders


class Knowledge(NamedTuple):
    """At one SNR. In the rows, the antenna runs slowest."""

    H: Complex[Array, "received symbols"]  # the user's own matrix, at 0 dB
    noise: Complex[Array, "received received"]  # the covariance of all that H does not explain
    diagnosis: Diagnosis


class Csi(ABC):
    """A pytree that gives a receiver its channel. A channel estimator is one."""

    @abstractmethod
    def for_user(
        self, air: AirInterface, truth: Matrices, user: User, received: Received
    ) -> Callable[[SnrIndex], Knowledge]:
        """An estimator may look at the ``truth`` only to say how far it missed."""


def at_each_antenna(
    covariance: Complex[Array, "symbols symbols"], antennas: int
) -> Complex[Array, "received received"]:
    """Of noise that is independent from antenna to antenna."""
    return jnp.kron(jnp.eye(antennas, dtype=covariance.dtype), covariance)


@register_dataclass
@dataclass(frozen=True)
class PerfectCsi(Csi):
    """The user's own matrix, and the covariance that the other users have in this draw."""

    def for_user(
        self, air: AirInterface, truth: Matrices, user: User, received: Received
    ) -> Callable[[SnrIndex], Knowledge]:
        Q, d = air.frame.amplitude.shape
        heard = from_all_senders(truth, user, Q).reshape(-1, Q, d)
        own = heard[:, user]
        others_amplitude = air.frame.amplitude * (jnp.arange(Q) != user)[:, None]
        others = gram((heard * others_amplitude[None]).reshape(len(heard), -1))
        noise = at_each_antenna(air.waveform.noise_covariance(user), received.shape[1])
        return lambda snr: Knowledge(own, noise + air.rho[snr] * others, Diagnosis())
