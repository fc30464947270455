"""Each path as a weight for each step times one matrix, in the domain of a scheme's map.

Over slots and subcarriers, w[n] = h e(n v) and T[m', m] = e(-m d) a[m' - m], with a the pulse's
taps. A map over delay bins takes a DFT of T on both sides, and one over Doppler bins a DFT of w.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from otfsjax._channel.pulses import turn
from otfsjax._linalg.dense import each, product, take
from otfsjax._schemes.base import frequency_patterns, time_patterns
from otfsjax._uplink.bands.layout import Layout
from otfsjax._uplink.response import Response

LONGEST_DFT_BY_PRODUCT = 64  # an FFT is quicker beyond


class Coupling(NamedTuple):
    """The matrices' real and imaginary parts are stacked along the path axis, because XLA
    multiplies real matrices several times faster than complex ones."""

    gain: Complex[Array, "users paths antennas"]  # a further factor of the weights
    weights: Complex[
        Array, "users *steps paths"
    ]  # a dense layout has (a user's rows, N) for the steps
    parts: tuple[Float[Array, "users 2*paths own_columns columns"], ...]  # for each lag


def _toeplitz(
    taps: Complex[Array, "paths offsets"], columns: Int[Array, " columns"]
) -> Complex[Array, "paths columns M"]:
    """Each row is a run of the reversed taps."""
    M = (taps.shape[1] + 1) // 2
    reversed_taps = taps[:, ::-1]

    def row(column: jax.Array) -> jax.Array:
        return jax.lax.dynamic_slice_in_dim(reversed_taps, M - 1 - column, M, 1)

    return jax.vmap(row, out_axes=1)(columns)


def _stacked(matrices: jax.Array) -> jax.Array:
    return jnp.concatenate([matrices.real, matrices.imag], -3)


def _between_subcarriers(
    taps: Complex[Array, "paths offsets"],
    tilt: Complex[Array, "paths M"],
    columns: Int[Array, " columns"],
) -> Float[Array, "2*paths columns M"]:
    return _stacked(_toeplitz(taps, columns) * tilt[:, None])


def _between_delays(
    taps: Complex[Array, "paths offsets"],
    tilt: Complex[Array, "paths M"],
    columns: Int[Array, " columns"],
) -> Float[Array, "2*paths columns M"]:
    """A Toeplitz matrix times a wave is that wave times a moving sum of the turned taps."""
    M, real = tilt.shape[1], tilt.real.dtype
    offsets, waves = np.arange(1 - M, M), frequency_patterns(M, delay=True)
    if M > LONGEST_DFT_BY_PRODUCT:
        spectra = jnp.fft.fft(take(jnp.asarray(waves, tilt.dtype), columns), 2 * M)
        sent = jnp.fft.ifft(jnp.fft.fft(taps[:, ::-1], 2 * M)[:, None] * spectra[None])
        return _stacked(jnp.fft.ifft(sent[..., M - 1 : -1] * tilt[:, None], norm="ortho"))
    turns = take(jnp.asarray(waves[:, offsets % M], tilt.dtype), columns)
    moving = ((offsets[:, None] + np.arange(M)) // M == 0).astype(real)
    sums = product("pck,km->pcm", _stacked(taps[:, None] * turns), moving)
    sent = jax.lax.complex(*jnp.split(sums, 2)) * tilt[:, None] * turns[:, M - 1 :]
    back = np.block([[waves.real, -waves.imag], [waves.imag, waves.real]]) * np.sqrt(M)
    received = product(
        "pcm,ml->pcl", jnp.concatenate([sent.real, sent.imag], -1), back.astype(real)
    )
    return jnp.concatenate(jnp.split(received, 2, -1))


def _doppler_leakage(ramp: Complex[Array, "users N paths"]) -> Complex[Array, "users 2*N-1 paths"]:
    """How much of Doppler bin k' reaches bin k, as taps over k' - k."""
    N = ramp.shape[1]
    waves = time_patterns(N, doppler=True)[np.arange(1 - N, N) % N] / np.sqrt(N)
    return product("kn,qnp->qkp", waves.astype(ramp.dtype), ramp)


def couple(layout: Layout, paths: Response, delay: bool, prefix: float, batched: bool) -> Coupling:
    """``delay`` says that the map's columns are delay bins."""
    (_, N, P), M = paths.ramp.shape, paths.tilt.shape[1]
    if layout.transposed:
        leakage = jax.vmap(_toeplitz)(_doppler_leakage(paths.ramp).mT, jnp.asarray(layout.columns))
        return Coupling(paths.gain, paths.tilt * paths.taps[0][:, M - 1 : M], (_stacked(leakage),))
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
        current, previous = (halves[:, part].reshape(2 * P, *both.shape[1:]) for part in (0, 1))
        if prefix:
            shift = turn((columns * prefix).astype(previous.dtype))[:, None]
            previous = _stacked(jax.lax.complex(previous[:P], previous[P:]) * shift)
        return current, previous

    # On a CPU the loop also stops XLA from recomputing each tap's sines for every entry.
    taps = jnp.concatenate(paths.taps, -1)
    parts = each(one_user, (taps.mT, paths.tilt.mT, layout.columns), batched)
    if not dense:
        return Coupling(paths.gain, paths.ramp, parts)
    offsets = layout.rows[:, :, None] - np.arange(N) + N - 1
    leakage = jax.vmap(take)(_doppler_leakage(paths.ramp), offsets)
    # Arriving one slot late turns each Doppler bin by a phase of its own.
    lateness = np.exp(-2j * np.pi * layout.rows / N).astype(leakage.dtype)[..., None, None]
    return Coupling(
        jnp.tile(paths.gain, (1, len(paths.taps), 1)),
        jnp.concatenate([leakage, leakage * lateness][: len(paths.taps)], -1),
        parts,
    )
