"""The detectors of ``solver=fast``."""

import jax
import jax.numpy as jnp

from otfsjax._linalg.products import squared
from otfsjax._receiver.base import Soft
from otfsjax._receiver.detectors import oamp
from otfsjax._receiver.detectors.linear_model import Detected, LinearModel
from otfsjax._receiver.fast.operator_model import FastObservation, OperatorModel


def by_solves(detector: str, model: LinearModel, bits: int) -> Detected:
    return oamp.iterated(model, bits) if detector == "oamp" else model.lmmse()


def _one_tap(observation: FastObservation) -> Soft:
    """Maximum-ratio combining. What the user's cells leak into each other counts as white noise."""
    y, link, amplitude, disturbance, probe, _ = observation
    leaked = link.applied(amplitude * probe) - link.by_taps(amplitude * probe)
    leakage = squared(leaked).mean(where=amplitude[None] > 0)
    by_cell = jnp.broadcast_to(disturbance.by_cell, link.channel.taps.shape[1:])
    noise = leakage + disturbance.by_symbol * link.basis.pooled(by_cell)

    taps = amplitude[None] * jax.vmap(link.basis.pooled)(link.channel.taps)
    power = squared(taps).sum(0)
    return Soft.unbiased((taps.conj() * y).sum(0) / (power + noise), power / (power + noise))


def detected(detector: str, observation: FastObservation) -> Detected:
    if detector == "one_tap":
        return Detected(_one_tap(observation))
    return by_solves(detector, OperatorModel(observation), observation.bits)
