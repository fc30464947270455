"""log det(I + rho C) for many rho, from one tridiagonal matrix that is similar to C.

With d its diagonal and e the entries beside it, the pivots of each rho follow from
p[i] = 1 + rho d[i] - rho^2 |e[i]|^2 / p[i - 1].
"""

import math
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float, Integer

from otfsjax._linalg.band import Band, Bands, lower_triangle
from otfsjax._linalg.elimination import PIVOTS_PER_LOG
from otfsjax._linalg.strategy import compute_once, current_strategy

MOST_LANES = 128  # whose matrices stay in a CPU's cache

# Small matrices are packed, and lie along the last axis as in ``elimination.py``.
Packed = Float[Array, "size size lanes"]
Part = Float[Array, "size lanes"]  # real or imaginary, of a vector in each lane
Pivots = Float[Array, "rhos matrices"]


class _Tridiagonal(NamedTuple):
    diagonal: Float[Array, "*size matrices"]
    beside: Float[Array, "*size matrices"]  # |e|^2


def _by_lapack(bands: Bands) -> _Tridiagonal:
    def reduced(band: Band) -> _Tridiagonal:
        _, diagonal, beside, _ = lax.linalg.tridiagonal(lower_triangle(band), lower=True)
        return _Tridiagonal(diagonal, jnp.pad(beside**2, (1, 0)))

    diagonals, besides = lax.map(reduced, bands)
    return _Tridiagonal(diagonals.T, besides.T)


def _total(terms: Float[Array, " terms *rest"]) -> Float[Array, "*rest"]:
    return compute_once(terms.sum(0))


def _householder(
    matrix: Packed, k: Integer[Array, ""]
) -> tuple[Part, Part, Float[Array, " lanes"]]:
    """The vector v whose reflection clears column k, and the |e|^2 that it leaves there.

    v is the column below the diagonal, with its first entry lengthened by the column's norm, and
    scaled so that |v|^2 = 2.
    """
    index = jnp.arange(len(matrix))[:, None]
    negligible = jnp.finfo(matrix.dtype).tiny ** 0.5
    column = jnp.where(index > k, matrix.swapaxes(0, 1)[k], 0)
    row = jnp.where(index > k, matrix[k], 0)
    re, im = compute_once(((column + row) / 2, (column - row) / 2))
    square = _total(re * re + im * im)
    norm = jnp.sqrt(square)

    first_re, first_im = (part.at[k + 1].get(mode="clip") for part in (re, im))
    first = jnp.sqrt(first_re**2 + first_im**2)
    has_no_phase = first <= negligible
    stretch = norm / jnp.where(has_no_phase, 1, first)
    more_re = jnp.where(has_no_phase, norm, first_re * stretch)
    more_im = first_im * stretch
    scale = jnp.where(norm > negligible, 1 / jnp.sqrt(norm * (norm + first)), 0)
    scale, more_re, more_im = compute_once((scale, more_re, more_im))

    is_first = index == k + 1
    re = (re + is_first * more_re[None]) * scale[None]
    im = (im + is_first * more_im[None]) * scale[None]
    return *compute_once((re, im)), square


def _reflect(matrix: Packed, k: Integer[Array, ""]) -> tuple[Packed, Float[Array, "2 lanes"]]:
    """A - v w^H - w v^H, with p = A v and w = p - (v^H p / 2) v. Also column k's d and |e|^2."""
    re, im, beside = _householder(matrix, k)
    mirror = matrix.swapaxes(0, 1)
    p_re = _total(mirror * (re - im)[:, None] + matrix * (re + im)[:, None]) / 2
    p_im = _total(mirror * (re + im)[:, None] - matrix * (re - im)[:, None]) / 2
    half = _total(re * p_re + im * p_im)[None] / 2
    w_re, w_im = compute_once((p_re - half * re, p_im - half * im))
    change = (re + im)[:, None] * w_re[None] + (im - re)[:, None] * w_im[None]
    change += (w_re + w_im)[:, None] * re[None] + (w_im - w_re)[:, None] * im[None]
    return matrix - change, jnp.stack([matrix[k, k], beside])


def _reflect_all(matrix: Packed) -> Float[Array, "size 2 lanes"]:
    """Each column's d and |e|^2. A loop cannot shrink its arrays, so a second takes the corner."""
    half = len(matrix) // 2
    matrix, first = lax.scan(_reflect, matrix, jnp.arange(half))
    corner = matrix[half:, half:]
    _, second = lax.scan(_reflect, corner, jnp.arange(len(corner)))
    return jnp.concatenate([first, second])


def _by_reflections(matrices: Complex[Array, "matrices size size"]) -> _Tridiagonal:
    count, size, _ = matrices.shape
    groups = 1 if current_strategy().batched else math.ceil(count / MOST_LANES)
    packed = jnp.pad(matrices.real + matrices.imag, ((0, -count % groups), (0, 0), (0, 0)))
    packed = compute_once(jnp.moveaxis(packed.reshape(groups, -1, size, size), 1, -1))
    entries = lax.map(_reflect_all, packed)
    diagonal, below = entries.transpose(2, 1, 0, 3).reshape(2, size, -1)[..., :count]
    return _Tridiagonal(diagonal, jnp.roll(below, 1, 0))


def _sum_of_logs(pivots: Float[Array, "size rhos matrices"]) -> Float[Array, "matrices rhos"]:
    """The sum of the pivots' logs, where several pivots share one log for speed."""
    size, rhos, count = pivots.shape
    per_log = PIVOTS_PER_LOG[pivots.dtype.name]
    pivots = jnp.pad(pivots, ((0, -size % per_log), (0, 0), (0, 0)), constant_values=1)
    products = reduce(jnp.multiply, pivots.reshape(per_log, -1, rhos, count))
    return jnp.log(products).sum(0).T


def log_determinants(
    bands: Bands, rho: Float[Array, " rhos"], side_by_side: bool
) -> Float[Array, "matrices rhos"]:
    """log det(I + rho C). ``side_by_side`` suits small bands of one step, and LAPACK the rest."""
    # Measured against the identity, no entry that matters has a square that underflows.
    bands = bands * rho.max()
    scale = rho[:, None] / rho.max()
    reduced = _by_reflections(bands[:, 0, 0]) if side_by_side else _by_lapack(bands)

    def step(pivot: Pivots, entries: _Tridiagonal) -> tuple[Pivots, Pivots]:
        pivot = 1 + scale * (entries.diagonal[None] - scale * entries.beside[None] / pivot)
        return pivot, pivot

    _, pivots = lax.scan(step, jnp.ones((len(rho), len(bands)), rho.dtype), reduced)
    return _sum_of_logs(pivots)
