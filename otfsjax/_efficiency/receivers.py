"""Each receiver's rate in nats a frame, with S the user's own covariance and K the others'.

optimal   log det(I + rho (S + K)) - log det(I + rho K)
lmmse     -sum over symbols of log(1 - rho h^H (I + rho (S + K))^-1 h)
one_tap   sum over cells of log(1 + rho |H_ii|^2 / (1 + rho ((S + K)_ii - |H_ii|^2)))
joint     as optimal, on the whole grid, with K from the users not yet decoded

This file has what the routes on bands and on matrices share.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from otfsjax._linalg.determinants import log_determinants
from otfsjax._linalg.factors import identity_plus, log_pivots
from otfsjax._linalg.products import abs2
from otfsjax._linalg.strategy import each
from otfsjax._uplink.cells import CellStatistics
from otfsjax._uplink.waveform import Rho


class Nats(NamedTuple):
    nats: Float[Array, "*users snrs"]  # in a frame
    power: Float[Array, "*users senders"]  # energy in a kept cell over the noise, at 0 dB


def optimal_nats(
    pairs: Complex[Array, "*users 2 steps window block block"], rho: Rho
) -> Float[Array, "*users snrs"]:
    """The optimal receiver's rate, from the bands S + K and K."""
    logs = log_determinants(pairs.reshape(-1, *pairs.shape[-4:]), rho)
    return (logs[::2] - logs[1::2]).reshape(*pairs.shape[:-5], -1)


def one_tap_nats(cells: CellStatistics, rho: Rho) -> Float[Array, " snrs"]:
    """The one-tap rate. MMSE combines a cell's antennas, against all but the cell's own taps."""
    taps, covariance = cells
    rest = covariance - taps[:, :, None] * taps[:, None].conj()
    if taps.shape[1] > 1:
        return optimal_nats(jnp.stack([covariance, rest])[:, :, None], rho)
    snr = rho[:, None]
    return jnp.log1p(snr * abs2(taps).T / (1 + snr * rest[..., 0].real.T)).sum(1)


def successive_nats(
    inner_products: Complex[Array, "symbols symbols"], rho: Rho
) -> Float[Array, "snrs symbols"]:
    """Each symbol's rate while it faces only the symbols before it, from H^H H."""
    return each(lambda snr: log_pivots(identity_plus(snr, inner_products)), rho)
