"""The rates of any waveform, from its dense matrices, as they are defined."""

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from otfsjax._base.types import AnyArray
from otfsjax._channel.paths import Paths
from otfsjax._efficiency.receivers import Nats, one_tap_nats, optimal_nats, successive_nats
from otfsjax._linalg.factors import identity_plus, whitener
from otfsjax._linalg.parts import gram
from otfsjax._linalg.precision import in_precision
from otfsjax._linalg.products import adjoint, product, row_of, squared
from otfsjax._linalg.strategy import each
from otfsjax._uplink.cells import CellStatistics
from otfsjax._uplink.registry import waveform_of
from otfsjax._uplink.tf_waveform import TFWaveform
from otfsjax._uplink.uplink import Uplink
from otfsjax._uplink.waveform import Matrices, Rho, User, Waveform, from_all_senders

Heard = Complex[Array, "received senders symbols"]
Own = Complex[Array, "received symbols"]
Covariance = Complex[Array, "received received"]
Amplitude = Float[AnyArray, "users symbols"]


def _optimal(own: Own, others: Covariance, rho: Rho) -> Float[Array, " snrs"]:
    return optimal_nats(jnp.stack([others + gram(own), others])[:, None, None], rho)


def _lmmse(own: Own, others: Covariance, rho: Rho) -> Float[Array, " snrs"]:
    def at_snr(snr: Float[Array, ""]) -> Float[Array, ""]:
        against_others, _ = whitener(identity_plus(snr, others))
        white = product("ij,jd->id", against_others, own)
        error_root, _ = whitener(identity_plus(snr, gram(adjoint(white))))
        return -jnp.log(squared(error_root).sum(0)).sum()

    return each(at_snr, rho)


def _one_tap(own: Own, others: Covariance, rho: Rho) -> Float[Array, " snrs"]:
    antennas = len(own) // own.shape[1]
    return one_tap_nats(CellStatistics.of_matrices(own, others + gram(own), antennas), rho)


_ON_ITS_OWN = {"optimal": _optimal, "lmmse": _lmmse, "one_tap": _one_tap}


def _joint(
    uplink: Uplink, paths: Paths, amplitude: Amplitude, rho: Rho
) -> Float[Array, "users snrs"]:
    """With the last user's symbols first, one factor of I + H^H H holds every user's rate."""
    Q, d = amplitude.shape
    arriving = in_precision(TFWaveform.of(uplink), rho.dtype).arriving(paths)
    last_first = jnp.flip(arriving * amplitude[:, None, None, None], 0)
    H = jnp.moveaxis(last_first, 0, -2).reshape(-1, Q * d)
    by_symbol = successive_nats(gram(adjoint(H)), rho)
    return jnp.flip(by_symbol.reshape(-1, Q, d).sum(-1).T, 0)


def _heard(waveform: Waveform, matrices: Matrices, amplitude: Amplitude, user: User) -> Heard:
    """What a receiver gets of every symbol, once its noise is white."""
    Q, d = amplitude.shape
    heard = from_all_senders(matrices, user, Q) * amplitude[None, None]
    if not waveform.has_white_noise:
        against_noise, _ = whitener(waveform.noise_covariance(user))
        heard = product("ij,ajqd->aiqd", against_noise, heard)
    return heard.reshape(-1, Q, d)


def nats_on_matrices(
    uplink: Uplink, receiver: str, paths: Paths, amplitude: Amplitude, rho: Rho
) -> Nats:
    waveform = in_precision(waveform_of(uplink), rho.dtype)
    matrices = waveform.matrices(paths)
    users = jnp.arange(len(amplitude))

    def power(heard: Heard, user: User) -> Float[Array, " senders"]:
        antennas = len(heard) // heard.shape[-1]
        symbols = row_of(waveform.present, user).sum(dtype=rho.dtype)
        return squared(heard).sum((0, 2)) / (antennas * symbols)

    def one_receiver(user: User) -> Nats:
        heard = _heard(waveform, matrices, amplitude, user)
        others = jnp.where((users == user)[None, :, None], 0, heard).reshape(len(heard), -1)
        return Nats(_ON_ITS_OWN[receiver](heard[:, user], gram(others), rho), power(heard, user))

    if receiver != "joint":
        return each(one_receiver, users)
    powers = each(lambda user: power(_heard(waveform, matrices, amplitude, user), user), users)
    return Nats(_joint(uplink, paths, amplitude, rho), powers)
