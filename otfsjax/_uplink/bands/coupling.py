"""The ``Response`` in the domain of a scheme's map: each path is a weight times one matrix.

Over slots and subcarriers, the weights are the response's and the matrix is T. A map over delay
bins takes a DFT of T on both sides, and one over Doppler bins a DFT of the weights.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Integer

from otfsjax._base.types import AnyArray
from otfsjax._linalg.parts import parts_of
from otfsjax._linalg.products import product, take
from otfsjax._linalg.strategy import each
from otfsjax._linalg.toeplitz import Columns, Toeplitz, toeplitz_columns
from otfsjax._schemes.patterns import Domain, time_patterns
from otfsjax._uplink.bands.layout import Layout
from otfsjax._uplink.response import Response


class Coupling(NamedTuple):
    """One of the two differs from antenna to antenna. The other has a single entry for all."""

    weights: Complex[Array, " users #antennas *steps paths"]  # a dense step has (own rows, N)
    # For each lag: the real parts of all paths' matrices, and then their imaginary parts.
    matrices: tuple[Float[Array, " users #antennas 2*paths own_columns columns"], ...]

    @property
    def antennas(self) -> int:
        return max(self.weights.shape[1], self.matrices[0].shape[1])

    def at_antenna(self, antenna: Integer[AnyArray, ""]) -> "Coupling":
        """The coupling without its axis of antennas."""
        return jax.tree.map(lambda a: take(a, antenna, 1) if a.shape[1] > 1 else a[:, 0], self)


def _between_columns(
    subcarriers: Toeplitz, columns: Columns, over_delay: bool
) -> Float[Array, "2 lags paths own_columns M"]:
    """How each of one user's columns of the map reaches every column."""
    if over_delay:
        return subcarriers.fourier_columns(columns)
    return parts_of(subcarriers.columns(columns))


def _doppler_leakage(response: Response) -> Complex[Array, "users antennas offsets paths"]:
    """How much of Doppler bin k' reaches bin k, as taps over k' - k."""
    N = response.weights.shape[2]
    waves = time_patterns(N, doppler=True)[np.arange(1 - N, N) % N] / np.sqrt(N)
    return product("kn,qanp->qakp", waves.astype(response.weights.dtype), response.weights)


def _over_slots(layout: Layout, response: Response, over_delay: bool) -> Coupling:
    def by_lag(user: tuple[Toeplitz, Columns]) -> tuple[Float[Array, "1 _ own_columns M"], ...]:
        parts = _between_columns(*user, over_delay)
        _, lags, paths, own_columns, M = parts.shape
        return tuple(parts[:, lag].reshape(1, 2 * paths, own_columns, M) for lag in range(lags))

    # On a wide grid, all users' transforms at once would overflow the cache.
    matrices = each(by_lag, (response.subcarriers, layout.columns))
    return Coupling(response.weights, matrices)


def _over_subcarriers(layout: Layout, response: Response) -> Coupling:
    """The coupling of Doppler bins under a pulse that mixes no subcarriers, so T is diagonal."""
    diagonal = jax.vmap(Toeplitz.diagonals)(response.subcarriers)[:, 0]
    taps = _doppler_leakage(response).mT
    leakage = jax.vmap(toeplitz_columns)(taps, jnp.asarray(layout.columns))
    matrices = jnp.concatenate([leakage.real, leakage.imag], 2)
    return Coupling(diagonal.mT[:, None], (matrices,))


def _in_one_step(layout: Layout, response: Response, over_delay: bool) -> Coupling:
    """The coupling of a map over Doppler bins, where each lag counts as a separate path."""
    one_user = partial(_between_columns, over_delay=over_delay)
    parts = jax.vmap(one_user)(response.subcarriers, layout.columns)
    Q, _, lags, _, own_columns, M = parts.shape
    N = response.weights.shape[2]
    offsets = layout.rows[:, :, None] - np.arange(N) + N - 1
    leakage = jax.vmap(partial(take, axis=1))(_doppler_leakage(response), offsets)
    # Arriving one slot late turns each Doppler bin by a phase of its own.
    one_slot_late = np.exp(-2j * np.pi * layout.rows / N).astype(leakage.dtype)
    one_slot_late = one_slot_late[:, None, :, None, None]
    by_lag = [leakage * one_slot_late if lag else leakage for lag in range(lags)]
    return Coupling(jnp.concatenate(by_lag, -1), (parts.reshape(Q, 1, -1, own_columns, M),))


def coupling_of(layout: Layout, response: Response, domain: Domain) -> Coupling:
    if layout.chain.order == "slots":
        return _over_slots(layout, response, domain.delay)
    if layout.chain.order == "subcarriers":
        return _over_subcarriers(layout, response)
    return _in_one_step(layout, response, domain.delay)
