"""The linear MMSE channel estimate of ``lmmse.py``, for any size of frame.

It takes D, the covariance of the data and the other users, as diagonal, and it reads only the
received symbols that the pilots reach.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import register_dataclass
from jaxtyping import Array, Complex, Float, Integer

from otfsjax._base.padding import stack_padded
from otfsjax._base.types import AnyArray
from otfsjax._channel.paths import Paths
from otfsjax._channel.taps import DelayTaps
from otfsjax._engine.set_up import SetUp
from otfsjax._linalg.factors import eigen
from otfsjax._linalg.least_squares import matmul, whitening_matrix
from otfsjax._linalg.products import product, row_of, take
from otfsjax._linalg.strategy import each
from otfsjax._receiver.estimators.base import ChannelEstimate, Estimator, Rho, of_user
from otfsjax._receiver.estimators.modes import NEGLIGIBLE_POWER
from otfsjax._receiver.estimators.nodes import split_nodes
from otfsjax._receiver.interference import ReceivedPowers
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.operators import ByAntenna
from otfsjax._uplink.waveform import User

UNREAD_SHARE = 5e-3  # of the pilots' received energy
STANDS_OUT = 0.1  # a symbol is also read if the pilots have this much of the power of the rest

Read = Integer[AnyArray, "users read"]


class Filter(NamedTuple):
    weights: Float[AnyArray, "*users_and_snrs read"]  # 1 over the noise of each symbol
    to_gains: Complex[AnyArray, "*users_and_snrs modes modes"]  # from F^H of the weighted y


@register_dataclass
@dataclass(frozen=True)
class FastLmmseEstimator(Estimator):
    """The estimator, on *modes*: mixes of the nodes with orthogonal responses to the pilots."""

    prior: DelayTaps
    read: Integer[AnyArray, "*users read"]  # the received symbols that it looks at
    rest: Float[AnyArray, "*users read"]  # D there
    responses: Complex[AnyArray, "*users read modes"]  # F
    mixes: Complex[AnyArray, "*users nodes modes"]

    @classmethod
    def of(
        cls,
        air: AirInterface,
        prior: DelayTaps,
        powers: ReceivedPowers,
        reads_all: bool,
        set_up: SetUp,
    ) -> "FastLmmseEstimator":
        """Set it up on the host. One that ``reads_all`` can be refitted to pilots anywhere."""
        read = np.indices(powers.rest.shape)[1] if reads_all else _symbols_to_read(powers)
        by_node = set_up.map(_one_node, _nodes(prior), (air, read), "the prior", "path")
        responses, mixes = [], []
        for F in set_up.track(list(np.stack(list(by_node), -1)), "the estimator", "user"):
            strengths, vectors = np.linalg.eigh(F.conj().T @ F)
            mixes.append(vectors[:, strengths > NEGLIGIBLE_POWER * strengths[-1]])
            responses.append(F @ mixes[-1])
        rest = np.take_along_axis(np.asarray(powers.rest), read, 1)
        return cls(prior, read, rest, stack_padded(responses), stack_padded(mixes))

    def refit(self, air: AirInterface) -> "FastLmmseEstimator":
        """Keep every mode, so that the mixes only help the rounding, and need no derivative."""
        F = lax.map(lambda paths: _one_node(paths, (air, self.read)), _nodes(self.prior))
        _, mixes = eigen(lax.stop_gradient(product("nqi,mqi->qnm", F.conj(), F)))
        return replace(self, responses=product("nqi,qnb->qib", F, mixes), mixes=mixes)

    def tune(self, air: AirInterface, user: User, rho: Float[AnyArray, ""]) -> Filter:
        rest, F = of_user((self.rest, self.responses), user)
        weights = 1 / (1 + rho * rest)
        identity = np.eye(F.shape[1], dtype=F.dtype)
        root = whitening_matrix(identity + rho * matmul(F.conj().T * weights[None], F))
        return Filter(weights, rho**0.5 * matmul(root.conj().T, root))

    def estimate(
        self, air: AirInterface, user: User, received: ByAntenna, rho: Rho, filter: Filter
    ) -> ChannelEstimate:
        own = row_of(self, user)
        weighted = take(air.waveform.whiten(user, received), own.read, 1) * filter.weights[None]
        matched = product("ai,ib->ab", weighted.conj(), own.responses).conj()
        gains = product("nb,ab->na", own.mixes, product("bc,ac->ab", filter.to_gains, matched))
        gains = gains.reshape(*own.prior.doppler.shape, -1)
        return ChannelEstimate(replace(own.prior, gain=own.prior.gain * gains))


def _symbols_to_read(powers: ReceivedPowers) -> Integer[np.ndarray, "users read"]:
    """The received symbols that the pilots reach. All users read as many as the one with most."""
    pilots, rest = map(np.asarray, powers)
    rising = np.sort(pilots, 1)
    is_spared = rising.cumsum(1) < UNREAD_SHARE * rising.sum(1, keepdims=True)
    weakest_read = np.take_along_axis(rising, is_spared.sum(1, keepdims=True), 1)
    stands_out = pilots > STANDS_OUT * np.maximum(rest, UNREAD_SHARE * weakest_read)
    is_needed = (pilots >= weakest_read) | stands_out
    return np.lexsort((-pilots, ~is_needed))[:, : is_needed.sum(1).max()]


def _nodes(prior: DelayTaps) -> Paths:
    """The prior's paths, as draws of one path each."""
    paths = prior.flatten()
    return split_nodes(paths._replace(gain=paths.gain[..., 0]))


def _one_node(paths: Paths, shared: tuple[AirInterface, Read]) -> Complex[Array, "users read"]:
    """Each user's pilots, as they arrive by one path."""
    air, read = shared

    def one_user(user: User) -> Complex[Array, " read"]:
        channel = air.waveform.symbol_operator(user, row_of(DelayTaps.of_paths(paths), user))
        return take(channel.apply(jnp.asarray(air.frame.pilots)[user])[0], row_of(read, user))

    return each(one_user, jnp.arange(len(read)))
