"""The rates of any waveform, from its dense matrices, as they are defined."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from otfsjax._base.types import AnyArray
from otfsjax._channel.taps import AnyPaths, DelayTaps
from otfsjax._efficiency.receivers import Nats, one_tap_nats, optimal_nats, successive_nats
from otfsjax._linalg.factors import identity_plus, whitener
from otfsjax._linalg.parts import gram, packed_gram, parts_of, unpack
from otfsjax._linalg.precision import in_precision
from otfsjax._linalg.products import abs2, adjoint, product
from otfsjax._linalg.strategy import each
from otfsjax._uplink.cells import CellStatistics
from otfsjax._uplink.registry import waveform_of
from otfsjax._uplink.tf_waveform import TFWaveform
from otfsjax._uplink.uplink import Uplink
from otfsjax._uplink.waveform import Matrices, Rho, User, Waveform, from_all_senders

BySender = Complex[Array, "senders received symbols"]
Covariance = Complex[Array, "received received"]
Amplitude = Float[AnyArray, "users symbols"]


class _AtReceiver(NamedTuple):
    """The desired user's matrix and the covariances at one receiver, once its noise is white."""

    own: Complex[Array, "received symbols"]
    everyone: Covariance
    others: Covariance
    energy: Float[Array, " senders"]

    @classmethod
    def of(cls, arriving: BySender, user: User) -> "_AtReceiver":
        # A Gram matrix for each sender stays in the cache, where one for all would not.
        by_sender = packed_gram(jax.vmap(parts_of)(arriving.mT))
        is_other = (jnp.arange(len(arriving)) != user)[:, None, None]
        others = jnp.where(is_other, by_sender, 0).sum(0)
        energy = jnp.trace(by_sender, axis1=1, axis2=2)
        return cls(arriving[user], unpack(others + by_sender[user]), unpack(others), energy)


def _optimal(at_receiver: _AtReceiver, rho: Rho) -> Float[Array, " snrs"]:
    return optimal_nats(jnp.stack([at_receiver.everyone, at_receiver.others])[:, None, None], rho)


def _lmmse(at_receiver: _AtReceiver, rho: Rho) -> Float[Array, " snrs"]:
    def at_snr(snr: Float[Array, ""]) -> Float[Array, ""]:
        against_others, _ = whitener(identity_plus(snr, at_receiver.others))
        white = product("ij,jd->id", against_others, at_receiver.own)
        error_root, _ = whitener(identity_plus(snr, gram(adjoint(white))))
        return -jnp.log(abs2(error_root).sum(0)).sum()

    return each(at_snr, rho)


def _one_tap(at_receiver: _AtReceiver, rho: Rho) -> Float[Array, " snrs"]:
    received, symbols = at_receiver.own.shape
    cells = CellStatistics.of_matrices(at_receiver.own, at_receiver.everyone, received // symbols)
    return one_tap_nats(cells, rho)


_SINGLE_USER = {"optimal": _optimal, "lmmse": _lmmse, "one_tap": _one_tap}


def _joint(
    uplink: Uplink, paths: AnyPaths, amplitude: Amplitude, rho: Rho
) -> Float[Array, "users snrs"]:
    """Successive decoding. With the last user first, one factor of I + H^H H holds every rate."""
    Q, d = amplitude.shape
    arriving = in_precision(TFWaveform.of(uplink), rho.dtype).symbol_responses(paths)
    last_first = jnp.flip(arriving * amplitude[:, None, None, None], 0)
    H = jnp.moveaxis(last_first, 0, -2).reshape(-1, Q * d)
    by_symbol = successive_nats(gram(adjoint(H)), rho)
    return jnp.flip(by_symbol.reshape(-1, Q, d).sum(-1).T, 0)


def _whitened_matrices(
    waveform: Waveform, matrices: Matrices, amplitude: Amplitude, user: User
) -> BySender:
    """The matrices from every sender to one receiver, once its noise is white."""
    Q, d = amplitude.shape
    arriving = jnp.moveaxis(from_all_senders(matrices, user, Q), 2, 0) * amplitude[:, None, None]
    if not waveform.has_white_noise:
        against_noise, _ = whitener(waveform.noise_covariance(user))
        arriving = product("ij,qajd->qaid", against_noise, arriving)
    return arriving.reshape(Q, -1, d)


def _ignores_rotations(uplink: Uplink, waveform: Waveform) -> bool:
    """Whether a log-determinant is the same in any orthonormal bases of the users' symbols."""
    scheme, grid, _ = uplink
    is_even = all((scheme._symbol_power(grid, user) == 1).all() for user in range(scheme.Q))
    return is_even and waveform.has_white_noise


def nats_on_matrices(
    uplink: Uplink, receiver: str, paths: AnyPaths, amplitude: Amplitude, rho: Rho
) -> Nats:
    waveform = in_precision(waveform_of(uplink), rho.dtype)
    is_rotated = receiver == "optimal" and _ignores_rotations(uplink, waveform)
    matrices = (waveform.rotated_matrices if is_rotated else waveform.matrices)(paths)
    users = jnp.arange(len(amplitude))
    antennas = DelayTaps.of_paths(paths).gain.shape[-1]
    kept = antennas * jnp.asarray(waveform.present).sum(1, dtype=rho.dtype)

    def one_receiver(user: User) -> Nats:
        at_receiver = _AtReceiver.of(_whitened_matrices(waveform, matrices, amplitude, user), user)
        return Nats(_SINGLE_USER[receiver](at_receiver, rho), at_receiver.energy / kept[user])

    def power(user: User) -> Float[Array, " senders"]:
        arriving = _whitened_matrices(waveform, matrices, amplitude, user)
        return abs2(arriving).sum((1, 2)) / kept[user]

    if receiver == "joint":
        return Nats(_joint(uplink, paths, amplitude, rho), each(power, users))
    return each(one_receiver, users)
