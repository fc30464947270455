"""The dense matrices of the prior's fixed paths, its *nodes*."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex

from otfsjax._base.types import AnyArray
from otfsjax._channel.paths import Paths
from otfsjax._engine.set_up import SetUp
from otfsjax._linalg.parts import gram
from otfsjax._linalg.products import product
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.waveform import User, from_all_senders

PerUser = Complex[Array, "users symbols symbols"]


class NodeMatrices(NamedTuple):
    desired: Complex[AnyArray, "users nodes symbols symbols"]  # H_qq
    others: Complex[AnyArray, "users symbols symbols"]  # their mean covariance, at 0 dB


def split_nodes(prior: Paths) -> Paths:
    """Turn a prior of (Q, nodes) paths into draws of one path each."""
    return Paths(*(field.T[..., None] for field in prior))


def _one_node(paths: Paths, air: AirInterface) -> tuple[PerUser, PerUser]:
    matrices, (Q, d) = air.waveform.matrices(paths), air.frame.amplitude.shape

    def one_receiver(user: User) -> tuple[Array, Array]:
        heard = from_all_senders(matrices, user, Q)[0]  # the prior has one antenna
        pilots = product("ird,rd->ir", heard, air.frame.pilots)
        columns = jnp.concatenate([heard * air.frame.amplitude[None], pilots[..., None]], -1)
        others = jnp.where((jnp.arange(Q) == user)[None, :, None], 0, columns)
        return heard[:, user], gram(others.reshape(d, -1))

    return lax.map(one_receiver, jnp.arange(Q))


def compute_nodes(
    air: AirInterface, prior: Paths, set_up: SetUp, keep_desired: bool = True
) -> NodeMatrices:
    """Build the nodes' matrices on the host. The desired ones can take gigabytes."""
    (Q, d), count = air.frame.amplitude.shape, prior.gain.shape[1]
    desired = np.empty((Q, count * keep_desired, d, d), complex)
    others = np.zeros((Q, d, d), complex)
    found = set_up.map(_one_node, split_nodes(prior), air, "the prior", "path")
    for node, (matrices, covariances) in enumerate(found):
        others += covariances
        if keep_desired:
            desired[:, node] = matrices
    return NodeMatrices(desired, others)


def trace_nodes(air: AirInterface, prior: Paths) -> NodeMatrices:
    """`compute_nodes` as a pure JAX function."""
    desired, others = lax.map(lambda paths: _one_node(paths, air), split_nodes(prior))
    return NodeMatrices(desired.swapaxes(0, 1), others.sum(0))
