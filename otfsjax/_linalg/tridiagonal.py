"""log det(I + rho C) for many SNRs, from one tridiagonal matrix that is similar to C.

With d its diagonal and e the entries beside it, the pivots of each SNR follow from
p[i] = 1 + rho d[i] - rho^2 |e[i]|^2 / p[i - 1].
"""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

from otfsjax._linalg.determinants import Solver
from otfsjax._linalg.elimination import PIVOTS_PER_LOG
from otfsjax._uplink.bands.reception import lower_triangle

MOST_LANES = 128  # whose matrices stay in the cache

Reduced = tuple[Float[Array, "size matrices"], Float[Array, "size matrices"]]  # d, and |e|^2


def _by_lapack(bands: Complex[Array, "matrices steps window block block"]) -> Reduced:
    def reduce(band: jax.Array) -> tuple[jax.Array, jax.Array]:
        _, diagonal, beside, _ = lax.linalg.tridiagonal(lower_triangle(band), lower=True)
        return diagonal, jnp.pad(beside**2, (1, 0))

    diagonals, besides = lax.map(reduce, bands)
    return diagonals.T, besides.T


def _reflected(
    solver: Solver, packed: Float[Array, "size size lanes"], columns: int
) -> tuple[Float[Array, "rest rest lanes"], jax.Array]:
    """Householder's reflections of the first columns of matrices held as in ``elimination``.

    Returns the corner that is left, and each column's d and the |e|^2 below it.
    """
    index, negligible = jnp.arange(len(packed))[:, None], jnp.finfo(packed.dtype).tiny ** 0.5

    def total(terms: jax.Array) -> jax.Array:
        return solver.stored(sum(terms))  # XLA vectorises these additions, and not a reduction

    def reflect(matrix: jax.Array, k: jax.Array) -> tuple[jax.Array, jax.Array]:
        column, row = (jnp.where(index > k, m[k], 0) for m in (matrix.swapaxes(0, 1), matrix))
        re, im = solver.stored(((column + row) / 2, (column - row) / 2))
        square = total(re * re + im * im)
        first_re, first_im = (part.at[k + 1].get(mode="clip") for part in (re, im))
        norm, first = jnp.sqrt(square), jnp.sqrt(first_re**2 + first_im**2)
        # v is the column, with its first entry lengthened by the norm, scaled so that |v|^2 = 2.
        scale = jnp.where(norm > negligible, 1 / jnp.sqrt(norm * (norm + first)), 0)
        is_zero = first <= negligible
        along = norm / jnp.where(is_zero, 1, first)
        scale, more_re, more_im = solver.stored(
            (scale, jnp.where(is_zero, norm, first_re * along), first_im * along)
        )
        head = index == k + 1
        re, im = solver.stored(((re + head * more_re) * scale, (im + head * more_im) * scale))
        mirror = matrix.swapaxes(0, 1)
        p_re = total(mirror * (re - im)[:, None] + matrix * (re + im)[:, None]) / 2
        p_im = total(mirror * (re + im)[:, None] - matrix * (re - im)[:, None]) / 2
        half = total(re * p_re + im * p_im) / 2
        w_re, w_im = solver.stored((p_re - half * re, p_im - half * im))
        change = (re + im)[:, None] * w_re + (im - re)[:, None] * w_im
        change += (w_re + w_im)[:, None] * re + (w_im - w_re)[:, None] * im
        return matrix - change, jnp.stack([matrix[k, k], square])

    packed, entries = lax.scan(reflect, packed, index[:columns, 0])
    return packed[columns:, columns:], entries


def _in_lanes(solver: Solver, matrices: Complex[Array, "matrices size size"]) -> Reduced:
    count, size, _ = matrices.shape
    groups = -(-count // MOST_LANES)
    packed = jnp.pad(matrices.real + matrices.imag, ((0, -count % groups), (0, 0), (0, 0)))
    packed = solver.stored(jnp.moveaxis(packed.reshape(groups, -1, size, size), 1, -1))

    def reduce(group: jax.Array) -> jax.Array:
        # A loop cannot shrink its arrays, so a second one takes over the smaller corner.
        corner, first = _reflected(solver, group, size // 2)
        return jnp.concatenate([first, _reflected(solver, corner, len(corner))[1]])

    diagonal, below = (
        lax.map(reduce, packed).transpose(2, 1, 0, 3).reshape(2, size, -1)[..., :count]
    )
    return diagonal, jnp.roll(below, 1, 0)


def log_determinants(
    bands: Complex[Array, "matrices steps window block block"],
    rho: Float[Array, " snrs"],
    solver: Solver,
    small: bool,
) -> Float[Array, "matrices snrs"]:
    """``small`` matrices are reduced side by side, and others by LAPACK."""
    count, steps, window, block, _ = bands.shape
    if window == 1 and steps > 1:
        apart = log_determinants(bands.reshape(-1, 1, 1, block, block), rho, solver, small)
        return apart.reshape(count, steps, -1).sum(1)
    # Measured against the noise, no entry that matters has a square that underflows.
    bands, rho = bands * rho.max(), rho[:, None] / rho.max()
    diagonals, besides = _in_lanes(solver, bands[:, 0, 0]) if small else _by_lapack(bands)

    def step(pivot: jax.Array, entries: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        pivot = 1 + rho * (entries[0] - rho * entries[1] / pivot)
        return pivot, pivot

    pivots = lax.scan(step, jnp.ones((len(rho), count), rho.dtype), (diagonals, besides))[1]
    share = PIVOTS_PER_LOG[rho.dtype.name]
    pivots = jnp.pad(pivots, ((0, -len(pivots) % share), (0, 0), (0, 0)), constant_values=1)
    return jnp.log(math.prod(pivots.reshape(share, -1, len(rho), count))).sum(0).T
