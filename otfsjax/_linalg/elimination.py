"""log det(I + rho C) = sum of the logs of the pivots, for bands of small blocks.

A dozen matrices, or a dozen SNRs, lie along the last axis, the *lanes*, so that each operation of
the Gaussian elimination fills vector registers. A Hermitian matrix is held as one real matrix, its
real part plus its imaginary part, which halves the work.
"""

from functools import reduce

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

from otfsjax._linalg.determinants import Solver

LANE_BYTES = 96  # of one entry in all lanes
# Pivots for one pass over the window: unrolled between barriers, or else in a loop. XLA does not
# vectorise the third column of a wider unrolled panel.
PANEL, LOOPED_PANEL = 2, 6
PIVOTS_PER_LOG = {"float64": 12, "float32": 4}  # their product must not overflow
CACHED_BYTES = 2**18


# The stack is spelt out, because vmap takes half a second to trace the loop over steps again.
Window = Float[Array, "*stack size size lanes"]
Eliminated = tuple[Float[Array, "*stack rest rest lanes"], Float[Array, "*stack lanes"]]


def _outer(column: jax.Array, row: jax.Array) -> jax.Array:
    return column[..., None, :] * row[..., None, :, :]


def _eliminate(window: Window, pivots: int) -> Eliminated:
    """The Schur complement left by the first pivots, and the inverse of their product."""

    def at(values: jax.Array, index: jax.Array | int, axis: int) -> jax.Array:
        axis += values.ndim
        return lax.dynamic_index_in_dim(values, index, axis, False, allow_negative_indices=False)

    def cross(window: jax.Array, index: jax.Array | int) -> tuple[jax.Array, ...]:
        row = at(window, index, -3)
        # The last step looks past the last pivot, and must not divide by what it finds there.
        return at(window, index, -2), row, 0.5 / jnp.where(index < pivots, at(row, index, -2), 1)

    # Carrying the pivot's cross through a real loop stops XLA from recomputing it per element.
    def step(index: jax.Array, state: tuple) -> tuple:
        window, (column, row, half), inverse = state
        scale = half[..., None, :]
        window -= _outer((column - row) * scale, column) + _outer((column + row) * scale, row)
        return window, cross(window, index + 1), inverse * (2 * half)

    loops = min(pivots, window.shape[-2] - 1)
    start = (window, cross(window, 0), jnp.ones_like(window[..., 0, 0, :]))
    window, (*_, half), inverse = lax.fori_loop(0, loops, step, start)
    return window[..., pivots:, pivots:, :], inverse if loops == pivots else inverse * (2 * half)


def _eliminate_panel(window: Window, pivots: int) -> Eliminated:
    """``_eliminate`` in one pass over the window. It is only quick where barriers hold."""
    columns: list[list[jax.Array]] = []
    scales = []
    for pivot in range(pivots):
        column, row = window[..., pivot:, pivot, :], window[..., pivot, pivot:, :]
        real, imaginary = (column + row) / 2, (column - row) / 2
        for re, im in columns:
            a, b = re[..., :1, :], im[..., :1, :]
            real, imaginary = real - re * a - im * b, imaginary - im * a + re * b
        scales.append(lax.optimization_barrier(1 / jnp.sqrt(real[..., :1, :])))
        columns = [[part[..., 1:, :] for part in earlier] for earlier in columns]
        columns.append(
            lax.optimization_barrier([part[..., 1:, :] * scales[-1] for part in (real, imaginary)])
        )
    window = window[..., pivots:, pivots:, :]
    for re, im in columns:
        window = window - _outer(re + im, re) - _outer(im - re, im)
    return lax.optimization_barrier(window), reduce(jnp.multiply, scales)[..., 0, :] ** 2


