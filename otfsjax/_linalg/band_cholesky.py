"""log det(I + rho C) = 2 sum of log diag L, where L L^H = I + rho C, for a band C, by LAPACK."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

from otfsjax._linalg.dense import factor_column, gram, log_pivots, product, squared, whitener
from otfsjax._uplink.bands.reception import Band


def factor_step(
    behind: Complex[Array, "rest rest"], entering: Complex[Array, "window block block"]
) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array]:
    """One block column of L, given what the earlier ones have left ``behind`` in its window.

    Returns what it leaves behind in turn, the inverse of its diagonal block, its blocks below
    that, and the logs of its pivots.
    """
    block = entering.shape[-1]
    matrix = jnp.pad(behind, ((0, block), (0, block)))
    column = matrix[:, :block] + entering.reshape(-1, block)
    inverse, logs = whitener(column[:block] + jnp.eye(block, dtype=column.dtype))
    below = product("ij,kj->ik", column[block:], inverse.conj())
    return matrix[block:, block:] - product("ik,jk->ij", below, below.conj()), inverse, below, logs


def block_cholesky(
    band: Band, rho: Float[Array, ""], vectors: Complex[Array, "steps block vectors"] | None = None
) -> tuple[Float[Array, ""], Float[Array, " vectors"]]:
    """log det(I + rho C), and v^H (I + rho C)^-1 v for each of the vectors."""
    steps, window, block, _ = band.shape
    identity = jnp.eye(block, dtype=band.dtype)
    if vectors is None:
        if window == 1:
            return log_pivots(identity + rho * band[:, 0]).sum(), jnp.zeros(0, rho.dtype)
        vectors = jnp.zeros((steps, block, 0), band.dtype)

    def step(behind: tuple[jax.Array, jax.Array], ahead: tuple[jax.Array, jax.Array]) -> tuple:
        matrix, inverse, below, logs = factor_step(behind[0], rho * ahead[0])
        right = jnp.pad(behind[1], ((0, block), (0, 0)))
        solved = product("ij,jv->iv", inverse, right[:block] + ahead[1])
        remaining = matrix, right[block:] - product("ik,kv->iv", below, solved)
        return remaining, (logs.sum(), squared(solved).sum(0))

    rest = (window - 1) * block
    start = jnp.zeros((rest, rest), band.dtype), jnp.zeros((rest, vectors.shape[-1]), band.dtype)
    by_step: tuple[jax.Array, jax.Array] = lax.scan(step, start, (band, vectors))[1]
    return by_step[0].sum(), by_step[1].sum(0)


def log_determinant(band: Band, rho: Float[Array, ""]) -> Float[Array, ""]:
    """The first result of ``block_cholesky``, in half the products, and with no derivative."""
    _, window, block, _ = band.shape
    rest = (window - 1) * block
    identity = jnp.eye(window * block, block, dtype=band.dtype)

    def step(behind: jax.Array, entering: jax.Array) -> tuple[jax.Array, jax.Array]:
        column = jnp.pad(behind[:, :block], ((0, block), (0, 0))) + identity
        below, logs = factor_column(column + rho * entering.reshape(-1, block))
        return jnp.pad(behind[block:, block:], (0, block)) - gram(below), logs.sum()

    return lax.scan(step, jnp.zeros((rest, rest), band.dtype), band)[1].sum()
