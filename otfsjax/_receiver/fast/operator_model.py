"""The LMMSE estimate by conjugate gradients:  (H^H K^-1 H + 1 / v) shift = H^H K^-1 (y - H mean).

The one-tap equaliser on the user's cells is the preconditioner. It also gives the bias: a channel
that changes little from cell to cell has nearly the eigenvalues of its taps.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from otfsjax._linalg.conjugate_gradients import solved
from otfsjax._linalg.products import squared
from otfsjax._receiver.detectors.linear_model import LinearModel, Step, Variance
from otfsjax._receiver.fast.disturbance import Disturbance
from otfsjax._transmitter import qam
from otfsjax._uplink.cell_basis import OwnSymbols
from otfsjax._uplink.own_channel import ByAntenna, OwnLink

MOST_ITERATIONS = 300
ERROR_SHARE = 5e-5  # what an unfinished solve may seem to add to the variance of the estimate
SAFE_DEVIATIONS = 7  # from a decision's edge. A smaller variance spares no error, so is not sought


class FastObservation(NamedTuple):
    """What a fast detector is given, for one user at one SNR."""

    y: ByAntenna  # less the pilots
    link: OwnLink
    amplitude: Float[Array, " symbols"]  # of the data, at this SNR
    disturbance: Disturbance
    probe: OwnSymbols  # random phases, which measure what has no cheap formula
    bits: int

    def weighed(self, received: ByAntenna) -> ByAntenna:
        return jax.vmap(partial(self.disturbance.weighed, self.link.basis))(received)


class OperatorModel(LinearModel):
    def __init__(self, observation: FastObservation) -> None:
        y, link, amplitude, disturbance, probe, bits = observation
        self._observation = observation
        self.is_data, self.dtype = amplitude > 0, y.dtype
        self._harmless = 2 * (qam.half_distance(bits) / SAFE_DEVIATIONS) ** 2

        def power(received: ByAntenna) -> Float[Array, ""]:
            weighed = (received.conj() * observation.weighed(received)).real
            return weighed.sum() / self.is_data.sum().astype(weighed.dtype)

        strength = amplitude**2 / disturbance.by_symbol
        self._strength = strength / self.over_data(strength)
        self._gains = (
            self.over_data(strength) * squared(link.channel.taps).sum(0) / disturbance.by_cell
        )
        whole, of_taps = link.applied(amplitude * probe), link.by_taps(amplitude * probe)
        self._leakage = power(whole - of_taps)
        self._scale = power(whole) / jnp.maximum(power(of_taps), jnp.finfo(amplitude.dtype).tiny)

    def _matched(self, received: ByAntenna) -> OwnSymbols:
        observation = self._observation
        return observation.amplitude * observation.link.adjoint(observation.weighed(received))

    def _arriving(self, symbols: OwnSymbols) -> ByAntenna:
        return self._observation.link.applied(self._observation.amplitude * symbols)

    def _bias(self, variance: Variance) -> Float[Array, " symbols"]:
        sinr = variance * self._scale * self._gains
        basis = self._observation.link.basis
        sinr = self._strength * basis.pooled(sinr / (1 + sinr)) / basis.pooled(1 / (1 + sinr))
        return sinr / (1 + sinr)

    def step(self, mean: OwnSymbols, variance: Variance) -> Step:
        basis, bias = self._observation.link.basis, self._bias(variance)
        one_tap = 1 / (1 / variance + self._gains + self._leakage)

        def matrix(shift: OwnSymbols) -> OwnSymbols:
            return self._matched(self._arriving(shift)) + shift / variance

        def preconditioner(residual: OwnSymbols) -> OwnSymbols:
            return basis.gathered(one_tap * basis.spread(residual)) * self.is_data

        harmful = jnp.maximum(variance * bias * (1 - bias), self._harmless * bias**2)
        right = self._matched(self._observation.y - self._arriving(mean))
        shift, is_converged = solved(
            matrix, preconditioner, right, ERROR_SHARE * harmful.sum(), MOST_ITERATIONS
        )
        return Step(shift, bias, is_converged)
