"""log det(I + rho C) for bands of small blocks, by elementwise Gaussian elimination.

The matrices and SNRs lie along the last axis, the *lanes*, so each operation is a plain vector
loop. A Hermitian matrix is held as one real matrix, its real part plus its imaginary part, which
halves the work.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

# The window shrinks after this many pivots, whose product must not overflow.
STAGE = {"float64": 6, "float32": 4}
VECTOR = 8
CACHED_ELEMENTS = 2**15


def _eliminate(
    window: Float[Array, "size size lanes"], pivots: int
) -> tuple[Float[Array, "rest rest lanes"], Float[Array, " lanes"]]:
    """The Schur complement left by the first pivots, and the log of their product."""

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
    return window[pivots:, pivots:], -jnp.log(inverse if loops == pivots else inverse * (2 * half))


def _packed_windows(
    bands: Complex[Array, "matrices steps window block block"],
) -> Float[Array, "steps size size matrices"]:
    """Each block column with its mirror image as the first row."""
    count, steps, window, block, _ = bands.shape
    column = jnp.moveaxis(bands.reshape(count, steps, window * block, block), 0, -1)
    row = jnp.swapaxes(column.real - column.imag, 1, 2)[:, :, block:]
    row = jnp.pad(row, ((0, 0), (0, (window - 1) * block), (0, 0), (0, 0)))
    return jnp.concatenate([column.real + column.imag, row], 2)


def log_determinants(
    bands: Complex[Array, "matrices steps window block block"], rho: Float[Array, " snrs"]
) -> Float[Array, "matrices snrs"]:
    count, steps, width, block, _ = bands.shape
    if width == 1 and steps > 1 and bands.size * len(rho) <= CACHED_ELEMENTS:
        apart = log_determinants(bands.reshape(count * steps, 1, 1, block, block), rho)
        return apart.reshape(count, steps, -1).sum(1)
    size, used = width * block, count * len(rho)
    lanes = used if used < VECTOR else -(-used // VECTOR) * VECTOR
    spread = jnp.pad(jnp.kron(jnp.eye(count, dtype=rho.dtype), rho), ((0, 0), (0, lanes - used)))
    identity = jnp.diag(jnp.arange(size) < block).astype(rho.dtype)[..., None]

    def step(behind: jax.Array, packed: jax.Array) -> tuple[jax.Array, jax.Array]:
        if count > 2:
            window = (packed[..., None] * rho).reshape(size, size, used)
            window = jnp.pad(window, ((0, 0), (0, 0), (0, lanes - used))) + identity
        else:  # the same without a reshape, which XLA would turn into integer divisions
            window = sum(packed[..., i, None] * spread[i] for i in range(count)) + identity
        if width > 1:
            window = lax.dynamic_update_slice(window, window[:-block, :-block] + behind, (0, 0, 0))
        total = jnp.zeros(lanes, rho.dtype)
        stage = STAGE[rho.dtype.name]
        for done in range(0, block, stage):
            window, logs = _eliminate(window, min(stage, block - done))
            total += logs
        return window, total

    behind = jnp.zeros((size - block, size - block, lanes), rho.dtype)
    return lax.scan(step, behind, _packed_windows(bands))[1].sum(0)[:used].reshape(count, -1)
