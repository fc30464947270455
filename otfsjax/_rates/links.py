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
    """Each path as a ramp over steps times a matrix, from a user's columns to every column."""

    ramp: jax.Array  # (Q, rows of the map, P)
    parts: tuple[jax.Array, ...]  # each (Q, P, a user's columns, columns): now, and perhaps late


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


def couple(layout: Layout, paths: Response, delay: bool, prefix: float, batched: bool) -> Coupling:
    """``delay`` says that the map's columns are delay bins."""
    M, dtype = paths.tilt.shape[1], paths.tilt.dtype
    if layout.transposed:
        leakage = jax.vmap(_toeplitz)(_doppler_leakage(paths.ramp), layout.columns)
        return Coupling(paths.tilt * paths.taps[0][:, M - 1 : M], (jnp.moveaxis(leakage, -1, 1),))

    def one_user(user: tuple[jax.Array, jax.Array, jax.Array]) -> jax.Array:
        taps, tilt, columns = user
        if not delay:
            return jnp.moveaxis(_toeplitz(taps, columns) * tilt, -1, 0)
        waves = jnp.asarray(frequency_patterns(M, delay=True), dtype)
        sent = product("xc,xmp->cmp", waves[:, columns], _toeplitz(taps, np.arange(M))) * tilt
        return product("cmp,ml->pcl", sent, waves.conj())

    now, *late = (
        each(one_user, (taps, paths.tilt, layout.columns), batched or not delay)
        for taps in paths.taps
    )
    if prefix:
        shift = turn(jnp.asarray(layout.columns * prefix, now.real.dtype))
        late = [part * shift[:, None, :, None] for part in late]
    return Coupling(paths.ramp, (now, *late))


def _take(values: jax.Array, indices: jax.Array | np.ndarray, axis: int = 0) -> jax.Array:
    return jnp.take(values, indices, axis, mode="clip")


def _heard_in_steps(
    layout: Layout, ear: Ear, sources: Sources, ramp: jax.Array, part: jax.Array
) -> jax.Array:
    ramp = _take(_take(ramp, sources.users), ear.now.steps, 1)
    part = _take(_take(part, ear.columns, -1), sources.users)
    blocks = product("usp,upci->usci", ramp, part)
    blocks = _take(blocks.reshape(-1, blocks.shape[-1]), sources.pick)
    return blocks if layout.keeps_rectangle else jax.vmap(_take, (0, 0, None))(blocks, ear.pick, 1)


def _heard_at_once(layout: Layout, ear: Ear, coupling: Coupling) -> jax.Array:
    N = coupling.ramp.shape[1]
    offsets = layout.rows[:, :, None] - ear.rows + N - 1
    leakage = jax.vmap(_take)(_doppler_leakage(coupling.ramp), offsets)
    # Arriving one slot late turns each Doppler bin by a phase of its own.
    lateness = np.exp(-2j * np.pi * layout.rows / N).astype(leakage.dtype)[..., None, None]
    weights = jnp.concatenate([leakage, leakage * lateness][: len(coupling.parts)], -1)
    parts = _take(jnp.concatenate(coupling.parts, 1), ear.columns, -1)
    blocks = product("uakp,upci->uacki", weights, parts)
    blocks = _take(blocks.reshape(-1, len(ear.rows) * len(ear.columns)), ear.now.pick)
    return blocks if layout.keeps_rectangle else _take(blocks, ear.pick[0], -1)


def hear(
    layout: Layout, ear: Ear, coupling: Coupling, amplitude: jax.Array, kept: jax.Array
) -> Link:
    """``amplitude`` and ``kept`` run over the flat map, with a zero at the end for padding."""

    def weighted(blocks: jax.Array, sources: Sources) -> jax.Array:
        weight = _take(amplitude, sources.cells)[:, :, None] * _take(kept, ear.cells)[:, None, :]
        return jax.lax.complex(blocks.real * weight, blocks.imag * weight)

    if layout.shape.order == "dense":
        return Link(weighted(_heard_at_once(layout, ear, coupling), ear.now), None)
    now, *late = (
        weighted(_heard_in_steps(layout, ear, sources, coupling.ramp, part), sources)
        for sources, part in zip((ear.now, ear.late), coupling.parts, strict=False)
    )
    if late and coupling.ramp.shape[1] == 1:
        return Link(now + late[0], None)  # a frame of one slot spills into itself
    return Link(now, late[0] if late else None)