def _packed_windows(
    bands: Complex[Array, "matrices steps window block block"],
) -> Float[Array, "matrices steps size size"]:
    """Each block column with its mirror image as the first row."""
    count, steps, window, block, _ = bands.shape
    column = bands.reshape(count, steps, window * block, block)
    row = (column.real - column.imag).mT[..., block:]
    row = jnp.pad(row, ((0, 0), (0, 0), (0, (window - 1) * block), (0, 0)))
    return jnp.concatenate([column.real + column.imag, row], -1)


def _along_chain(
    packed: Float[Array, "groups steps size size #lanes"],
    rho: Float[Array, "sets _lanes"],
    block: int,
    barriers: bool,
) -> Float[Array, "groups sets lanes"]:
    size, per_log = packed.shape[2], PIVOTS_PER_LOG[rho.dtype.name]
    identity = jnp.diag(jnp.arange(size) < block).astype(rho.dtype)[None, None, :, :, None]
    panel, eliminate = (PANEL, _eliminate_panel) if barriers else (LOOPED_PANEL, _eliminate)
    panel, rho = min(panel, per_log), rho[None, :, None, None]

    def step(behind: jax.Array, entering: jax.Array) -> tuple[jax.Array, jax.Array]:
        window = entering[:, None] * rho + identity + behind
        inverses: list[jax.Array] = []
        logs: list[jax.Array] = []
        for done in range(0, block, panel):
            window, inverse = eliminate(window, min(panel, block - done))
            inverses.append(inverse)
            if (len(inverses) + 1) * panel > per_log or done + panel >= block:
                logs, inverses = [*logs, jnp.log(reduce(jnp.multiply, inverses))], []
        if size > block:  # writing into a corner spares the bounds checks of a padding
            behind = lax.dynamic_update_slice(behind, window, (0,) * window.ndim)
        return behind, -reduce(jnp.add, logs)

    shape = jnp.broadcast_shapes(packed[:, :1].shape, rho.shape) if size > block else ()
    return lax.scan(step, jnp.zeros(shape, rho.dtype), packed.swapaxes(0, 1))[1].sum(0)


def _in_lanes(values: jax.Array, solver: Solver) -> jax.Array:
    """Cut the first axis into groups, whose members go last. Zeros fill the last group.

    The looped elimination is quickest with one group.
    """
    lanes = LANE_BYTES // values.dtype.itemsize
    values = jnp.pad(values, [(0, -len(values) % lanes)] + [(0, 0)] * (values.ndim - 1))
    return jnp.moveaxis(
        values.reshape(-1, lanes if solver.barriers else len(values), *values.shape[1:]), 1, -1
    )


def log_determinants(
    bands: Complex[Array, "matrices steps window block block"],
    rho: Float[Array, " snrs"],
    solver: Solver,
) -> Float[Array, "matrices snrs"]:
    count, steps, width, block, _ = bands.shape
    if width == 1 and steps > 1:
        apart = log_determinants(bands.reshape(count * steps, 1, 1, block, block), rho, solver)
        return apart.reshape(count, steps, -1).sum(1)
    packed, lanes = _packed_windows(bands), LANE_BYTES // rho.dtype.itemsize
    snrs_in_lanes = count * (-len(rho) % lanes) <= len(rho) * (-count % lanes)
    groups, rhos = (
        (packed[..., None], _in_lanes(rho, solver))
        if snrs_in_lanes
        else (_in_lanes(packed, solver), rho[:, None])
    )
    # As many groups at a time as stay in the cache, if they divide the rest evenly.
    most = CACHED_BYTES // (packed[0, 0].nbytes * lanes * len(rhos))
    together = max(
        n
        for n in range(1, len(groups) + 1)
        if len(groups) % n == 0 and (n == 1 or n <= most or solver.batched)
    )
    chunks = solver.stored(groups.reshape(-1, together, *groups.shape[1:]))
    logs = lax.map(lambda some: _along_chain(some, rhos, block, solver.barriers), chunks)
    logs = logs.reshape(len(groups), len(rhos), -1)
    if snrs_in_lanes:
        return logs.reshape(count, -1)[:, : len(rho)]
    return logs.mT.reshape(-1, len(rho))[:count]
