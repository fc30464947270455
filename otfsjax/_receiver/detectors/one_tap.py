"""The LMMSE estimate of each cell alone, over its antennas."""

import jax.numpy as jnp
from jaxtyping import Array, Complex

from otfsjax._linalg.factors import whiten
from otfsjax._linalg.parts import gram
from otfsjax._linalg.products import abs2
from otfsjax._receiver.base import Soft
from otfsjax._receiver.detectors.observation import Observation
from otfsjax._uplink.cells import CellStatistics


def combined(y: Complex[Array, "cells antennas"], cells: CellStatistics) -> Soft:
    """The covariance is that of all that a cell receives, its noise included."""
    both = jnp.stack([y, cells.taps], -1)
    if y.shape[1] == 1:
        both = both / jnp.sqrt(cells.covariance.real)
    else:
        both = whiten(cells.covariance, both)
    y, taps = both[..., 0], both[..., 1]
    return Soft.unbiased((taps.conj() * y).sum(1), abs2(taps).sum(1))


def detect(observation: Observation) -> Soft:
    y, H, noise, antennas, _ = observation
    cells = CellStatistics.of_matrices(H, noise + gram(H), antennas)
    return combined(y.reshape(antennas, -1).T[: H.shape[1]], cells)
