"""Factors of Hermitian matrices, by calls of LAPACK that cannot deadlock.

With jaxlib 0.10, two batched LAPACK calls in one graph can wait on each other for ever. So on a
CPU every call here takes a single matrix, under ``vmap`` too, and derivatives use products alone.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Complex, Float, PyTree

from otfsjax._base.types import Output
from otfsjax._linalg.products import product

Matrix = Complex[Array, "rows columns"]
Stack = Complex[Array, "*stack rows columns"]
Squares = Complex[Array, "*stack size size"]
PerPivot = Float[Array, "*stack size"]


def _over_stack(function: Callable[[Matrix], Output]) -> Callable[[Stack], Output]:
    """Extend a function of one matrix to any leading axes, taken in turn on a CPU."""

    @custom_vmap
    def stacked(matrices: Stack) -> Output:
        return _map_stack(function, matrices)

    @stacked.def_vmap
    def one_more_axis(size: int, batched: list[bool], matrices: Stack) -> tuple[Output, PyTree]:
        results = stacked(matrices)
        return results, _all_batched(results)

    return stacked


def _map_stack(function: Callable[[Matrix], Output], matrices: Stack) -> Output:
    stack = matrices.shape[:-2]
    flat = matrices.reshape(-1, *matrices.shape[-2:])
    in_turn = partial(lax.map, function)
    results = lax.platform_dependent(flat, cpu=in_turn, default=jax.vmap(function))
    return jax.tree.map(lambda result: result.reshape(*stack, *result.shape[1:]), results)


def _all_batched(results: PyTree) -> PyTree:
    return jax.tree.map(lambda _: True, results)


def _factor(matrix: Squares) -> Squares:
    return lax.linalg.cholesky(matrix, symmetrize_input=False)


def _pivot_logs(lower: Squares) -> PerPivot:
    return 2 * jnp.log(jnp.diagonal(lower).real)


def _substitute(lower: Complex[Array, "rows rows"], right: Matrix) -> Matrix:
    return lax.linalg.triangular_solve(lower, right, left_side=True, lower=True)


def _invert_factor(matrix: Squares) -> tuple[Squares, PerPivot]:
    lower = _factor(matrix)
    return _substitute(lower, jnp.eye(len(matrix), dtype=matrix.dtype)), _pivot_logs(lower)


def cholesky(matrices: Squares) -> Squares:
    """The lower triangle L of L L^H. It has no derivative."""
    return _over_stack(_factor)(matrices)


@jax.custom_jvp
def whiten(
    covariances: Squares, columns: Complex[Array, "*stack size columns"]
) -> Complex[Array, "*stack size columns"]:
    """L^-1 times the columns, where L L^H is the covariance."""
    size = covariances.shape[-1]

    def solve(both: Matrix) -> Complex[Array, "rows solved"]:
        return _substitute(_factor(both[:, :size]), both[:, size:])

    return _over_stack(solve)(jnp.concatenate([covariances, columns], -1))


@whiten.defjvp
def _whiten_jvp(
    primals: tuple[Squares, Stack], tangents: tuple[Squares, Stack]
) -> tuple[Stack, Stack]:
    def by_inverse(covariances: Squares, columns: Stack) -> Stack:
        return product("...ij,...jk->...ik", whitener(covariances)[0], columns)

    return jax.jvp(by_inverse, primals, tangents)


def factor_column(
    column: Complex[Array, "*stack rows size"],
) -> tuple[Complex[Array, "*stack below size"], PerPivot]:
    """The Cholesky factor's rows below the square at the top, and the logs of that square's pivots.

    It has no derivative.
    """
    size = column.shape[-1]

    def solve(column: Matrix) -> tuple[Complex[Array, "below columns"], Float[Array, " columns"]]:
        lower = _factor(column[:size])
        below = lax.linalg.triangular_solve(
            lower, column[size:], left_side=False, lower=True, transpose_a=True, conjugate_a=True
        )
        return below, _pivot_logs(lower)

    return _over_stack(solve)(column)


def eigen(matrices: Squares) -> tuple[Float[Array, "*stack size"], Squares]:
    """Values and vectors of Hermitian matrices, from their lower triangles, with no derivative."""
    of_one = partial(lax.linalg.eigh, lower=True, symmetrize_input=False)
    vectors, values = _over_stack(of_one)(matrices)
    return values, vectors


@jax.custom_jvp
def whitener(matrices: Squares) -> tuple[Squares, PerPivot]:
    """The inverse of the Cholesky factor, and the logs of the pivots, which sum to log det."""
    return _over_stack(_invert_factor)(matrices)


@whitener.defjvp
def _whitener_jvp(
    primals: tuple[Squares], tangents: tuple[Squares]
) -> tuple[tuple[Squares, PerPivot], tuple[Squares, PerPivot]]:
    inverse, logs = whitener(*primals)
    return (inverse, logs), _whitener_tangents(inverse, *tangents)


def _whitener_tangents(inverse: Squares, tangent: Squares) -> tuple[Squares, PerPivot]:
    change = product("...ij,...jk,...lk->...il", inverse, tangent, inverse.conj())
    lower_half = jnp.tril(change) + jnp.tril(change, -1)
    inverse_change = -0.5 * product("...ij,...jk->...ik", lower_half, inverse)
    return inverse_change, jnp.diagonal(change, axis1=-2, axis2=-1).real


@jax.custom_jvp
def gram_whitener(tall: Matrix) -> Complex[Array, "columns columns"]:
    """The ``whitener`` of A^H A, by a QR factorisation of A, which squares nothing."""

    def invert_triangle(tall: Matrix) -> Complex[Array, "columns columns"]:
        _, upper = lax.linalg.qr(tall, full_matrices=False)
        lower = upper.conj().T * jnp.sign(jnp.diagonal(upper))[None]
        return _substitute(lower, jnp.eye(len(lower), dtype=lower.dtype))

    return _over_stack(invert_triangle)(tall)


@gram_whitener.defjvp
def _gram_whitener_jvp(primals: tuple[Matrix], tangents: tuple[Matrix]) -> tuple[Squares, Squares]:
    inverse = gram_whitener(*primals)
    half = product("ij,ik->jk", primals[0].conj(), tangents[0])
    return inverse, _whitener_tangents(inverse, half + half.conj().T)[0]


@jax.custom_jvp
def log_pivots(matrices: Squares) -> PerPivot:
    """The second result of ``whitener`` alone, which is cheaper."""
    return _over_stack(lambda matrix: _pivot_logs(_factor(matrix)))(matrices)


@log_pivots.defjvp
def _log_pivots_jvp(primals: tuple[Squares], tangents: tuple[Squares]) -> tuple[PerPivot, PerPivot]:
    inverse, logs = whitener(*primals)
    half_white = product("...ij,...jk->...ik", inverse, tangents[0])
    return logs, (half_white * inverse.conj()).real.sum(-1)


def identity_plus(
    scale: Float[Array, ""], matrix: Complex[Array, "size size"]
) -> Complex[Array, "size size"]:
    return jnp.eye(len(matrix), dtype=matrix.dtype) + scale * matrix
