"""The linear MMSE channel estimate of ``_receiver/estimation.py``, for any size of frame.

It takes D, the covariance of the data and the other users, as diagonal, and it reads only the
received symbols that the pilots reach.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.tree_util import register_dataclass
from jaxtyping import Array, Complex, Float, Integer

from otfsjax._base.padding import stack_padded
from otfsjax._base.types import AnyArray
from otfsjax._channel.paths import Paths
from otfsjax._channel.taps import DelayTaps
from otfsjax._engine.progress import progress_bar
from otfsjax._engine.runner import Batch, Runner
from otfsjax._linalg.products import product, row_of, take
from otfsjax._linalg.strategy import each
from otfsjax._receiver.base import AirInterface, SnrIndex
from otfsjax._receiver.estimation import NEGLIGIBLE_POWER, linear_mmse
from otfsjax._receiver.fast.trials import ReceivedPowers, received_powers
from otfsjax._receiver.path_estimator import KnownPaths, PathEstimator
from otfsjax._scenario.draws import pick_draws
from otfsjax._uplink.operators import ByAntenna
from otfsjax._uplink.waveform import User

UNREAD_SHARE = 5e-3  # of the pilots' received energy
STANDS_OUT = 0.1  # a symbol is also read if the pilots have this much of the power of the rest


@register_dataclass
@dataclass(frozen=True)
class DiagonalEstimator(PathEstimator):
    """Close nodes are nearly alike, so it works on fewer *modes*, which are mixes of them."""

    prior: DelayTaps
    read: Integer[AnyArray, "*users read"]  # the received symbols that it looks at
    weights: Float[AnyArray, "*users snrs read"]  # 1 over their noise
    responses: Complex[AnyArray, "*users read modes"]  # to the pilots, each with an energy of 1
    filters: Complex[AnyArray, "*users snrs modes modes"]  # from y's part in each to its gain
    mixes: Complex[AnyArray, "*users nodes modes"]

    def estimate(self, air: AirInterface, user: User, y: ByAntenna, snr: SnrIndex) -> KnownPaths:
        own = row_of(self, user)
        weighed = take(air.waveform.whiten(user, y), own.read, 1) * own.weights[snr][None]
        parts = product("ai,ib->ab", weighed.conj(), own.responses).conj()
        gains = product("nb,ab->na", own.mixes, product("bc,ac->ab", own.filters[snr], parts))
        gains = gains.reshape(*own.prior.doppler.shape, -1)
        return KnownPaths(replace(own.prior, gain=own.prior.gain * gains))


def _read_symbols(powers: ReceivedPowers) -> Integer[np.ndarray, "users read"]:
    """All users read as many as the one that needs most."""
    pilots, rest = map(np.asarray, powers)
    rising = np.sort(pilots, 1)
    is_spared = rising.cumsum(1) < UNREAD_SHARE * rising.sum(1, keepdims=True)
    weakest_read = np.take_along_axis(rising, is_spared.sum(1, keepdims=True), 1)
    stands_out = pilots > STANDS_OUT * np.maximum(rest, UNREAD_SHARE * weakest_read)
    is_needed = (pilots >= weakest_read) | stands_out
    return np.lexsort((-pilots, ~is_needed))[:, : is_needed.sum(1).max()]


def _one_node(
    paths: Paths, shared: tuple[AirInterface, Integer[Array, "users read"]]
) -> Complex[Array, "users read"]:
    air, read = shared

    def one_user(user: User) -> Complex[Array, " read"]:
        link = air.waveform.symbol_operator(user, row_of(DelayTaps.of_paths(paths), user))
        return take(link.apply(jnp.asarray(air.frame.pilots)[user])[0], row_of(read, user))

    return each(one_user, jnp.arange(len(read)))


def _node_responses(
    air: AirInterface,
    prior: DelayTaps,
    read: Integer[np.ndarray, "users read"],
    runner: Runner,
    progress: bool | None,
) -> Complex[np.ndarray, "users read nodes"]:
    delay = np.broadcast_to(prior.delay[..., None], prior.doppler.shape)
    by_user = [field.reshape(len(read), -1) for field in (prior.gain, delay, prior.doppler)]
    nodes = Paths(*(field.T[..., None] for field in by_user))  # as draws of one path each
    shared = runner.share((air, read))

    def sample(batch: Batch) -> Complex[AnyArray, "nodes users read"]:
        return batch.map(_one_node, (), pick_draws(nodes, batch), shared)

    batches = []
    with progress_bar(len(nodes.gain), "Set-up: the prior", "path", progress) as bar:
        for count, found in runner.stream(sample, 0, len(nodes.gain)):
            batches.append(found)
            bar.update(count)
    return np.moveaxis(np.concatenate(batches), 0, -1)


class _Modes(NamedTuple):
    responses: Complex[np.ndarray, "read modes"]
    filters: Complex[np.ndarray, "snrs modes modes"]
    mixes: Complex[np.ndarray, "nodes modes"]


def _one_user(
    F: Complex[np.ndarray, "read nodes"],
    weights: Float[np.ndarray, "snrs read"],
    rho: Float[np.ndarray, " snrs"],
) -> _Modes:
    powers, mixes = np.linalg.eigh(F.conj().T @ F)
    is_kept = powers > NEGLIGIBLE_POWER * powers[-1]
    sizes, mixes = np.sqrt(powers[is_kept]), mixes[:, is_kept]
    responses = F @ (mixes / sizes)
    filters = []
    for snr, weight in zip(rho, weights, strict=True):
        root = np.linalg.cholesky((responses.conj().T * weight) @ responses)
        _, white_filter = linear_mmse(np.sqrt(snr) * root.conj().T * sizes)
        filters.append(white_filter @ np.linalg.inv(root))
    return _Modes(responses, np.array(filters), mixes)


def diagonal_estimator(
    air: AirInterface, prior: DelayTaps, runner: Runner, progress: bool | None
) -> DiagonalEstimator:
    powers = received_powers(air, prior, runner, progress)
    read, rho = _read_symbols(powers), np.asarray(air.rho)
    rest = np.take_along_axis(np.asarray(powers.rest), read, 1)
    weights = 1 / (1 + rho[:, None] * rest[:, None])
    pairs = zip(_node_responses(air, prior, read, runner, progress), weights, strict=True)
    users = []
    with progress_bar(len(read), "Set-up: the estimator", "user", progress) as bar:
        for F, own in pairs:
            users.append(_one_user(F, own, rho))
            bar.update()
    responses, filters, mixes = zip(*users, strict=True)
    modes = max(own.shape[-1] for own in filters)
    square = [np.pad(own, ((0, 0), (0, modes - own.shape[-1]), (0, 0))) for own in filters]
    return DiagonalEstimator(
        prior, read, weights, stack_padded(responses), stack_padded(square), stack_padded(mixes)
    )
