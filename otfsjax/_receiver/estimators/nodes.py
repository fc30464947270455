"""The matrices of the prior's fixed paths, its *nodes*."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex

from otfsjax._base.padding import stack_padded
from otfsjax._base.types import AnyArray
from otfsjax._channel.paths import Paths
from otfsjax._engine.set_up import SetUp
from otfsjax._linalg.kronecker_sums import KroneckerSums
from otfsjax._linalg.parts import gram
from otfsjax._linalg.products import product
from otfsjax._receiver.estimators.base import of_user
from otfsjax._receiver.estimators.modes import (
    DenseModes,
    KroneckerModes,
    Mixes,
    Modes,
    covariance_of,
)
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


def _dense_nodes(
    air: AirInterface, prior: Paths, set_up: SetUp, keep_desired: bool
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


def _kronecker_nodes(
    air: AirInterface, prior: Paths, set_up: SetUp
) -> tuple[list[KroneckerSums], Complex[AnyArray, "users symbols symbols"]]:
    """The same as Kronecker products, which takes no kernel."""
    (Q, d), desired = air.frame.amplitude.shape, []
    others = np.zeros((Q, d, d), complex)
    for sender in set_up.track(range(Q), "the prior", "user"):
        paths, frame = of_user((prior, air.frame), sender)
        for receiver, nodes in enumerate(air.waveform.kronecker_sums(sender, paths)):
            if receiver == sender:
                desired.append(nodes)
            else:
                others[receiver] += nodes.covariance(nodes.split_diagonal(frame.amplitude**2))
                others[receiver] += covariance_of(nodes.times(frame.pilots))
    return desired, others


def compute_others(
    air: AirInterface, prior: Paths, set_up: SetUp
) -> Complex[AnyArray, "users symbols symbols"]:
    """The mean covariance of the other users, at 0 dB."""
    if air.waveform.is_separable:
        return _kronecker_nodes(air, prior, set_up)[1]
    return _dense_nodes(air, prior, set_up, keep_desired=False).others


def compute_modes(
    air: AirInterface, prior: Paths, set_up: SetUp
) -> tuple[
    Complex[np.ndarray, "users nodes modes"], Modes, Complex[AnyArray, "users symbols symbols"]
]:
    """The nodes' shares in each user's modes, those modes, and the other users' covariance."""
    amplitude = np.asarray(air.frame.amplitude)
    users: list[tuple[Mixes, Modes]]
    if air.waveform.is_separable:
        sums, others = _kronecker_nodes(air, prior, set_up)
        users = list(map(KroneckerModes.of, sums, amplitude))
    else:
        matrices, others = _dense_nodes(air, prior, set_up, keep_desired=True)
        data = max(size.data for size in air.frame.sizes())
        users = list(map(DenseModes.of, matrices, amplitude[:, :data]))
    mixes, modes = jax.tree.map(lambda *arrays: stack_padded(arrays), *users)
    return mixes, modes, others


def trace_nodes(air: AirInterface, prior: Paths) -> NodeMatrices:
    """The dense matrices, as a pure JAX function."""
    desired, others = lax.map(lambda paths: _one_node(paths, air), split_nodes(prior))
    return NodeMatrices(desired.swapaxes(0, 1), others.sum(0))
