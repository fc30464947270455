"""Z^H (I + rho C)^-1 y and the diagonal of Z^H (I + rho C)^-1 Z, for a band C.

One eigendecomposition gives them at every rho. For a long band a Cholesky factor at each rho is
cheaper. Both work on real and imaginary parts, for the reason that ``parts.py`` gives.
"""

from functools import partial, reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

from otfsjax._linalg.band import Band, BandShape, lower_triangle
from otfsjax._linalg.band_cholesky import BlockColumn, Corner, empty_corner, factor_step
from otfsjax._linalg.factors import eigen
from otfsjax._linalg.parts import join_parts, parts_of, real_form
from otfsjax._linalg.products import adjoint, product


class Forms(NamedTuple):
    """With R = (I + rho C)^-1."""

    cross: Complex[Array, " columns"]  # Z^H R y
    diagonal: Float[Array, " columns"]  # of Z^H R Z


def nanoseconds(shape: BandShape, columns: int, rhos: int) -> tuple[float, float]:
    """The time of `Eigenbasis` and of `solve_by_cholesky` on one CPU core, by a rough model."""
    steps, window, block = shape
    behind = window - 1
    pieces = 1 if behind else steps
    size = steps * block / pieces
    by_eigen = pieces * (2e4 + 2.5 * size**3 + 0.5 * size**2 * columns)
    step = 2e4 + (1 + 3 * behind) * block**3 + block * columns * (8 + 0.3 * behind * block)
    return by_eigen, rhos * steps * step


def eigen_is_cheaper(shape: BandShape, columns: int, rhos: int) -> bool:
    of_eigen, of_cholesky = nanoseconds(shape, columns, rhos)
    return of_eigen < of_cholesky


def _correlate(
    y: Complex[Array, " rows"], columns: Float[Array, "2*rows columns"]
) -> Float[Array, "2 columns"]:
    """Z^H y. Z and the result have their real parts over their imaginary ones."""
    left = jnp.block([[y.real, y.imag], [y.imag, -y.real]])
    return product("vi,ic->vc", left, columns)


def _rotate(
    rotation: Float[Array, "pieces parts parts"], vectors: Complex[Array, "steps block vectors"]
) -> Float[Array, "2 rows vectors"]:
    by_piece = vectors.reshape(len(rotation), -1, vectors.shape[-1])
    stacked = jnp.concatenate([by_piece.real, by_piece.imag], 1)
    rotated = product("sij,sjd->sid", rotation, stacked)
    return jnp.stack(jnp.split(rotated, 2, 1)).reshape(2, -1, vectors.shape[-1])


class Eigenbasis(NamedTuple):
    """C's eigendecomposition, and Z in its basis. It serves every rho, and has no derivative."""

    values: Float[Array, " rows"]
    rotation: Float[Array, "pieces parts parts"]  # the ``real_form`` of the basis's adjoint
    columns: Float[Array, "2 rows columns"]  # as parts

    @classmethod
    def of(cls, band: Band, columns: Complex[Array, "steps block columns"]) -> "Eigenbasis":
        is_block_diagonal = band.shape[1] == 1
        values, basis = eigen(band[:, 0] if is_block_diagonal else lower_triangle(band)[None])
        rotation = jnp.asarray(real_form(adjoint(basis)))
        return cls(jnp.maximum(values.ravel(), 0), rotation, _rotate(rotation, columns))

    def solve(self, rho: Float[Array, ""], y: Complex[Array, "steps block"]) -> Forms:
        weights = 1 / (1 + rho * self.values)
        rotated = join_parts(_rotate(self.rotation, y[..., None]))[:, 0]
        re, im = self.columns
        cross = _correlate(weights * rotated, jnp.concatenate([re, im]))
        return Forms(join_parts(cross), product("i,id->d", weights, re**2 + im**2))


class KroneckerColumns(NamedTuple):
    """Z, whose column (k, l) is the sum over the terms of ``outer[k]`` times ``inner[:, l]``."""

    outer: Complex[Array, "*steps terms outer"]
    inner: Complex[Array, "*steps terms block inner"]


class _Substitution(NamedTuple):
    """The state of the forward substitution that gives L^-1 Z and L^-1 y, a step at a time."""

    corner: Corner
    links: Complex[Array, "rest rest"]  # L's blocks between the coming steps and the past ones
    past_columns: Float[Array, "2 rest columns"]  # of L^-1 Z, the latest step first
    past_y: Complex[Array, " rest"]
    cross: Float[Array, "2 columns"]
    diagonal: Float[Array, " columns"]


def _substitution_step(
    rho: Float[Array, ""],
    state: _Substitution,
    entering: tuple[BlockColumn, KroneckerColumns, Complex[Array, " block"]],
) -> tuple[_Substitution, None]:
    band_column, (outer, inner), y = entering
    corner, links, past_columns, past_y, cross, diagonal = state
    block = len(y)
    rest = len(past_y)
    count = len(diagonal)
    factor = factor_step(corner, rho * band_column)

    inner = product("ij,tjl->til", factor.inverse, inner)
    terms = [k[None, :, None] * il[:, None] for k, il in zip(outer, inner, strict=True)]
    columns = parts_of(reduce(jnp.add, terms)).reshape(2 * block, count)
    y = product("ij,j->i", factor.inverse, y)
    if rest:
        pull = product("ij,jk->ik", factor.inverse, links[:block])
        columns -= product("ij,jd->id", real_form(pull), past_columns.reshape(2 * rest, count))
        y -= product("ij,j->i", pull, past_y)
        kept = rest - block
        older_links = jnp.pad(links[block:, :kept], ((0, block), (0, 0)))
        links = jnp.concatenate([factor.below, older_links], 1)
        latest = columns.reshape(2, block, count)
        past_columns = jnp.concatenate([latest, past_columns[:, :kept]], 1)
        past_y = jnp.concatenate([y, past_y[:kept]])

    cross += _correlate(y, columns)
    diagonal += (columns * columns).sum(0)
    return _Substitution(factor.corner, links, past_columns, past_y, cross, diagonal), None


def solve_by_cholesky(
    band: Band,
    rho: Float[Array, ""],
    columns: KroneckerColumns,
    y: Complex[Array, "steps block"],
) -> Forms:
    """Z is made and dropped a step at a time, so the memory does not grow with the steps."""
    corner = empty_corner(band)
    count = columns.outer.shape[-1] * columns.inner.shape[-1]
    start = _Substitution(
        corner=corner,
        links=corner,
        past_columns=jnp.zeros((2, len(corner), count), rho.dtype),
        past_y=jnp.zeros(len(corner), band.dtype),
        cross=jnp.zeros((2, count), rho.dtype),
        diagonal=jnp.zeros(count, rho.dtype),
    )
    end, _ = lax.scan(partial(_substitution_step, rho), start, (band, columns, y))
    return Forms(join_parts(end.cross), end.diagonal)
