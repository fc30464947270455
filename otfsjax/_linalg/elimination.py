"""log det(I + rho C) = sum of the logs of the pivots, for bands of small blocks.

A dozen matrices, or a dozen values of rho, lie along the last axis, the *lanes*, so that each
operation of the Gaussian elimination fills vector registers. The matrices are packed, as
``parts.py`` describes, which halves the work.
"""

from functools import partial, reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Integer

from otfsjax._linalg.band import Bands
from otfsjax._linalg.strategy import current_strategy

LANE_BYTES = 96  # of one entry in all lanes
# Pivots for one pass over the window. Where they are unrolled between barriers on a CPU, XLA does
# not vectorise a third column.
PANEL, NARROW_PANEL = 6, 2
PIVOTS_PER_LOG = {"float64": 12, "float32": 4}  # their product must not overflow
CACHED_BYTES = 2**18

# The stack is spelt out, because vmap takes half a second to trace the loop over steps again.
Window = Float[Array, "*stack size size lanes"]
Rest = Float[Array, "*stack rest rest lanes"]
Line = Float[Array, "*stack length lanes"]
Index = Integer[Array, ""] | int
PerLane = Float[Array, "*stack lanes"]


class _Elimination(NamedTuple):
    rest: Rest  # the Schur complement of the first pivots
    inverse: PerLane  # of those pivots' product


class _Cross(NamedTuple):
    """A pivot's column and row."""

    column: Line
    row: Line
    half_inverse: PerLane  # of the pivot


class _Loop(NamedTuple):
    window: Window
    cross: _Cross  # carried through a real loop, or XLA would recompute it for each element
    inverse: PerLane


class _Column(NamedTuple):
    """A column of the Cholesky factor, from the current pivot down."""

    re: Line
    im: Line

    def below_top(self) -> "_Column":
        return _Column(self.re[..., 1:, :], self.im[..., 1:, :])


def _outer(column: Line, row: Line) -> Float[Array, "*stack length length lanes"]:
    return column[..., None, :] * row[..., None, :, :]


def _at(values: Float[Array, "..."], index: Index, axis: int) -> Float[Array, "..."]:
    return lax.dynamic_index_in_dim(
        values, index, values.ndim + axis, keepdims=False, allow_negative_indices=False
    )


def _cross(window: Window, index: Index, pivots: int) -> _Cross:
    row = _at(window, index, -3)
    # The last step looks past the last pivot, and must not divide by what it finds there.
    pivot = jnp.where(index < pivots, _at(row, index, -2), 1)
    return _Cross(_at(window, index, -2), row, 0.5 / pivot)


def _eliminate_in_loop(window: Window, pivots: int) -> _Elimination:
    def step(index: Index, state: _Loop) -> _Loop:
        column, row, half_inverse = state.cross
        scale = half_inverse[..., None, :]
        change = _outer((column - row) * scale, column) + _outer((column + row) * scale, row)
        window = state.window - change
        return _Loop(window, _cross(window, index + 1, pivots), state.inverse * (2 * half_inverse))

    # The window's very last pivot has nothing left to eliminate.
    steps = min(pivots, window.shape[-2] - 1)
    start = _Loop(window, _cross(window, 0, pivots), jnp.ones_like(window[..., 0, 0, :]))
    end = lax.fori_loop(0, steps, step, start)
    inverse = end.inverse if steps == pivots else end.inverse * (2 * end.cross.half_inverse)
    return _Elimination(end.window[..., pivots:, pivots:, :], inverse)


def _eliminate_unrolled(window: Window, pivots: int) -> _Elimination:
    """Eliminate the first pivots in one pass over the window: quick only where barriers hold."""
    columns: list[_Column] = []
    scales = []
    for pivot in range(pivots):
        column = window[..., pivot:, pivot, :]
        row = window[..., pivot, pivot:, :]
        re = (column + row) / 2
        im = (column - row) / 2
        for earlier in columns:
            top_re, top_im = earlier.re[..., :1, :], earlier.im[..., :1, :]
            re = re - earlier.re * top_re - earlier.im * top_im
            im = im - earlier.im * top_re + earlier.re * top_im
        scale = lax.optimization_barrier(1 / jnp.sqrt(re[..., :1, :]))
        latest = _Column(re[..., 1:, :] * scale, im[..., 1:, :] * scale)
        columns = [earlier.below_top() for earlier in columns]
        columns.append(lax.optimization_barrier(latest))
        scales.append(scale)
    rest = window[..., pivots:, pivots:, :]
    for re, im in columns:
        rest = rest - _outer(re + im, re) - _outer(im - re, im)
    inverse = reduce(jnp.multiply, scales)[..., 0, :] ** 2
    return _Elimination(lax.optimization_barrier(rest), inverse)


