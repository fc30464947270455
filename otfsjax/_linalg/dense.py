"""Products at full precision, and Cholesky factors that cannot deadlock.

With jaxlib 0.10, two batched LAPACK calls in one graph can wait on each other for ever. So on a
CPU every call here takes a single matrix, under ``vmap`` too, and derivatives use products alone.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool, Complex, Float

# By default a GPU rounds the factors of a float32 product to 10 bits.
product = partial(jnp.einsum, precision=lax.Precision.HIGHEST)


def adjoint(matrix: jax.Array) -> jax.Array:
    return jnp.swapaxes(matrix, -1, -2).conj()


def take(values: jax.Array, indices: Any, axis: int = 0) -> jax.Array:
    """For indices that are known to be in range."""
    return jnp.take(values, indices, axis, mode="clip")


def squared(values: jax.Array) -> jax.Array:
    """|values|^2, with a finite derivative at zero."""
    return values.real**2 + values.imag**2


def each(function: Callable[[Any], Any], items: Any, batched: bool) -> Any:
    """Map over the first axis: all at once, or in turn to stay in cache and save memory."""
    return jax.vmap(function)(items) if batched else lax.map(function, items)


def _over_stack(function: Callable[[jax.Array], Any]) -> Callable[[jax.Array], Any]:
    """Extend a function of one matrix to any leading axes, taken in turn on a CPU."""

    @custom_vmap
    def stacked(matrices: jax.Array) -> Any:
        flat = matrices.reshape(-1, *matrices.shape[-2:])
        results = lax.platform_dependent(
            flat, cpu=partial(lax.map, function), default=jax.vmap(function)
        )
        return jax.tree.map(lambda x: x.reshape(*matrices.shape[:-2], *x.shape[1:]), results)

    @stacked.def_vmap
    def one_more_axis(size: int, batched: Any, matrices: jax.Array) -> Any:
        results = stacked(matrices)
        return results, jax.tree.map(lambda _: True, results)

    return stacked


def _factor(matrix: jax.Array) -> tuple[jax.Array, jax.Array]:
    lower = lax.linalg.cholesky(matrix, symmetrize_input=False)
    return lower, 2 * jnp.log(jnp.diagonal(lower).real)


def _invert_factor(matrix: jax.Array) -> tuple[jax.Array, jax.Array]:
    lower, logs = _factor(matrix)
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    return lax.linalg.triangular_solve(lower, identity, left_side=True, lower=True), logs


def whitened(
    covariances: Complex[Array, "*stack size size"], columns: Complex[Array, "*stack size columns"]
) -> Complex[Array, "*stack size columns"]:
    """L^-1 times the columns, where L L^H is the covariance. It has no derivative."""

    def solve(both: jax.Array) -> jax.Array:
        lower, right = _factor(both[:, : len(both)])[0], both[:, len(both) :]
        return lax.linalg.triangular_solve(lower, right, left_side=True, lower=True)

    return _over_stack(solve)(jnp.concatenate([covariances, columns], -1))


def factor_column(
    column: Complex[Array, "*stack rows size"],
) -> tuple[Complex[Array, "*stack below size"], Float[Array, "*stack size"]]:
    """The Cholesky factor's rows below the square at the top, and the logs of that square's pivots.

    It has no derivative.
    """

    def solve(column: jax.Array) -> tuple[jax.Array, jax.Array]:
        lower, logs = _factor(column[: column.shape[1]])
        options = {"left_side": False, "lower": True, "transpose_a": True, "conjugate_a": True}
        return lax.linalg.triangular_solve(lower, column[len(lower) :], **options), logs

    return _over_stack(solve)(column)


def inverse_factor(matrices: Complex[Array, "*stack size size"]) -> jax.Array:
    return _over_stack(lambda matrix: _invert_factor(matrix)[0])(matrices)


def eigen(matrices: Complex[Array, "*stack size size"]) -> tuple[jax.Array, jax.Array]:
    """The values and vectors of Hermitian matrices, from their lower triangles."""
    return _over_stack(partial(lax.linalg.eigh, lower=True, symmetrize_input=False))(matrices)[::-1]


def real_form(matrices: jax.Array) -> jax.Array:
    """The real matrix that acts on real parts stacked over imaginary ones. XLA is quicker so."""
    return jnp.block([[matrices.real, -matrices.imag], [matrices.imag, matrices.real]])


@jax.custom_jvp
def whitener(
    matrices: Complex[Array, "*stack size size"],
) -> tuple[Complex[Array, "*stack size size"], Float[Array, "*stack size"]]:
    """The inverse of the Cholesky factor, and the logs of the pivots, which sum to log det."""
    return _over_stack(_invert_factor)(matrices)


@whitener.defjvp
def _whitener_jvp(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[Any, Any]:
    inverse, logs = whitener(*primals)
    change = product("...ij,...jk,...lk->...il", inverse, tangents[0], inverse.conj())
    lower_half = jnp.tril(change) + jnp.tril(change, -1)
    inverse_change = -0.5 * product("...ij,...jk->...ik", lower_half, inverse)
    return (inverse, logs), (inverse_change, jnp.diagonal(change, 0, -2, -1).real)


@jax.custom_jvp
def log_pivots(matrices: Complex[Array, "*stack size size"]) -> Float[Array, "*stack size"]:
    """The second result of ``whitener`` alone, which is cheaper."""
    return _over_stack(lambda matrix: _factor(matrix)[1])(matrices)


@log_pivots.defjvp
def _log_pivots_jvp(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[Any, Any]:
    inverse, logs = whitener(*primals)
    return logs, (product("...ij,...jk->...ik", inverse, tangents[0]) * inverse.conj()).real.sum(-1)


def packed_gram(
    parts: Float[Array, "*stack 2 columns rows"],
    chosen: Bool[Array, "*stack rows columns"] | None = None,
) -> Float[Array, "*stack rows rows"]:
    """H H^H over H's ``chosen`` columns, from its real and imaginary parts.

    The result's real part is symmetric and its imaginary part antisymmetric. So their sum, which
    is returned, holds both and takes one real product.
    """
    # XLA's fast product wants the left factor's rows first in memory.
    if chosen is None and parts.ndim == 3:
        # A plain transposition runs faster than one that is fused with arithmetic.
        signs = jnp.array([1, -1], parts.dtype)[:, None, None]
        mixed = lax.optimization_barrier(
            (parts[1:] + signs * parts[:1]).reshape(-1, parts.shape[-1])
        )
        return product("ix,xj->ij", lax.optimization_barrier(mixed.T), parts.reshape(mixed.shape))
    rows = jnp.moveaxis(parts, -1, -3)
    mixed = rows[..., 1:, :] + jnp.array([[1], [-1]], parts.dtype) * rows[..., :1, :]
    if chosen is not None:
        mixed = jnp.where(chosen[..., None, :], mixed, 0)
    stack, size = parts.shape[:-3], parts.shape[-1]
    return product(
        "...ix,...xj->...ij", mixed.reshape(*stack, size, -1), parts.reshape(*stack, -1, size)
    )


def gram(matrix: Complex[Array, "rows columns"]) -> Complex[Array, "rows rows"]:
    """H H^H."""
    return unpacked(packed_gram(jnp.stack([matrix.real.T, matrix.imag.T])))


def unpacked(packed: jax.Array) -> jax.Array:
    return lax.complex((packed + packed.mT) / 2, (packed - packed.mT) / 2)
