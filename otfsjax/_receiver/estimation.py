"""The linear MMSE channel estimate, whose matrices are the same in every frame.

The receiver takes H = sum of g_b B_b over the prior's fixed paths, its *nodes*, with unit Gaussian
gains g. With p the pilots, F = [B_b p], W the noise's covariance, and D the mean covariance of the
user's own data and of the other users,

    g_hat = sqrt(rho) E F^H (W + rho D)^-1 y,  with the error covariance
    E = (I + rho F^H (W + rho D)^-1 F)^-1.

Each antenna is estimated on its own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax import lax
from jax.tree_util import register_dataclass
from jaxtyping import Complex, Float

from otfsjax._base.padding import stack_padded
from otfsjax._base.types import AnyArray
from otfsjax._channel.paths import Paths
from otfsjax._engine.kernels import numerics
from otfsjax._engine.progress import progress_bar
from otfsjax._engine.runner import Batch, Runner
from otfsjax._linalg.parts import gram
from otfsjax._linalg.products import abs2, product
from otfsjax._receiver.base import AirInterface, Diagnosis, Received, SnrIndex
from otfsjax._receiver.csi import Csi, Knowledge, at_each_antenna
from otfsjax._scenario.draws import pick_draws
from otfsjax._transmitter.frame import Frame
from otfsjax._uplink.waveform import Matrices, User, from_all_senders

NEGLIGIBLE_POWER = 1e-13  # of a mode of the channel, relative to the strongest
NODES_PER_BATCH = 2
SLABS = 16

Covariance = Complex[np.ndarray, "symbols symbols"]


@register_dataclass
@dataclass(frozen=True)
class LinearEstimator(Csi):
    modes: Complex[AnyArray, "*users modes symbols symbols"]  # the B_b, made orthogonal
    filters: Complex[AnyArray, "*users snrs modes symbols"]  # from y to the modes' gains
    # The covariance of the noise, the estimate's error and the other users.
    noise: Complex[AnyArray, "*users snrs symbols symbols"]
    error: Float[AnyArray, "*users snrs"]  # the mean of |H_hat - H|^2 that it predicts
    power: Float[AnyArray, "*users"]  # the mean of |H|^2

    def for_user(
        self, air: AirInterface, truth: Matrices, user: User, received: Received
    ) -> Callable[[SnrIndex], Knowledge]:
        _, antennas, d = received.shape
        true = truth(user, user).reshape(-1, d)
        power = abs2(true).sum()
        # The modes are large, so one product serves all SNRs.
        gains = product("sbi,sai->sab", self.filters[user], received)
        estimates = product("sab,bij->saij", gains, self.modes[user]).reshape(-1, *true.shape)

        def at_snr(snr: SnrIndex) -> Knowledge:
            H = estimates[snr]
            noise = at_each_antenna(jnp.asarray(self.noise)[user, snr], antennas)
            return Knowledge(H, noise, Diagnosis(missed=abs2(H - true).sum(), power=power))

        return at_snr


class _Node(NamedTuple):
    """For one path of each user's prior."""

    own: Complex[AnyArray, "*users symbols symbols"]  # each user's matrix
    others: Complex[AnyArray, "*users symbols symbols"]  # the covariance of the other users


def _one_node(paths: Paths, air: AirInterface) -> _Node:
    matrices = air.waveform.matrices(paths)
    Q, d = air.frame.amplitude.shape

    def one_receiver(user: User) -> _Node:
        heard = from_all_senders(matrices, user, Q)[0]  # the prior has one antenna
        pilots = product("ird,rd->ir", heard, air.frame.pilots)
        columns = jnp.concatenate([heard * air.frame.amplitude[None], pilots[..., None]], -1)
        others = jnp.where((jnp.arange(Q) == user)[None, :, None], 0, columns)
        return _Node(heard[:, user], gram(others.reshape(d, -1)))

    return lax.map(one_receiver, jnp.arange(Q))


def _all_nodes(
    air: AirInterface, prior: Paths, runner: Runner, progress: bool | None
) -> tuple[
    Complex[np.ndarray, "users nodes symbols symbols"], Complex[np.ndarray, "users symbols symbols"]
]:
    """Each user's matrix for each node, and the other users' covariance summed over the nodes."""
    Q, d = air.frame.amplitude.shape
    nodes = Paths(*(field.T[..., None] for field in prior))  # as draws of one path each
    shared = runner.share(air)

    def sample(batch: Batch) -> _Node:
        return batch.map(_one_node, (), pick_draws(nodes, batch), shared)

    own = np.empty((Q, len(nodes.gain), d, d), complex)
    others = np.zeros((Q, d, d), complex)
    done = 0
    with progress_bar(len(nodes.gain), "Set-up: the prior", "path", progress) as bar:
        for count, found in runner.stream(sample, 0, len(nodes.gain)):
            own[:, done : done + count] = found.own.swapaxes(0, 1)
            done += count
            for covariance in found.others:  # in turn, so that no sum depends on the batches
                others += covariance
            bar.update(count)
    return own, others


def _slabs(
    matrices: Complex[np.ndarray, "stack symbols symbols"],
) -> list[Complex[np.ndarray, "stack _ symbols"]]:
    """Views of a few rows of each. The matrices can take gigabytes, so no step copies them all."""
    return np.array_split(matrices, min(SLABS, matrices.shape[1]), axis=1)


