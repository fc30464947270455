"""The linear MMSE channel estimate, whose matrices are the same in every frame.

The receiver takes H = sum of g_b B_b over the prior's paths, with unit Gaussian gains g. With p the
pilots, F = [B_b p], and D the mean covariance of the user's own data and of the other users,

    g_hat = sqrt(rho) P F^H (I + rho D)^-1 y,  with the error covariance
    P = (I + rho F^H (I + rho D)^-1 F)^-1.

Each antenna is estimated on its own.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg

from otfsjax._channel.paths import Paths
from otfsjax._engine.runner import Batch, Runner
from otfsjax._linalg.dense import gram, product
from otfsjax._schemes.base import padded
from otfsjax._transmitter.frame import Frame
from otfsjax._uplink.modems import Patterns
from otfsjax._uplink.response import System

NEGLIGIBLE_POWER = 1e-13  # of a mode of the channel, relative to the strongest
NODES_PER_BATCH = 2


class Estimator(NamedTuple):
    """Each field starts with an axis over the users."""

    modes: Any  # (modes, d, d): the B_b, made orthogonal
    filters: Any  # (SNRs, modes, d): from y to the modes' gains
    noise: Any  # (SNRs, d, d): the covariance of noise, estimation error and other users
    error: Any  # (SNRs,): the mean of |H_hat - H|^2 that it predicts
    power: Any  # the mean of |H|^2


def _one_node(system: System, paths: Paths, constants: tuple[Patterns, Frame]) -> Any:
    """For one path of each user: every user's own matrix, and the covariance of the others."""
    patterns, frame = constants
    matrix, users = patterns.matrices(system, paths), jnp.arange(system.scheme.Q)

    def one_user(user: jax.Array) -> tuple[jax.Array, jax.Array]:
        row = jax.vmap(matrix, (None, 0))(user, users)[:, 0]
        pilots = product("rid,rd->ri", row, frame.pilots)[..., None]
        sent = jnp.concatenate([row * frame.amplitude[:, None], pilots], -1)
        others = jnp.where((users == user)[:, None, None], 0, sent)
        return row[user], gram(others.swapaxes(0, 1).reshape(row.shape[1], -1))

    return jax.lax.map(one_user, users)


def _modes(matrices: np.ndarray) -> np.ndarray:
    """Fewer matrices that give the same distribution: close paths are nearly alike."""
    flat = matrices.reshape(len(matrices), -1)
    powers, mixes = np.linalg.eigh(flat @ flat.conj().T)
    kept = mixes[:, powers >= NEGLIGIBLE_POWER * powers[-1]]
    return (kept.conj().T @ flat).reshape(-1, *matrices.shape[1:])


def _covariance(columns: np.ndarray) -> np.ndarray:
    """Of (modes, d, columns), summed over the first and last axes."""
    flat = columns.swapaxes(0, 1).reshape(columns.shape[1], -1)
    return flat @ flat.conj().T


def _one_user(
    matrices: np.ndarray, others: np.ndarray, frame: Frame, rho: np.ndarray
) -> tuple[np.ndarray, ...]:
    modes = _modes(matrices)
    known, data = modes @ frame.pilots, modes[..., frame.data] * frame.amplitude[frame.data]
    sent, powers = np.concatenate([data, known[..., None]], -1), (abs(modes) ** 2).sum((1, 2))
    spread, turn = np.linalg.eigh(_covariance(data) + others)
    filters, noise, error = [], [], []
    for snr in rho:
        whitener = turn.conj().T / np.sqrt(1 + snr * np.maximum(spread, 0))[:, None]
        seen = np.sqrt(snr) * whitener @ known.T
        # The triangle of a QR is the Cholesky factor of I + F^H F, without squaring F.
        basis, triangle = np.linalg.qr(np.concatenate([seen, np.eye(len(modes))]))
        root = scipy.linalg.solve_triangular(triangle, np.eye(len(modes)))
        filters.append(root @ basis[: len(seen)].conj().T @ whitener)
        missed = _covariance(np.tensordot(root.T, sent, 1))
        noise.append(np.eye(len(others)) + snr * (missed + others))
        error.append(powers @ (abs(root) ** 2).sum(1))
    return modes, np.array(filters), np.array(noise), np.array(error), powers.sum()


def estimator_of(
    system: System, patterns: Patterns, frame: Frame, prior: Paths, rho: np.ndarray, runner: Runner
) -> Estimator:
    """In float64. The ``runner`` should be a spare one."""
    runner.batch = min(runner.batch, NODES_PER_BATCH)
    constants, (Q, d) = runner.share((patterns, frame)), frame.order.shape
    own, others = np.empty((Q, prior.gain.shape[1], d, d), complex), np.zeros((Q, d, d), complex)

    def sample(batch: Batch) -> Any:
        nodes = Paths(*(np.take(f.T, batch.indices, 0, mode="wrap")[..., None] for f in prior))
        return batch.map(_one_node, (system,), nodes, constants)

    with runner.working():
        done = 0
        for count, (matrices, covariances) in runner.stream(sample, 0, own.shape[1]):
            own[:, done : done + count], done = matrices.swapaxes(0, 1), done + count
            for covariance in covariances:  # in turn, so that no sum depends on the batches
                others += covariance
        users = [_one_user(own[q], others[q], Frame(*(f[q] for f in frame)), rho) for q in range(Q)]
    modes, filters, *rest = zip(*users, strict=True)
    return Estimator(
        np.moveaxis(padded([np.moveaxis(some, 0, -1) for some in modes]), -1, 1),
        padded([some.mT for some in filters]).mT,
        *map(np.array, rest),
    )
