"""log det(I + rho C) = sum of the logs of the pivots, for bands of small blocks.

Eight matrices, or eight SNRs, lie along the last axis, the *lanes*, so that each operation of the
Gaussian elimination fills a vector register. A Hermitian matrix is held as one real matrix, its
real part plus its imaginary part, which halves the work.
"""

from functools import reduce

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

from otfsjax._rates.methods import Solver

LANES = 8
# Pivots for one pass over the window: unrolled between barriers, or else in a loop.
PANEL, LOOPED_PANEL = 3, 6
PIVOTS_PER_LOG = {"float64": 12, "float32": 4}  # their product must not overflow
CACHED_BYTES = 2**18


def _eliminate(
    window: Float[Array, "size size lanes"], pivots: int
) -> tuple[Float[Array, "rest rest lanes"], Float[Array, " lanes"]]:
    """The Schur complement left by the first pivots, and the inverse of their product."""

    def at(values: jax.Array, index: jax.Array | int, axis: int) -> jax.Array:
        return lax.dynamic_index_in_dim(values, index, axis, False, allow_negative_indices=False)

    def cross(window: jax.Array, index: jax.Array | int) -> tuple[jax.Array, ...]:
        row = at(window, index, 0)
        # The last step looks past the last pivot, and must not divide by what it finds there.
        return at(window, index, 1), row, 0.5 / jnp.where(index < pivots, at(row, index, 0), 1)

    # Carrying the pivot's cross through a real loop stops XLA from recomputing it per element.
    def step(index: jax.Array, state: tuple) -> tuple:
        window, (column, row, half), inverse = state
        window -= (column - row)[:, None] * half * column + (column + row)[:, None] * half * row
        return window, cross(window, index + 1), inverse * (2 * half)

    loops = min(pivots, len(window) - 1)
    start = (window, cross(window, 0), jnp.ones_like(window[0, 0]))
    window, (*_, half), inverse = lax.fori_loop(0, loops, step, start)
    return window[pivots:, pivots:], inverse if loops == pivots else inverse * (2 * half)


def _eliminate_panel(
    window: Float[Array, "size size lanes"], pivots: int
) -> tuple[Float[Array, "rest rest lanes"], Float[Array, " lanes"]]:
    """``_eliminate`` in one pass over the window. It is only quick where barriers hold."""
    columns: list[tuple[jax.Array, jax.Array]] = []
    roots = jnp.ones_like(window[0, 0])
    for pivot in range(pivots):
        column, row = window[pivot:, pivot], window[pivot, pivot:]
        real, imaginary = (column + row) / 2, (column - row) / 2
        for earlier, (re, im) in enumerate(columns):
            re, im = re[pivot - earlier - 1 :], im[pivot - earlier - 1 :]
            real, imaginary = real - re * re[0] - im * im[0], imaginary - im * re[0] + re * im[0]
        scale = lax.optimization_barrier(1 / jnp.sqrt(real[0]))
        columns.append(lax.optimization_barrier((real[1:] * scale, imaginary[1:] * scale)))
        roots *= scale
    window = window[pivots:, pivots:]
    for earlier, (re, im) in enumerate(columns):
        re, im = re[pivots - earlier - 1 :], im[pivots - earlier - 1 :]
        window = window - (re + im)[:, None] * re - (im - re)[:, None] * im
    return lax.optimization_barrier(window), roots * roots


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
    packed: Float[Array, "steps size size #lanes"],
    rho: Float[Array, " #lanes"],
    block: int,
    barriers: bool,
) -> Float[Array, " lanes"]:
    size = packed.shape[1]
    identity = jnp.diag(jnp.arange(size) < block).astype(rho.dtype)[..., None]
    panel, eliminate = (
        (PANEL, _eliminate_panel)
        if barriers
        else (min(LOOPED_PANEL, PIVOTS_PER_LOG[rho.dtype.name]), _eliminate)
    )

    def step(behind: jax.Array, entering: jax.Array) -> tuple[jax.Array, jax.Array]:
        window = entering * rho[None, None] + identity + behind
        inverses: list[jax.Array] = []
        logs: list[jax.Array] = []
        for done in range(0, block, panel):
            window, inverse = eliminate(window, min(panel, block - done))
            inverses.append(inverse)
            if (len(inverses) + 1) * panel > PIVOTS_PER_LOG[
                rho.dtype.name
            ] or done + panel >= block:
                logs, inverses = [*logs, jnp.log(reduce(jnp.multiply, inverses))], []
        if size > block:  # writing into a corner spares the bounds checks of a padding
            behind = lax.dynamic_update_slice(behind, window, (0, 0, 0))
        return behind, -reduce(jnp.add, logs)

    behind = jnp.zeros(
        (size, size, max(packed.shape[-1], len(rho))) if size > block else (), rho.dtype
    )
    return lax.scan(step, behind, packed)[1].sum(0)


def _in_lanes(values: jax.Array, solver: Solver) -> jax.Array:
    """Cut the first axis into groups, whose members go last. Zeros fill the last group.

    The looped elimination is quickest with one group.
    """
    values = jnp.pad(values, [(0, -len(values) % LANES)] + [(0, 0)] * (values.ndim - 1))
    return jnp.moveaxis(
        values.reshape(-1, LANES if solver.barriers else len(values), *values.shape[1:]), 1, -1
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
    packed = _packed_windows(bands)
    snrs_in_lanes = count * (-len(rho) % LANES) <= len(rho) * (-count % LANES)
    groups, rhos = (
        (packed[..., None], _in_lanes(rho, solver))
        if snrs_in_lanes
        else (_in_lanes(packed, solver), rho[:, None])
    )

    def one_group(group: jax.Array) -> jax.Array:
        return jax.vmap(lambda some: _along_chain(group, some, block, solver.barriers))(rhos)

    # As many groups at a time as stay in the cache, if they divide the rest evenly.
    most = CACHED_BYTES // (packed[0, 0].nbytes * LANES * len(rhos))
    together = max(
        n
        for n in range(1, len(groups) + 1)
        if len(groups) % n == 0 and (n == 1 or n <= most or solver.batched)
    )
    chunks = solver.stored(groups.reshape(-1, together, *groups.shape[1:]))
    logs = lax.map(jax.vmap(one_group), chunks).reshape(len(groups), len(rhos), -1)
    if snrs_in_lanes:
        return logs.reshape(count, -1)[:, : len(rho)]
    return logs.mT.reshape(-1, len(rho))[:count]