def _eliminate_block(window: Window, block: int, unrolled: bool) -> tuple[Rest, PerLane]:
    """What is left after a block of pivots, and the sum of their logs. Several share one log."""
    per_log = PIVOTS_PER_LOG[window.dtype.name]
    is_narrow = unrolled and not current_strategy().batched
    panel = min(NARROW_PANEL if is_narrow else PANEL, per_log)
    eliminate = _eliminate_unrolled if unrolled else _eliminate_in_loop
    inverses = []
    for done in range(0, block, panel):
        window, inverse = eliminate(window, min(panel, block - done))
        inverses.append(inverse)
    together = per_log // panel
    groups = [inverses[first : first + together] for first in range(0, len(inverses), together)]
    logs = [jnp.log(reduce(jnp.multiply, group)) for group in groups]
    return window, -reduce(jnp.add, logs)


def _pack_windows(bands: Bands) -> Float[Array, "matrices steps size size"]:
    """Each block column with its mirror image as the first row."""
    count, steps, window, block, _ = bands.shape
    column = bands.reshape(count, steps, window * block, block)
    row = (column.real - column.imag).mT[..., block:]
    row = jnp.pad(row, ((0, 0), (0, 0), (0, (window - 1) * block), (0, 0)))
    return jnp.concatenate([column.real + column.imag, row], -1)


def _along_band(
    packed: Float[Array, "groups steps size size #lanes"],
    rho: Float[Array, "sets _lanes"],
    block: int,
    unrolled: bool,
) -> Float[Array, "groups sets lanes"]:
    size = packed.shape[2]
    identity = jnp.diag(jnp.arange(size) < block).astype(rho.dtype)[None, None, :, :, None]
    rho = rho[None, :, None, None]

    def step(
        behind: Float[Array, "..."], entering: Float[Array, "groups size size _lanes"]
    ) -> tuple[Float[Array, "..."], Float[Array, "groups sets lanes"]]:
        window = entering[:, None] * rho + identity + behind
        rest, logs = _eliminate_block(window, block, unrolled)
        if size > block:  # writing into a corner spares the bounds checks of a padding
            behind = lax.dynamic_update_slice(behind, rest, (0,) * rest.ndim)
        return behind, logs

    shape = jnp.broadcast_shapes(packed[:, :1].shape, rho.shape) if size > block else ()
    _, logs = lax.scan(step, jnp.zeros(shape, rho.dtype), packed.swapaxes(0, 1))
    return logs.sum(0)


def _in_lanes(
    values: Float[Array, " count *rest"], unrolled: bool
) -> Float[Array, "groups *rest lanes"]:
    """Cut the first axis into groups, whose members go last. Zeros fill the last group."""
    lanes = LANE_BYTES // values.dtype.itemsize
    values = jnp.pad(values, [(0, -len(values) % lanes)] + [(0, 0)] * (values.ndim - 1))
    if not unrolled:
        lanes = len(values)  # the loop is quickest with one group
    return jnp.moveaxis(values.reshape(-1, lanes, *values.shape[1:]), 1, -1)


def _groups_together(groups: int, group_bytes: int) -> int:
    """How many groups to take at once: the largest divisor that stays in a CPU's cache."""
    if current_strategy().batched:
        return groups
    most = max(CACHED_BYTES // group_bytes, 1)
    return max(count for count in range(1, most + 1) if groups % count == 0)


def log_determinants(
    bands: Bands, rho: Float[Array, " rhos"], unrolled: bool
) -> Float[Array, "matrices rhos"]:
    count, _, _, block, _ = bands.shape
    packed = _pack_windows(bands)
    lanes = LANE_BYTES // rho.dtype.itemsize
    # The lanes take whichever leaves fewer of them empty.
    rho_in_lanes = count * (-len(rho) % lanes) <= len(rho) * (-count % lanes)
    groups = packed[..., None] if rho_in_lanes else _in_lanes(packed, unrolled)
    sets = _in_lanes(rho, unrolled) if rho_in_lanes else rho[:, None]

    together = _groups_together(len(groups), packed[0, 0].nbytes * lanes * len(sets))
    chunks = groups.reshape(-1, together, *groups.shape[1:])
    if unrolled:
        chunks = lax.optimization_barrier(chunks)
    logs = lax.map(partial(_along_band, rho=sets, block=block, unrolled=unrolled), chunks)
    logs = logs.reshape(len(groups), len(sets), -1)
    if rho_in_lanes:
        return logs.reshape(count, -1)[:, : len(rho)]
    return logs.mT.reshape(-1, len(rho))[:count]
