"""The linear MMSE channel estimate, whose matrices are the same in every frame.

The receiver takes H = sum of g_b B_b over the prior's fixed paths, its *nodes*, with unit Gaussian
gains g. With p the pilots, F = [B_b p], W the noise's covariance, and D the mean covariance of the
user's own data and of the other users,

    g_hat = sqrt(rho) E F^H (W + rho D)^-1 y,  with the error covariance
    E = (I + rho F^H (W + rho D)^-1 F)^-1.

Each antenna is estimated on its own.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.tree_util import register_dataclass
from jaxtyping import Array, Complex, Float, Integer

from otfsjax._base.types import AnyArray
from otfsjax._channel.paths import Paths
from otfsjax._channel.taps import DelayTaps
from otfsjax._engine.set_up import SetUp
from otfsjax._linalg.least_squares import lmmse_filter, matmul, whitening_matrix
from otfsjax._linalg.products import product, row_of
from otfsjax._linalg.strategy import each
from otfsjax._receiver.estimators.base import ChannelEstimate, Estimator, Rho, of_user
from otfsjax._receiver.estimators.modes import Covariance, DenseModes, Modes, covariance_of
from otfsjax._receiver.estimators.nodes import compute_modes, trace_nodes
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.operators import ByAntenna
from otfsjax._uplink.waveform import User


class Filter(NamedTuple):
    to_gains: Complex[AnyArray, "*users_and_snrs modes symbols"]  # from y
    covariance: Complex[AnyArray, "*users_and_snrs symbols symbols"]  # as in `ChannelEstimate`
    errors: Float[AnyArray, "*users_and_snrs modes"]  # the diagonal of E


@register_dataclass
@dataclass(frozen=True)
class LmmseEstimator(Estimator):
    data: int = field(metadata={"static": True})  # the most data symbols of any user
    prior: Paths
    mixes: Complex[AnyArray, "*users nodes modes"]
    modes: Modes  # the B_b
    noise: Complex[AnyArray, "*users symbols symbols"]  # W
    of_others: Complex[AnyArray, "*users symbols symbols"]  # their part of D
    of_data: Complex[AnyArray, "*users symbols symbols"]  # the rest of D

    suits_vmap = True

    @classmethod
    def of(cls, air: AirInterface, prior: Paths, set_up: SetUp) -> "LmmseEstimator":
        """Set it up on the host, in float64."""
        mixes, modes, others = compute_modes(air, prior, set_up)
        users = set_up.track(range(len(others)), "the estimator", "user")
        of_data = np.stack([of_user(modes, user).data_covariance() for user in users])
        data = max(size.data for size in air.frame.sizes())
        return cls(data, prior, mixes, modes, _noise_covariances(air, set_up), others, of_data)

    def refit(self, air: AirInterface) -> "LmmseEstimator":
        """Take each node as a dense mode, since the number of modes cannot be traced."""
        matrices, others = trace_nodes(air, self.prior)
        Q, nodes, _, _ = matrices.shape
        mixes = jnp.tile(jnp.eye(nodes, dtype=matrices.dtype), (Q, 1, 1))
        modes = DenseModes(matrices, air.frame.amplitude[:, : self.data])
        of_data = each(DenseModes.data_covariance, modes)
        return replace(self, mixes=mixes, modes=modes, of_others=others, of_data=of_data)

    def tune(self, air: AirInterface, user: User, rho: Float[AnyArray, ""]) -> Filter:
        own, pilots = of_user((self, air.frame.pilots), user)
        responses = own.modes.times(pilots)
        for_estimate = for_detector = own.noise
        if distortion := of_user(air.distortion, user):  # the detector's model has the user's own
            for_estimate = own.noise * (1 + rho * distortion.of_all)
            for_detector = own.noise * (1 + rho * distortion.of_others)
        whitening = whitening_matrix(for_estimate + rho * (own.of_data + own.of_others))
        white_filter, root = lmmse_filter(rho**0.5 * matmul(whitening, responses.T))
        of_error = own.modes.data_covariance(root.T) + covariance_of(matmul(root.T, responses))
        covariance = for_detector + rho * (of_error + own.of_others)
        return Filter(matmul(white_filter, whitening), covariance, (root * root.conj()).real.sum(1))

    def estimate(
        self, air: AirInterface, user: User, received: ByAntenna, rho: Rho, filter: Filter
    ) -> ChannelEstimate:
        gains = product("bi,ai->ab", filter.to_gains, received)
        H = row_of(self.modes, user).combine(gains).reshape(-1, received.shape[1])
        return ChannelEstimate(self.paths_of(user, gains), matrix=H, covariance=filter.covariance)

    def paths_of(self, user: User, gains: Complex[Array, "antennas modes"]) -> DelayTaps:
        prior, mixes = row_of((self.prior, self.mixes), user)
        by_node = prior.gain[:, None] * product("nb,ab->na", mixes, gains)
        return DelayTaps.of_paths(prior._replace(gain=by_node))

    def mode_powers(self) -> Float[np.ndarray, "users modes"]:
        """Each |B_b|^2. They sum to the mean of |H|^2, and weigh the filter's ``errors``."""
        return np.array([of_user(self.modes, user).powers() for user in range(len(self.mixes))])


def _one_covariance(user: Integer[Array, ""], air: AirInterface) -> Covariance:
    return air.waveform.noise_covariance(user)


def _noise_covariances(
    air: AirInterface, set_up: SetUp
) -> Complex[np.ndarray, "users symbols symbols"]:
    Q, d = air.frame.amplitude.shape
    if air.waveform.has_white_noise:
        return np.tile(np.eye(d, dtype=complex), (Q, 1, 1))
    return np.stack(list(set_up.map(_one_covariance, np.arange(Q), air, "the noise", "user")))
