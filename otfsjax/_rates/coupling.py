"""Each path as a weight for each step times one matrix, in the domain of a scheme's map."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from otfsjax._pulses import Response, turn
from otfsjax._rates.layout import Layout
from otfsjax._rates.linalg import each, product, take
from otfsjax._schemes.base import frequency_patterns, time_patterns


class Coupling(NamedTuple):
    """The matrices' real and imaginary parts are stacked along the path axis, because XLA
    multiplies real matrices several times faster than complex ones."""

    weights: jax.Array  # (Q, steps, P), complex. For a dense layout, (Q, a user's rows, N, P)
    parts: tuple[jax.Array, ...]  # each (Q, 2P, a user's columns, columns): now, and perhaps late


def _toeplitz(taps: jax.Array, columns: jax.Array | np.ndarray) -> jax.Array:
    """(P, columns, M) from (P, 2M - 1). Each row is a run of the reversed taps."""
    M = (taps.shape[1] + 1) // 2
    reversed_taps = taps[:, ::-1]

    def row(column: jax.Array | np.ndarray) -> jax.Array:
        return jax.lax.dynamic_slice_in_dim(reversed_taps, M - 1 - column, M, 1)

    return jax.vmap(row, out_axes=1)(columns)


def _stacked(matrices: jax.Array) -> jax.Array:
    return jnp.concatenate([matrices.real, matrices.imag], -3)


def _between_subcarriers(taps: jax.Array, tilt: jax.Array, columns: jax.Array) -> jax.Array:
    return _stacked(_toeplitz(taps, columns) * tilt[:, None])


def _between_delays(taps: jax.Array, tilt: jax.Array, columns: jax.Array) -> jax.Array:
    """A Toeplitz matrix times a wave is that wave times a moving sum of the turned taps."""
    M, real = tilt.shape[1], tilt.real.dtype
    offsets, waves = np.arange(1 - M, M), frequency_patterns(M, delay=True)
    turns = take(jnp.asarray(waves[:, offsets % M], tilt.dtype), columns)
    moving = ((offsets[:, None] + np.arange(M)) // M == 0).astype(real)
    sums = product("pck,km->pcm", _stacked(taps[:, None] * turns), moving)
    sent = jax.lax.complex(*jnp.split(sums, 2)) * tilt[:, None] * turns[:, M - 1 :]
    back = np.block([[waves.real, -waves.imag], [waves.imag, waves.real]]) * np.sqrt(M)
    heard = product("pcm,ml->pcl", jnp.concatenate([sent.real, sent.imag], -1), back.astype(real))
    return jnp.concatenate(jnp.split(heard, 2, -1))


def _doppler_leakage(ramp: jax.Array) -> jax.Array:
    """(Q, 2N - 1, P): how much of Doppler bin k' reaches bin k, as taps over k' - k."""
    N = ramp.shape[1]
    waves = time_patterns(N, doppler=True)[np.arange(1 - N, N) % N] / np.sqrt(N)
    return product("kn,qnp->qkp", waves.astype(ramp.dtype), ramp)


def couple(layout: Layout, paths: Response, delay: bool, prefix: float, batched: bool) -> Coupling:
    """``delay`` says that the map's columns are delay bins."""
    (_, N, P), M = paths.ramp.shape, paths.tilt.shape[1]
    if layout.transposed:
        leakage = jax.vmap(_toeplitz)(_doppler_leakage(paths.ramp).mT, layout.columns)
        return Coupling(paths.tilt * paths.taps[0][:, M - 1 : M], (_stacked(leakage),))
    dense, between = (
        layout.shape.order == "dense",
        _between_delays if delay else _between_subcarriers,
    )

    def one_user(user: tuple[jax.Array, jax.Array, jax.Array]) -> tuple[jax.Array, ...]:
        taps, tilt, columns = user
        both = between(taps, jnp.tile(tilt, (len(paths.taps), 1)), columns)
        if dense or len(paths.taps) == 1:
            return (both,)
        halves = both.reshape(2, 2, P, *both.shape[1:])
        now, late = (halves[:, part].reshape(2 * P, *both.shape[1:]) for part in (0, 1))
        if prefix:
            shift = turn((columns * prefix).astype(late.dtype))[:, None]
            late = _stacked(jax.lax.complex(late[:P], late[P:]) * shift)
        return now, late

    # On a CPU the loop also stops XLA from recomputing each tap's sines for every entry.
    taps = jnp.concatenate(paths.taps, -1)
    parts = each(one_user, (taps.mT, paths.tilt.mT, layout.columns), batched)
    if not dense:
        return Coupling(paths.ramp, parts)
    offsets = layout.rows[:, :, None] - np.arange(N) + N - 1
    leakage = jax.vmap(take)(_doppler_leakage(paths.ramp), offsets)
    # Arriving one slot late turns each Doppler bin by a phase of its own.
    lateness = np.exp(-2j * np.pi * layout.rows / N).astype(leakage.dtype)[..., None, None]
    return Coupling(jnp.concatenate([leakage, leakage * lateness][: len(paths.taps)], -1), parts)
