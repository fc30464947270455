"""H as one tap for each symbol, for a known channel whose pulse lets no cell leak into another."""

from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
from jax.tree_util import register_dataclass
from jaxtyping import Array, Complex, Float

from otfsjax._channel.taps import AnyPaths
from otfsjax._linalg.factors import whiten
from otfsjax._linalg.products import abs2
from otfsjax._receiver.estimators.base import Rho
from otfsjax._receiver.models.base import LinearModel, Probes, Solver
from otfsjax._receiver.soft import Soft
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.cells import CellStatistics
from otfsjax._uplink.operators import ByAntenna
from otfsjax._uplink.waveform import User


def combine_antennas(y: Complex[Array, "cells antennas"], cells: CellStatistics) -> Soft:
    """Each cell's LMMSE estimate. The covariance is that of all that it receives, noise too."""
    both = jnp.stack([y, cells.taps], -1)
    if y.shape[1] == 1:
        both = both / jnp.sqrt(cells.covariance.real)
    else:
        both = whiten(cells.covariance, both)
    y, taps = both[..., 0], both[..., 1]
    return Soft.from_lmmse((taps.conj() * y).sum(1), abs2(taps).sum(1))


def combine_in_white_noise(
    y: Complex[Array, " antennas *cells"],
    taps: Complex[Array, " antennas *cells"],
    noise: Float[Array, "..."],
) -> Soft:
    """Maximum-ratio combining, for noise of this power at every antenna."""
    power = abs2(taps).sum(0)
    return Soft.from_lmmse((taps.conj() * y).sum(0) / (power + noise), power / (power + noise))


@dataclass(frozen=True)
class DiagonalModel(LinearModel):
    taps: ByAntenna

    def at_snr(self, rho: Rho) -> "DiagonalModel":
        return DiagonalModel(rho**0.5 * self.taps)

    def one_tap(self, y: ByAntenna) -> Soft:
        return combine_in_white_noise(y, self.taps, jnp.ones((), y.real.dtype))


@register_dataclass
@dataclass(frozen=True)
class DiagonalSolver(Solver):
    def generalise(self) -> None:
        return None

    def known_models(
        self, air: AirInterface, paths: AnyPaths, probes: Probes
    ) -> Callable[[User], LinearModel]:
        # Each symbol reaches only its own cell, so one frame of amplitudes gives all the taps.
        taps = air.waveform.propagate(paths, jnp.asarray(air.frame.amplitude, paths.gain.dtype))
        return lambda user: DiagonalModel(taps[user])
