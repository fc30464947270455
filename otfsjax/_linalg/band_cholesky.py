"""The Cholesky factor L L^H = I + rho C of a band C, a block column at a time, by LAPACK."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

from otfsjax._linalg.band import Band
from otfsjax._linalg.factors import factor_column, log_pivots, whitener
from otfsjax._linalg.parts import gram
from otfsjax._linalg.products import abs2, product
from otfsjax._linalg.strategy import current_strategy

Scalar = Float[Array, ""]
Corner = Complex[Array, "rest rest"]  # what earlier block columns leave in the rest of the window
BlockColumn = Complex[Array, "window block block"]


class FactorStep(NamedTuple):
    """One block column of L."""

    corner: Corner  # what it leaves behind in turn
    inverse: Complex[Array, "block block"]  # of its diagonal block
    below: Complex[Array, "rest block"]  # its blocks below that
    logs: Float[Array, " block"]  # of its pivots


def empty_corner(band: Band) -> Corner:
    _, window, block, _ = band.shape
    return jnp.zeros(((window - 1) * block,) * 2, band.dtype)


def factor_step(corner: Corner, entering: BlockColumn) -> FactorStep:
    """The next block column of L, from that of rho C and what earlier columns left behind."""
    block = entering.shape[-1]
    window = jnp.pad(corner, (0, block))
    column = window[:, :block] + entering.reshape(-1, block)
    inverse, logs = whitener(column[:block] + jnp.eye(block, dtype=column.dtype))
    below = product("ij,kj->ik", column[block:], inverse.conj())
    corner = window[block:, block:] - product("ik,jk->ij", below, below.conj())
    return FactorStep(corner, inverse, below, logs)


class _Substitution(NamedTuple):
    corner: Corner
    owed: Complex[Array, "rest vectors"]  # what the solved rows take from the coming ones


Vectors = Complex[Array, "steps block vectors"]
Rows = Complex[Array, "block vectors"]


def _before_the_first(band: Band, vectors: Vectors) -> _Substitution:
    corner = empty_corner(band)
    return _Substitution(corner, jnp.zeros((len(corner), vectors.shape[-1]), band.dtype))


def _forward_step(
    rho: Scalar, state: _Substitution, entering: tuple[BlockColumn, Rows]
) -> tuple[_Substitution, tuple[FactorStep, Rows]]:
    """One block column of L, and one block of L^-1 v."""
    column, rows = entering
    block = len(rows)
    factor = factor_step(state.corner, rho * column)
    owed = jnp.pad(state.owed, ((0, block), (0, 0)))
    half_solved = product("ij,jv->iv", factor.inverse, owed[:block] + rows)
    owed = owed[block:] - product("ik,kv->iv", factor.below, half_solved)
    return _Substitution(factor.corner, owed), (factor, half_solved)


def inverse_forms(band: Band, rho: Scalar, vectors: Vectors) -> Float[Array, " vectors"]:
    """v^H (I + rho C)^-1 v for each of the vectors, as the squared norm of L^-1 v."""

    def step(
        state: _Substitution, entering: tuple[BlockColumn, Rows]
    ) -> tuple[_Substitution, Float[Array, " vectors"]]:
        state, (_, half_solved) = _forward_step(rho, state, entering)
        return state, abs2(half_solved).sum(0)

    _, by_step = lax.scan(step, _before_the_first(band, vectors), (band, vectors))
    return by_step.sum(0)


def solve_band(band: Band, rho: Scalar, vectors: Vectors) -> Vectors:
    """(I + rho C)^-1 v for each of the vectors."""

    def backward_step(
        later: Complex[Array, "rest vectors"], entering: tuple[FactorStep, Rows]
    ) -> tuple[Complex[Array, "rest vectors"], Rows]:
        factor, half_solved = entering
        # Conjugates go on the vectors, which are far smaller than the blocks.
        left = half_solved.conj() - product("ik,iv->kv", factor.below, later.conj())
        solved = product("ij,iv->jv", factor.inverse, left).conj()
        return jnp.concatenate([solved, later])[: len(later)], solved

    start = _before_the_first(band, vectors)
    _, factors = lax.scan(partial(_forward_step, rho), start, (band, vectors))
    _, by_step = lax.scan(backward_step, start.owed, factors, reverse=True)
    return by_step


def log_determinant(band: Band, rho: Scalar) -> Scalar:
    """log det(I + rho C)."""
    _, window, block, _ = band.shape
    if window == 1:
        return log_pivots(jnp.eye(block, dtype=band.dtype)[None] + rho * band[:, 0]).sum()
    step = _step_with_derivative if current_strategy().differentiable else _quick_step
    _, logs = lax.scan(partial(step, rho), empty_corner(band), band)
    return logs.sum()


def _step_with_derivative(
    rho: Scalar, corner: Corner, column: BlockColumn
) -> tuple[Corner, Scalar]:
    factor = factor_step(corner, rho * column)
    return factor.corner, factor.logs.sum()


def _quick_step(rho: Scalar, corner: Corner, column: BlockColumn) -> tuple[Corner, Scalar]:
    """A step of the factorisation that inverts nothing: half the products, and no derivative."""
    window, block, _ = column.shape
    identity = jnp.eye(window * block, block, dtype=column.dtype)
    behind = jnp.pad(corner[:, :block], ((0, block), (0, 0)))
    below, logs = factor_column(behind + identity + rho * column.reshape(-1, block))
    return jnp.pad(corner[block:, block:], (0, block)) - gram(below), logs.sum()
