"""The LMMSE estimate by conjugate gradients:  (H^H K^-1 H + 1 / v) shift = H^H K^-1 (y - H mean).

The one-tap equaliser on the user's cells is the preconditioner. It also gives the bias: a channel
that changes little from cell to cell has nearly the eigenvalues of its taps.

But where cells leak into each other, H has a few directions that are far weaker than any tap. At a
high SNR they hold nearly all the errors, and the taps show nothing of them. So a solve goes on
until its residual rules them out, and it reports their share of each symbol's variance.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from otfsjax._linalg.conjugate_gradients import Tolerance, solve
from otfsjax._linalg.products import abs2
from otfsjax._receiver.detectors.linear_model import LinearModel, Step, Variance
from otfsjax._receiver.fast.disturbance import Disturbance
from otfsjax._transmitter import qam
from otfsjax._uplink.cell_basis import UserSymbols
from otfsjax._uplink.operators import ByAntenna, SymbolOperator

MOST_ITERATIONS = 3000
ERROR_SHARE = 5e-5  # what an unfinished solve may seem to add to the variance of the estimate
SAFE_DEVIATIONS = 7  # from a decision's edge. A smaller variance spares no error, so is not sought
# No eigenvalue is below 1 / v, so v |residual|^2 bounds the squared error, in standard deviations.
RESIDUAL_SHARE = 1e-3  # of the symbols
PROBE_RESIDUAL = 0.05  # a direction that H loses would leave 1, on average
LEAKAGE_TO_PROBE = 8  # over the noise. Below, no weak direction stands out from the faded taps
NEIGHBOURS = 4  # among which a cell's leakage is taken to be shared
LEAST_SEEN_BIAS = 0.2  # rounding lets a long solve count a direction twice


class FastObservation(NamedTuple):
    """What a fast detector is given, for one user at one SNR."""

    y: ByAntenna  # less the pilots
    link: SymbolOperator
    amplitude: Float[Array, " symbols"]  # of the data, at this SNR
    disturbance: Disturbance
    probe: UserSymbols  # random phases, which measure what has no cheap formula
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
            self.over_data(strength) * abs2(link.channel.taps).sum(0) / disturbance.by_cell
        )
        whole, of_taps = link.apply(amplitude * probe), link.by_taps(amplitude * probe)
        self._leakage = power(whole - of_taps)
        # Any energy that the taps lack reaches a cell's neighbours.
        self._beside_taps = jnp.maximum(power(whole) - power(of_taps), 0)
        tiny = jnp.finfo(amplitude.dtype).tiny
        self._scale = jnp.minimum(power(whole) / jnp.maximum(power(of_taps), tiny), 1)

    def _matched(self, received: ByAntenna) -> UserSymbols:
        observation = self._observation
        return observation.amplitude * observation.link.adjoint(observation.weighed(received))

    def _arriving(self, symbols: UserSymbols) -> ByAntenna:
        return self._observation.link.apply(self._observation.amplitude * symbols)

    def misfit(self, symbols: UserSymbols) -> Float[Array, ""]:
        left = self._observation.y - self._arriving(symbols)
        return (left.conj() * self._observation.weighed(left)).real.sum()

    def _bias(self, variance: Variance) -> Float[Array, " symbols"]:
        own, beside = variance * self._scale * self._gains, variance * self._beside_taps
        # What leaks is heard too, against the neighbours' symbols: as strong, and leaking as well.
        sinr = own + beside / (1 + own + beside / NEIGHBOURS)
        basis = self._observation.link.basis
        sinr = self._strength * basis.pool(sinr / (1 + sinr)) / basis.pool(1 / (1 + sinr))
        return sinr / (1 + sinr)

    def step(self, mean: UserSymbols, variance: Variance) -> Step:
        basis, bias = self._observation.link.basis, self._bias(variance)
        one_tap = 1 / (1 / variance + self._gains + self._leakage)

        def matrix(shift: UserSymbols) -> UserSymbols:
            return self._matched(self._arriving(shift)) + shift / variance

        def preconditioner(residual: UserSymbols) -> UserSymbols:
            return basis.despread(one_tap * basis.spread(residual)) * self.is_data

        run = partial(solve, matrix, preconditioner, most_iterations=MOST_ITERATIONS)
        harmful = jnp.maximum(variance * bias * (1 - bias), self._harmless * bias**2)
        symbols = self.is_data.sum(dtype=bias.dtype)
        tolerance = Tolerance(ERROR_SHARE * harmful.sum(), RESIDUAL_SHARE * symbols / variance)
        data = run(self._matched(self._observation.y - self._arriving(mean)), tolerance)

        # y holds nothing of a direction that H loses altogether, so only a probe can find it.
        leaks_much = variance * self._leakage > LEAKAGE_TO_PROBE
        probe = jnp.where(self.is_data & leaks_much, self._observation.probe, 0) / variance**0.5
        lost = run(probe, Tolerance(jnp.inf, PROBE_RESIDUAL / variance))

        # The taps stand for the unsearched directions, or with little leakage, for all of them.
        unsearched = 1 - jnp.maximum(data.iterations, lost.iterations).astype(bias.dtype) / symbols
        searched = jnp.maximum(data.inverse_diagonal, lost.inverse_diagonal) / variance
        unexplained = searched + leaks_much * jnp.maximum(unsearched, 0) * (1 - bias)
        return Step(
            shift=data.solution,
            bias=jnp.minimum(bias, jnp.maximum(1 - unexplained, LEAST_SEEN_BIAS)),
            is_converged=data.is_converged & lost.is_converged,
            doubt=abs2(lost.solution) / variance,
        )
