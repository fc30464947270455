"""log det(I + rho C) for bands of small blocks, by elementwise Gaussian elimination.

The matrices and SNRs lie along the last axis, the *lanes*, so each operation is a plain vector
loop. A Hermitian matrix is held as one real matrix, its real part plus its imaginary part, which
halves the work.
"""

import jax
import jax.numpy as jnp
from jax import lax

# The window shrinks after this many pivots. Their product also stays within float32.
STAGE = 4
CACHED_ELEMENTS = 2**15


def _eliminate(window: jax.Array, pivots: int) -> tuple[jax.Array, jax.Array]:
    """The Schur complement left by the first pivots, and the log of their product."""

    def cross(window: jax.Array, index: jax.Array | int) -> tuple[jax.Array, ...]:
        column = lax.dynamic_index_in_dim(window, index, 1, keepdims=False)
        row = lax.dynamic_index_in_dim(window, index, 0, keepdims=False)
        pivot = lax.dynamic_index_in_dim(column, index, 0, keepdims=False)
        half = (0.5 / pivot)[None]
        return column, row, (column + row) * half, (column - row) * half, pivot

    # Carrying the pivot's cross through a real loop stops XLA from recomputing it per element.
    def step(index: jax.Array, state: tuple) -> tuple:
        window, (column, row, re, im, pivot), determinant = state
        window = window - (column[:, None] * re[None] - row[:, None] * im[None])
        return window, cross(window, index + 1), determinant * pivot

    loops = min(pivots, len(window) - 1)
    start = (window, cross(window, 0), jnp.ones_like(window[0, 0]))
    window, (*_, last), determinant = lax.fori_loop(0, loops, step, start)
    return window[pivots:, pivots:], jnp.log(determinant if loops == pivots else determinant * last)


def _packed_windows(bands: jax.Array) -> jax.Array:
    """(steps, size, size, matrices): each block column with its mirror image as the first row."""
    count, steps, window, block, _ = bands.shape
    column = jnp.moveaxis(bands.reshape(count, steps, window * block, block), 0, -1)
    row = jnp.swapaxes(column.real - column.imag, 1, 2)[:, :, block:]
    row = jnp.pad(row, ((0, 0), (0, (window - 1) * block), (0, 0), (0, 0)))
    return jnp.concatenate([column.real + column.imag, row], 2)


def log_determinants(bands: jax.Array, rho: jax.Array) -> jax.Array:
    """(matrices, SNRs) from (matrices, steps, window, block, block)."""
    count, steps, width, block, _ = bands.shape
    if width == 1 and steps > 1 and bands.size * len(rho) <= CACHED_ELEMENTS:
        apart = log_determinants(bands.reshape(count * steps, 1, 1, block, block), rho)
        return apart.reshape(count, steps, -1).sum(1)
    size, lanes = width * block, count * len(rho)
    identity = jnp.diag(jnp.arange(size) < block).astype(rho.dtype)[..., None]

    def step(behind: jax.Array, packed: jax.Array) -> tuple[jax.Array, jax.Array]:
        window = (packed[..., None] * rho[None, None, None]).reshape(size, size, lanes) + identity
        window += jnp.pad(behind, ((0, block), (0, block), (0, 0)))
        total = jnp.zeros(lanes, rho.dtype)
        for done in range(0, block, STAGE):
            window, logs = _eliminate(window, min(STAGE, block - done))
            total += logs
        return window, total

    behind = jnp.zeros((size - block, size - block, lanes), rho.dtype)
    return lax.scan(step, behind, _packed_windows(bands))[1].sum(0).reshape(count, -1)
