"""The detectors of ``solver=fast``."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from otfsjax._linalg.products import abs2
from otfsjax._receiver.base import Soft
from otfsjax._receiver.detectors import oamp
from otfsjax._receiver.detectors.linear_model import Detected, LinearModel
from otfsjax._receiver.fast.operator_model import FastObservation, OperatorModel

NEARBY_CELLS = 7  # along the band, which share one sample of their leakage


def by_solves(detector: str, model: LinearModel, bits: int) -> Detected:
    return oamp.iterated(model, bits) if detector == "oamp" else model.lmmse()


def _smoothed(powers: Float[Array, "height width"]) -> Float[Array, "height width"]:
    """Each cell's mean over those nearby, with the mean of all cells as one more sample."""

    def nearby(values: Float[Array, "height width"]) -> Float[Array, "height width"]:
        return lax.reduce_window(values, 0.0, lax.add, (1, NEARBY_CELLS), (1, 1), "SAME")

    return (nearby(powers) + powers.mean()) / (nearby(jnp.ones_like(powers)) + 1)


def _one_tap(observation: FastObservation) -> Soft:
    """Maximum-ratio combining. What the user's cells leak into each other counts as noise."""
    y, link, amplitude, disturbance, probe, _ = observation
    cells = link.basis.spread(amplitude * probe)
    leaked = abs2(link.channel.apply(cells) - link.channel.taps * cells[None]).mean(0)
    by_cell = jnp.broadcast_to(disturbance.by_cell, leaked.shape)
    leakage = link.basis.pool(_smoothed(leaked))
    noise = leakage + disturbance.by_symbol * link.basis.pool(by_cell)

    taps = amplitude[None] * jax.vmap(link.basis.pool)(link.channel.taps)
    power = abs2(taps).sum(0)
    return Soft.unbiased((taps.conj() * y).sum(0) / (power + noise), power / (power + noise))


def detected(detector: str, observation: FastObservation) -> Detected:
    if detector == "one_tap":
        return Detected(_one_tap(observation))
    return by_solves(detector, OperatorModel(observation), observation.bits)
