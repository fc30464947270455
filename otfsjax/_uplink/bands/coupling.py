"""The ``Response`` in the domain of a scheme's map: each path is a weight times one matrix.

Over slots and subcarriers, the weight is the ramp and the matrix is T. A map over delay bins takes
a DFT of T on both sides, and one over Doppler bins a DFT of the ramp.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from otfsjax._linalg.parts import parts_of
from otfsjax._linalg.products import product, take
from otfsjax._linalg.toeplitz import Columns, Toeplitz, toeplitz_columns
from otfsjax._schemes.patterns import Domain, time_patterns
from otfsjax._uplink.bands.layout import Layout
from otfsjax._uplink.response import Response


class Coupling(NamedTuple):
    gain: Complex[Array, "users paths antennas"]  # a further factor of the weights
    weights: Complex[Array, "users *steps paths"]  # a dense step has (own rows, N) for the steps
    # For each lag: the real parts of all paths' matrices, and then their imaginary parts.
    matrices: tuple[Float[Array, "users 2*paths own_columns columns"], ...]


def _between_columns(
    layout: Layout, response: Response, over_delay: bool
) -> Float[Array, "users 2 lags paths own_columns M"]:
    """How each of a user's columns of the map reaches every column."""

    def one_user(subcarriers: Toeplitz, columns: Columns) -> Float[Array, "2 lags paths columns M"]:
        if over_delay:
            return subcarriers.fourier_columns(columns)
        return parts_of(subcarriers.columns(columns))

    return jax.vmap(one_user)(response.subcarriers, layout.columns)


def _doppler_leakage(ramp: Complex[Array, "users N paths"]) -> Complex[Array, "users 2*N-1 paths"]:
    """How much of Doppler bin k' reaches bin k, as taps over k' - k."""
    N = ramp.shape[1]
    waves = time_patterns(N, doppler=True)[np.arange(1 - N, N) % N] / np.sqrt(N)
    return product("kn,qnp->qkp", waves.astype(ramp.dtype), ramp)


def _over_slots(layout: Layout, response: Response, over_delay: bool) -> Coupling:
    parts = _between_columns(layout, response, over_delay)
    Q, _, lags, _, own_columns, M = parts.shape
    by_lag = [parts[:, :, lag].reshape(Q, -1, own_columns, M) for lag in range(lags)]
    return Coupling(response.gain, response.ramp, tuple(by_lag))


def _over_subcarriers(layout: Layout, response: Response) -> Coupling:
    """For a pulse that mixes no subcarriers: T is diagonal, and the columns are Doppler bins."""
    diagonal = jax.vmap(Toeplitz.diagonals)(response.subcarriers)[:, 0]
    taps = _doppler_leakage(response.ramp).mT
    leakage = jax.vmap(toeplitz_columns)(taps, jnp.asarray(layout.columns))
    matrices = jnp.concatenate([leakage.real, leakage.imag], 1)
    return Coupling(response.gain, diagonal.mT, (matrices,))


def _in_one_step(layout: Layout, response: Response, over_delay: bool) -> Coupling:
    """Over Doppler bins, each lag of a path counts as a path of its own."""
    parts = _between_columns(layout, response, over_delay)
    Q, _, lags, _, own_columns, M = parts.shape
    N = response.ramp.shape[1]
    offsets = layout.rows[:, :, None] - np.arange(N) + N - 1
    leakage = jax.vmap(take)(_doppler_leakage(response.ramp), offsets)
    # Arriving one slot late turns each Doppler bin by a phase of its own.
    one_slot_late = np.exp(-2j * np.pi * layout.rows / N).astype(leakage.dtype)[..., None, None]
    by_lag = [leakage * one_slot_late if lag else leakage for lag in range(lags)]
    gain = jnp.tile(response.gain, (1, lags, 1))
    return Coupling(gain, jnp.concatenate(by_lag, -1), (parts.reshape(Q, -1, own_columns, M),))


def coupling_of(layout: Layout, response: Response, domain: Domain) -> Coupling:
    if layout.chain.order == "slots":
        return _over_slots(layout, response, domain.delay)
    if layout.chain.order == "subcarriers":
        return _over_subcarriers(layout, response)
    return _in_one_step(layout, response, domain.delay)
