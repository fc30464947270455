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

from otfsjax._base.padding import stack_padded
from otfsjax._base.types import AnyArray
from otfsjax._channel.paths import Paths
from otfsjax._channel.taps import DelayTaps
from otfsjax._engine.set_up import SetUp
from otfsjax._linalg.least_squares import lmmse_filter, matmul, whitening_matrix
from otfsjax._linalg.products import product, row_of
from otfsjax._linalg.strategy import each
from otfsjax._receiver.estimators.base import ChannelEstimate, Estimator, Rho, of_user
from otfsjax._receiver.estimators.nodes import compute_nodes, trace_nodes
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.operators import ByAntenna
from otfsjax._uplink.waveform import User

NEGLIGIBLE_POWER = 1e-13  # of a mode of the channel, relative to the strongest
SLABS = 16  # the modes can take gigabytes, so no step on the host copies them all

Covariance = Complex[AnyArray, "symbols symbols"]
Modes = Complex[AnyArray, "modes symbols symbols"]


class Filter(NamedTuple):
    to_gains: Complex[AnyArray, "*users_and_snrs modes symbols"]  # from y
    covariance: Complex[AnyArray, "*users_and_snrs symbols symbols"]  # as in `ChannelEstimate`
    errors: Float[AnyArray, "*users_and_snrs modes"]  # the diagonal of E


@register_dataclass
@dataclass(frozen=True)
class LmmseEstimator(Estimator):
    """The estimator, on *modes*: mixes of the nodes, and fewer, since close nodes are alike."""

    data: int = field(metadata={"static": True})  # the most data symbols of any user
    prior: Paths
    mixes: Complex[AnyArray, "*users nodes modes"]
    modes: Complex[AnyArray, "*users modes symbols symbols"]  # the B_b
    noise: Complex[AnyArray, "*users symbols symbols"]  # W
    of_others: Complex[AnyArray, "*users symbols symbols"]  # their part of D
    of_data: Complex[AnyArray, "*users symbols symbols"]  # the rest of D

    suits_vmap = True

    @classmethod
    def of(cls, air: AirInterface, prior: Paths, set_up: SetUp) -> "LmmseEstimator":
        """Set it up on the host, in float64."""
        desired, others = compute_nodes(air, prior, set_up)
        data = max(size.data for size in air.frame.sizes())
        mixes, modes, of_data = [], [], []
        for user in set_up.track(range(len(desired)), "the estimator", "user"):
            matrices = np.asarray(desired[user])
            mixes.append(_merge_nodes(matrices))
            modes.append(matrices[: mixes[-1].shape[1]])
            of_data.append(_data_covariance(modes[-1], air.frame.amplitude[user, :data]))
        stacks = stack_padded(mixes), stack_padded(modes, axis=0)
        return cls(data, prior, *stacks, _noise_covariances(air, set_up), others, np.stack(of_data))

    def refit(self, air: AirInterface) -> "LmmseEstimator":
        """Take each node as a mode, since the number of modes cannot be traced."""
        modes, others = trace_nodes(air, self.prior)
        Q, nodes, _, _ = modes.shape
        mixes = jnp.tile(jnp.eye(nodes, dtype=modes.dtype), (Q, 1, 1))
        amplitudes = air.frame.amplitude[:, : self.data]
        of_data = each(lambda user: _data_covariance(*user), (modes, amplitudes))
        return replace(self, mixes=mixes, modes=modes, of_others=others, of_data=of_data)

    def tune(self, air: AirInterface, user: User, rho: Float[AnyArray, ""]) -> Filter:
        own, frame = of_user((self, air.frame), user)
        responses = matmul(own.modes, frame.pilots)
        whitening = whitening_matrix(own.noise + rho * (own.of_data + own.of_others))
        white_filter, root = lmmse_filter(rho**0.5 * matmul(whitening, responses.T))
        of_error = _data_covariance(own.modes, frame.amplitude[: self.data], root.T)
        of_error += _covariance(matmul(root.T, responses))
        covariance = own.noise + rho * (of_error + own.of_others)
        return Filter(matmul(white_filter, whitening), covariance, (root * root.conj()).real.sum(1))

    def estimate(
        self, air: AirInterface, user: User, received: ByAntenna, rho: Rho, filter: Filter
    ) -> ChannelEstimate:
        prior, mixes, modes = row_of((self.prior, self.mixes, self.modes), user)
        gains = product("bi,ai->ab", filter.to_gains, received)
        paths = prior._replace(gain=prior.gain[:, None] * product("nb,ab->na", mixes, gains))
        H = product("ab,bij->aij", gains, modes).reshape(-1, received.shape[1])
        return ChannelEstimate(DelayTaps.of_paths(paths), matrix=H, covariance=filter.covariance)

    def mode_powers(self) -> Float[np.ndarray, "users modes"]:
        """Each |B_b|^2. They sum to the mean of |H|^2, and weigh the filter's ``errors``."""
        return np.array([[np.vdot(mode, mode).real for mode in modes] for modes in self.modes])


def _one_covariance(user: Integer[Array, ""], air: AirInterface) -> Covariance:
    return air.waveform.noise_covariance(user)


def _noise_covariances(
    air: AirInterface, set_up: SetUp
) -> Complex[np.ndarray, "users symbols symbols"]:
    Q, d = air.frame.amplitude.shape
    if air.waveform.has_white_noise:
        return np.tile(np.eye(d, dtype=complex), (Q, 1, 1))
    return np.stack(list(set_up.map(_one_covariance, np.arange(Q), air, "the noise", "user")))


def _merge_nodes(
    matrices: Complex[np.ndarray, "nodes symbols symbols"],
) -> Complex[np.ndarray, "nodes modes"]:
    """Overwrite the first nodes with orthogonal modes that do as well, and return their mixes."""
    slabs = np.array_split(matrices, min(SLABS, matrices.shape[1]), axis=1)
    flat_slabs = (slab.reshape(len(slab), -1) for slab in slabs)
    powers, vectors = np.linalg.eigh(sum(flat @ flat.conj().T for flat in flat_slabs))
    mixes = vectors[:, powers >= NEGLIGIBLE_POWER * powers[-1]].conj()
    for slab in slabs:
        slab[: mixes.shape[1]] = np.tensordot(mixes.T, slab, 1)
    return mixes


def _covariance(rows: Complex[AnyArray, "*stack symbols"]) -> Covariance:
    """The covariance of the sum of these vectors, each with a random gain of unit power."""
    flat = rows.reshape(-1, rows.shape[-1])
    return matmul(flat.T, flat.conj())


def _data_covariance(
    modes: Modes,
    amplitude: Float[AnyArray, " data"],
    mixes: Complex[AnyArray, "modes modes"] | None = None,
) -> Covariance:
    """The covariance of the data, as they arrive through the modes or through mixes of them."""
    count = len(amplitude)
    step = -(-count // SLABS) if isinstance(modes, np.ndarray) else count
    total = 0 * modes[0]
    for first in range(0, count, step):
        symbols = slice(first, min(first + step, count))
        rows = modes.mT[:, symbols] * amplitude[None, symbols, None]
        if mixes is not None:
            rows = matmul(mixes, rows.reshape(len(rows), -1)).reshape(rows.shape)
        total += _covariance(rows)
    return total