def _modes(
    matrices: Complex[np.ndarray, "nodes symbols symbols"],
) -> Complex[np.ndarray, "modes symbols symbols"]:
    """Fewer matrices that give the same distribution, written over the first of these.

    Close paths are nearly alike.
    """
    flat_slabs = (slab.reshape(len(slab), -1) for slab in _slabs(matrices))
    powers, mixes = np.linalg.eigh(sum(flat @ flat.conj().T for flat in flat_slabs))
    kept = mixes[:, powers >= NEGLIGIBLE_POWER * powers[-1]].conj().T
    for slab in _slabs(matrices):
        slab[: len(kept)] = np.tensordot(kept, slab, 1)
    return matrices[: len(kept)]


def _covariance(rows: Complex[np.ndarray, "*stack symbols"]) -> Covariance:
    """Of the sum of these vectors, each with a random gain of unit power."""
    flat = rows.reshape(-1, rows.shape[-1])
    return flat.T @ flat.conj()


def _data_covariance(
    modes: Complex[np.ndarray, "modes symbols symbols"],
    frame: Frame,
    mixes: Complex[np.ndarray, "modes modes"] | None = None,
) -> Covariance:
    """Of the data, as it arrives through the modes or through these mixes of them."""
    total = np.zeros(modes.shape[1:], complex)
    data = np.flatnonzero(frame.is_data)
    for symbols in np.array_split(data, min(SLABS, len(data))):
        arriving = modes.mT[:, symbols] * frame.amplitude[symbols, None]
        total += _covariance(arriving if mixes is None else np.tensordot(mixes, arriving, 1))
    return total


def linear_mmse(
    F: Complex[np.ndarray, "received modes"],
) -> tuple[Complex[np.ndarray, "modes modes"], Complex[np.ndarray, "modes received"]]:
    """For y = F g plus white noise: a root of the error's covariance, and the filter to g."""
    identity = np.eye(F.shape[1])
    # The triangle of a QR is the Cholesky factor of E^-1, and squares nothing.
    orthonormal, triangle = np.linalg.qr(np.concatenate([F, identity]))
    error_root = scipy.linalg.solve_triangular(triangle, identity)
    return error_root, error_root @ orthonormal[: len(F)].conj().T


def _one_user(
    modes: Complex[np.ndarray, "modes symbols symbols"],
    others: Covariance,
    noise: Covariance,
    frame: Frame,
    rho: Float[np.ndarray, " snrs"],
    count_step: Callable[[], object],
) -> LinearEstimator:
    """It takes one step for what all SNRs share, and one for each."""
    pilots = modes @ frame.pilots
    powers = np.array([np.vdot(mode, mode).real for mode in modes])
    # In this basis W is the identity and D is diagonal, which serves every SNR.
    spread, basis = scipy.linalg.eigh(_data_covariance(modes, frame) + others, noise)
    count_step()

    filters, unexplained, errors = [], [], []
    for snr in rho:
        whitening = basis.conj().T / np.sqrt(1 + snr * np.maximum(spread, 0))[:, None]
        white_F = np.sqrt(snr) * whitening @ pilots.T
        error_root, white_filter = linear_mmse(white_F)
        filters.append(white_filter @ whitening)
        of_error = _data_covariance(modes, frame, error_root.T) + _covariance(error_root.T @ pilots)
        unexplained.append(noise + snr * (of_error + others))
        errors.append(powers @ (abs(error_root) ** 2).sum(1))
        count_step()
    return LinearEstimator(
        modes, np.array(filters), np.array(unexplained), np.array(errors), np.array(powers.sum())
    )


def others_covariance(
    air: AirInterface, prior: Paths, runner: Runner, progress: bool | None
) -> Complex[np.ndarray, "users symbols symbols"]:
    """At each receiver, the mean covariance of the other users at 0 dB."""
    runner.batch = min(runner.batch, NODES_PER_BATCH)
    with runner.working():
        _, others = _all_nodes(air, prior, runner, progress)
    return others


def linear_estimator(
    air: AirInterface, prior: Paths, runner: Runner, progress: bool | None
) -> LinearEstimator:
    """In float64."""
    runner.batch = min(runner.batch, NODES_PER_BATCH)
    users, rho = [], np.asarray(air.rho)
    with runner.working():
        own, others = _all_nodes(air, prior, runner, progress)
        steps = len(own) * (1 + len(rho))
        with progress_bar(steps, "Set-up: the estimator", "step", progress) as bar:
            for user, matrices in enumerate(own):
                with numerics():
                    noise = np.asarray(air.waveform.noise_covariance(user))
                frame = Frame(*(field[user] for field in air.frame))
                modes = _modes(matrices)
                users.append(_one_user(modes, others[user], noise, frame, rho, bar.update))
    return LinearEstimator(
        modes=stack_padded([np.asarray(user.modes) for user in users], axis=0),
        filters=stack_padded([np.asarray(user.filters) for user in users], axis=1),
        noise=np.array([user.noise for user in users]),
        error=np.array([user.error for user in users]),
        power=np.array([user.power for user in users]),
    )
