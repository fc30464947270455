"""The ``Response`` in the domain of a scheme's map: each path is a weight times one matrix.

Over slots and subcarriers, the weight is the ramp and the matrix is T. A map over delay bins takes
a DFT of T on both sides, and one over Doppler bins a DFT of the ramp.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from otfsjax._linalg.parts import parts_of
from otfsjax._linalg.products import product, take
from otfsjax._linalg.strategy import each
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
    subcarriers: Toeplitz, columns: Columns, over_delay: bool
) -> Float[Array, "2 lags paths own_columns M"]:
    """How each of one user's columns of the map reaches every column."""
    if over_delay:
        return subcarriers.fourier_columns(columns)
    return parts_of(subcarriers.columns(columns))


def _doppler_leakage(ramp: Complex[Array, "users N paths"]) -> Complex[Array, "users 2*N-1 paths"]:
    """How much of Doppler bin k' reaches bin k, as taps over k' - k."""
    N = ramp.shape[1]
    waves = time_patterns(N, doppler=True)[np.arange(1 - N, N) % N] / np.sqrt(N)
    return product("kn,qnp->qkp", waves.astype(ramp.dtype), ramp)


def _over_slots(layout: Layout, response: Response, over_delay: bool) -> Coupling:
    def by_lag(user: tuple[Toeplitz, Columns]) -> tuple[Float[Array, "_ own_columns M"], ...]:
        parts = _between_columns(*user, over_delay)
        _, lags, paths, own_columns, M = parts.shape
        return tuple(parts[:, lag].reshape(2 * paths, own_columns, M) for lag in range(lags))

    # On a wide grid, all users' transforms at once would overflow the cache.
    matrices = each(by_lag, (response.subcarriers, layout.columns))
    return Coupling(response.gain, response.ramp, matrices)


def _over_subcarriers(layout: Layout, response: Response) -> Coupling:
    """The coupling of Doppler bins under a pulse that mixes no subcarriers, so T is diagonal."""
    diagonal = jax.vmap(Toeplitz.diagonals)(response.subcarriers)[:, 0]
    taps = _doppler_leakage(response.ramp).mT
    leakage = jax.vmap(toeplitz_columns)(taps, jnp.asarray(layout.columns))
    matrices = jnp.concatenate([leakage.real, leakage.imag], 1)
    return Coupling(response.gain, diagonal.mT, (matrices,))


def _in_one_step(layout: Layout, response: Response, over_delay: bool) -> Coupling:
    """The coupling of a map over Doppler bins, where each lag counts as a separate path."""
    one_user = partial(_between_columns, over_delay=over_delay)
    parts = jax.vmap(one_user)(response.subcarriers, layout.columns)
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
