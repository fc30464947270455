"""From paths to the blocks that one receiver hears."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from otfsjax._pulses import Response, turn
from otfsjax._rates.layout import Ear, Layout, Sources
from otfsjax._rates.linalg import each, product
from otfsjax._schemes.base import frequency_patterns, time_patterns


class Coupling(NamedTuple):
    """Each path as a weight for each step times a matrix, from a user's columns to all columns.

    Real and imaginary parts are stacked along the path axis, since XLA multiplies real matrices
    several times faster than complex ones.
    """

    weights: jax.Array  # (Q, steps, P), complex. For a dense layout, (Q, its rows, N, P)
    parts: tuple[jax.Array, ...]  # each (Q, 2P, a user's columns, columns): now, and perhaps late


class Link(NamedTuple):
    """What a receiver hears in each step, as (steps, sent cells, kept cells)."""

    now: jax.Array
    late: jax.Array | None


def _toeplitz(taps: jax.Array, columns: jax.Array | np.ndarray) -> jax.Array:
    """(columns, M, P) from one user's (2M - 1, P) taps."""
    M = (len(taps) + 1) // 2
    return taps.at[columns[:, None] - np.arange(M) + M - 1].get(mode="promise_in_bounds")


def _doppler_leakage(ramp: jax.Array) -> jax.Array:
    """(Q, 2N - 1, P): how much of Doppler bin k' reaches bin k, as taps over k' - k."""
    N = ramp.shape[1]
    waves = time_patterns(N, doppler=True)[np.arange(1 - N, N) % N] / np.sqrt(N)
    return product("kn,qnp->qkp", waves.astype(ramp.dtype), ramp)


def _stacked(matrices: jax.Array) -> jax.Array:
    return jnp.concatenate([matrices.real, matrices.imag], -3)


def _weighted_sum(weights: jax.Array, stacked: jax.Array) -> list[jax.Array]:
    """The real and imaginary parts of the sum over paths: (users, *weights' axes, *matrix)."""
    re, im = weights.real, weights.imag
    left = jnp.stack([jnp.concatenate([re, -im], -1), jnp.concatenate([im, re], -1)], 1)
    users, paths = stacked.shape[:2]
    sums = jnp.matmul(
        left.reshape(users, -1, paths), stacked.reshape(users, paths, -1), precision="highest"
    ).reshape(*left.shape[:-1], *stacked.shape[2:])
    return [sums[:, 0], sums[:, 1]]


def _over_subcarriers(layout: Layout, paths: Response) -> Coupling:
    M = paths.tilt.shape[1]
    leakage = jax.vmap(_toeplitz)(_doppler_leakage(paths.ramp), layout.columns)
    weights = paths.tilt * paths.taps[0][:, M - 1 : M]
    return Coupling(weights, (_stacked(jnp.moveaxis(leakage, -1, 1)),))


def couple(layout: Layout, paths: Response, delay: bool, prefix: float, batched: bool) -> Coupling:
    """``delay`` says that the map's columns are delay bins."""
    if layout.transposed:
        return _over_subcarriers(layout, paths)
    (_, N, P), M, dtype = paths.ramp.shape, paths.tilt.shape[1], paths.tilt.dtype
    spills = len(paths.taps) == 2

    def one_user(user: tuple[jax.Array, jax.Array, jax.Array]) -> jax.Array:
        taps, tilt, columns = user
        if not delay:
            return jnp.moveaxis(_toeplitz(taps, columns) * tilt, -1, 0)
        waves = jnp.asarray(frequency_patterns(M, delay=True), dtype)
        sent = product("xc,xmp->cmp", waves[:, columns], _toeplitz(taps, np.arange(M))) * tilt
        return product("cmp,ml->pcl", sent, waves.conj())

    # On a CPU the loop also stops XLA from recomputing each tap's sines for every entry.
    both = jnp.concatenate(paths.taps, -1), jnp.tile(paths.tilt, len(paths.taps))
    matrices = each(one_user, (*both, layout.columns), batched)
    if layout.shape.order == "dense":
        offsets = layout.rows[:, :, None] - np.arange(N) + N - 1
        leakage = jax.vmap(_take)(_doppler_leakage(paths.ramp), offsets)
        # Arriving one slot late turns each Doppler bin by a phase of its own.
        lateness = np.exp(-2j * np.pi * layout.rows / N).astype(dtype)[..., None, None]
        weights = jnp.concatenate([leakage, leakage * lateness], -1) if spills else leakage
        return Coupling(weights, (_stacked(matrices),))
    now, late = matrices[:, :P], matrices[:, P:]
    if prefix:
        late *= turn(jnp.asarray(layout.columns * prefix, now.real.dtype))[:, None, :, None]
    return Coupling(paths.ramp, (_stacked(now), _stacked(late)) if spills else (_stacked(now),))


def _take(values: jax.Array, indices: jax.Array | np.ndarray, axis: int = 0) -> jax.Array:
    return jnp.take(values, indices, axis, mode="clip")


def _into_columns(layout: Layout, ear: Ear, part: jax.Array) -> jax.Array:
    everything = (layout.ears.columns == np.arange(len(ear.columns))).all()
    return part[..., : len(ear.columns)] if everything else _take(part, ear.columns, -1)


def _heard_in_steps(
    layout: Layout, ear: Ear, sources: Sources, weights: jax.Array, part: jax.Array
) -> list[jax.Array]:
    weights = _take(_take(weights, sources.users), ear.now.steps, 1)
    part = _into_columns(layout, ear, _take(part, sources.users))
    halves = _weighted_sum(weights, part)
    halves = [_take(half.reshape(-1, len(ear.columns)), sources.pick) for half in halves]
    if layout.keeps_rectangle:
        return halves
    return [jax.vmap(_take, (0, 0, None))(half, ear.pick, 1) for half in halves]


def _heard_at_once(layout: Layout, ear: Ear, coupling: Coupling) -> list[jax.Array]:
    part = _into_columns(layout, ear, coupling.parts[0])
    halves = _weighted_sum(_take(coupling.weights, ear.rows, 2), part)
    kept = len(ear.rows) * len(ear.columns)
    halves = [half.swapaxes(2, 3).reshape(1, -1, kept) for half in halves]
    if not np.array_equal(layout.ears.now.pick[0, 0], np.arange(halves[0].shape[1])):
        halves = [_take(half, ear.now.pick[0], 1) for half in halves]
    return halves if layout.keeps_rectangle else [_take(half, ear.pick[0], 2) for half in halves]


def hear(
    layout: Layout, ear: Ear, coupling: Coupling, amplitude: jax.Array, kept: jax.Array
) -> Link:
    """``amplitude`` and ``kept`` run over the flat map, with a zero at the end for padding."""

    def weighted(halves: list[jax.Array], sources: Sources) -> jax.Array:
        weight = _take(amplitude, sources.cells)[:, :, None] * _take(kept, ear.cells)[:, None, :]
        return jax.lax.complex(halves[0] * weight, halves[1] * weight)

    if layout.shape.order == "dense":
        return Link(weighted(_heard_at_once(layout, ear, coupling), ear.now), None)
    now, *late = (
        weighted(_heard_in_steps(layout, ear, sources, coupling.weights, part), sources)
        for sources, part in zip((ear.now, ear.late), coupling.parts, strict=False)
    )
    if late and coupling.weights.shape[1] == 1:
        return Link(now + late[0], None)  # a frame of one slot spills into itself
    return Link(now, late[0] if late else None)
