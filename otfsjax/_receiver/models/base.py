"""The interface between a channel and a detector:  y = H x + noise, for one user.

x holds the user's data symbols, of unit energy, and the noise includes the other users. A `Solver`
makes the `LinearModel` of each user, in the form that is quickest for the job.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, Key

from otfsjax._channel.taps import AnyPaths
from otfsjax._receiver.estimators.base import ChannelEstimate, Rho
from otfsjax._receiver.soft import Detected, Soft
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.cell_basis import CellBasis, UserSymbols
from otfsjax._uplink.operators import AtAntennas, ByAntenna
from otfsjax._uplink.waveform import User

Variance = Float[Array, ""]
PerCell = Float[Array, "height width"]
Resolution = Float[Array, ""] | float  # half the distance between the constellation's points
Probes = Complex[Array, "probes symbols"] | None  # random phases, for what has no cheap formula
Sounding = Complex[Array, "rows columns"]  # on which a channel estimate's error is measured


class Step(NamedTuple):
    """The move from a prior mean to the LMMSE estimate."""

    shift: UserSymbols
    gain: Float[Array, " symbols"]  # the share of a symbol's distance from that mean in its shift
    is_converged: Bool[Array, ""] | bool = True
    # Where the gain is only a bound: a sample of the error's variance, as a share of the prior's.
    doubt: Float[Array, " symbols"] | float = 0.0

    def extrinsic(self, mean: UserSymbols | float, variance: Float[Array, ""] | float) -> Soft:
        """What y and the other symbols' priors say of each symbol, without its own prior."""
        distance, share = Soft.from_lmmse(self.shift, self.gain)
        return Soft(mean + distance, variance * jnp.maximum(share, self.doubt * (1 + share)))


# The step for symbols that lie about a mean, all with one variance.
Solve = Callable[[UserSymbols, Variance], Step]


class LinearModel(ABC):
    """One user's H and noise. Each form has the methods that its detectors use."""

    is_data: Bool[Array, " symbols"]  # x may have further entries, for pilots and padding
    suits_vmap: ClassVar[bool] = False  # over SNRs, which then share its large products

    @abstractmethod
    def at_snr(self, rho: Rho) -> "LinearModel":
        """Scale the model from 0 dB to this SNR. What SNRs share is not computed again."""

    def one_tap(self, y: ByAntenna) -> Soft:
        """The LMMSE estimate of each symbol from its own cell alone, over the antennas."""
        raise NotImplementedError(f"{type(self).__name__} has no taps.")

    def equalise_cells(self, cells: AtAntennas, basis: CellBasis, shares: PerCell) -> Soft:
        """`one_tap` on the cells of spread symbols, for what each holds of the data.

        That has these ``shares`` of a symbol's energy, and is estimated as if it had all.
        """
        raise NotImplementedError(f"{type(self).__name__} has no cells.")

    def lmmse(self, y: ByAntenna, resolution: Resolution) -> Detected:
        """The unbiased LMMSE estimate. An iterative solve is as close as the resolution needs."""
        zeros = jnp.zeros(self.is_data.shape, y.dtype)
        step = self.factor(y, resolution)(zeros, jnp.ones((), zeros.real.dtype))
        return Detected(step.extrinsic(0.0, 1.0), step.is_converged)

    def factor(self, y: ByAntenna, resolution: Resolution) -> Solve:
        """Do the work that the LMMSE estimates under all priors share."""
        raise NotImplementedError(f"{type(self).__name__} takes no prior.")

    def about(self, y: ByAntenna, mean: UserSymbols, variance: Variance) -> "Centred":
        """y and the model, for symbols that are this mean plus a deviation times the new x."""
        raise NotImplementedError(f"{type(self).__name__} takes no prior.")

    def whiten(
        self, y: ByAntenna
    ) -> tuple[Complex[Array, " received"], Complex[Array, "received data"]]:
        """y and the matrix H, in coordinates where the noise is white."""
        raise NotImplementedError(f"{type(self).__name__} has no matrix.")

    def misfit(self, y: ByAntenna, symbols: Complex[Array, " sent"]) -> Float[Array, ""] | None:
        """The energy of y - H x, from a model whose gains may mislead a detector's rounds."""
        return None

    def mean_over_data(self, values: Float[Array, " symbols"]) -> Float[Array, ""]:
        count = jnp.maximum(self.is_data.sum(dtype=values.dtype), 1)
        return jnp.where(self.is_data, values, 0).sum() / count


@dataclass(frozen=True)
class WrappedModel(LinearModel):
    """A model that changes what goes into another one, or what comes out of it."""

    model: LinearModel

    @property
    def is_data(self) -> Bool[Array, " symbols"]:  # type: ignore[override]
        return self.model.is_data

    def at_snr(self, rho: Rho) -> "WrappedModel":
        return replace(self, model=self.model.at_snr(rho))


class Centred(NamedTuple):
    y: ByAntenna
    model: LinearModel


Detector = Callable[..., Detected]  # of y, a model, a constellation, and in a turbo round, a prior


class Observation(NamedTuple):
    """What a detector is given, for one user at one SNR."""

    y: ByAntenna  # less the pilots
    model: LinearModel
    sounding: Sounding | None = None  # of an estimated channel


class Solver(ABC):
    """A pytree of what all frames share. Those for a known channel alone take no estimates."""

    measures_interference: ClassVar[bool] = False  # on trial frames, with the others' distortion

    def draw_probes(self, air: AirInterface, key: Key[Array, ""]) -> Probes:
        return None

    def whiten(self, air: AirInterface, user: User, received: ByAntenna) -> ByAntenna:
        """The y of this solver's models, from the matched receiver's output."""
        return received

    @abstractmethod
    def known_models(
        self, air: AirInterface, paths: AnyPaths, probes: Probes
    ) -> Callable[[User], LinearModel]:
        """Each user's model at 0 dB, for a known channel. What users share is computed once."""

    def observe(
        self,
        air: AirInterface,
        user: User,
        received: ByAntenna,
        estimate: ChannelEstimate,
        rho: Rho,
        probes: Probes,
    ) -> Observation:
        """Subtract the pilots, and model the rest, by an estimate that was made at this SNR."""
        raise NotImplementedError(f"{type(self).__name__} needs a known channel.")

    def true_soundings(
        self, air: AirInterface, paths: AnyPaths, probes: Probes
    ) -> Callable[[User], Sounding]:
        """What `observe` would give as each user's sounding, for an estimate without error."""
        raise NotImplementedError(f"{type(self).__name__} needs a known channel.")

    def generalise(self) -> "Solver | None":
        """A solver whose models take priors, or None if that needs dense matrices."""
        return self

    def refit(self, air: AirInterface) -> "Solver":
        """The same solver for other pilots or patterns, which may be traced."""
        return self
