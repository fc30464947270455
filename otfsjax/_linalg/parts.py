"""Complex matrices as their real and imaginary *parts*.

On a CPU, XLA (jaxlib 0.10) multiplies real matrices several times faster than complex ones. A
Hermitian matrix is *packed* as one real matrix, the sum of its parts: one is symmetric and the
other antisymmetric, so the sum holds both.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex, Float

from otfsjax._base.types import AnyArray
from otfsjax._linalg.products import product
from otfsjax._linalg.strategy import current_strategy

LARGE_ROWS = 64  # a stack of such matrices is taken in turn, so that each stays in the cache


def parts_of(values: Complex[Array, "*shape"]) -> Float[Array, " 2 *shape"]:
    return jnp.stack([values.real, values.imag])


def join_parts(parts: Float[Array, " 2 *shape"]) -> Complex[Array, "*shape"]:
    return lax.complex(parts[0], parts[1])


def real_form(
    matrices: Complex[AnyArray, "*stack rows columns"],
) -> Float[AnyArray, "*stack 2*rows 2*columns"]:
    """The real matrix that acts on real parts stacked over imaginary ones."""
    xp = matrices.__array_namespace__()
    return xp.block([[matrices.real, -matrices.imag], [matrices.imag, matrices.real]])


def weighted_sums(
    weights: Complex[Array, "stack *sums terms"],
    matrices: Float[Array, "stack 2*terms rows columns"],
) -> Float[Array, "stack 2 *sums rows columns"]:
    """Sums of matrices whose real parts come first, and then their imaginary parts."""
    to_real = jnp.concatenate([weights.real, -weights.imag], -1)
    to_imaginary = jnp.concatenate([weights.imag, weights.real], -1)
    left = jnp.stack([to_real, to_imaginary], 1)
    count, terms, rows, columns = matrices.shape
    sums = jnp.matmul(
        left.reshape(count, -1, terms), matrices.reshape(count, terms, -1), precision="highest"
    )
    return sums.reshape(*left.shape[:-1], rows, columns)


def combine(
    weights: Complex[AnyArray, "*sums terms"], rows: Complex[AnyArray, "terms length"]
) -> Complex[Array, "*sums length"]:
    """``weights @ rows``, in one real product."""
    parts = jnp.concatenate([rows.real, rows.imag])
    return join_parts(weighted_sums(jnp.asarray(weights)[None], parts[None, :, None])[0])[..., 0, :]


def packed_gram(
    parts: Float[Array, "*stack 2 columns rows"],
    chosen: Bool[Array, "*stack rows columns"] | None = None,
) -> Float[Array, "*stack rows rows"]:
    """H H^H over H's ``chosen`` columns, from the parts of H's transpose, in one real product."""
    stack, size = parts.shape[:-3], parts.shape[-1]
    if chosen is None and stack and size >= LARGE_ROWS and not current_strategy().batched:
        in_turn = lax.map(packed_gram, parts.reshape(-1, *parts.shape[-3:]))
        return in_turn.reshape(*stack, size, size)
    signs = jnp.array([1, -1], parts.dtype)
    # XLA's fast product wants the left factor's rows first in memory.
    if chosen is None and not stack:
        # A plain transposition runs faster than one that is fused with arithmetic.
        mixed = parts[1:] + signs[:, None, None] * parts[:1]
        mixed = lax.optimization_barrier(mixed.reshape(-1, size))
        return product("ix,xj->ij", lax.optimization_barrier(mixed.T), parts.reshape(-1, size))
    rows = jnp.moveaxis(parts, -1, -3)
    mixed = rows[..., 1:, :] + signs[:, None] * rows[..., :1, :]
    if chosen is not None:
        mixed = jnp.where(chosen[..., None, :], mixed, 0)
    left = mixed.reshape(*stack, size, -1)
    return product("...ix,...xj->...ij", left, parts.reshape(*stack, -1, size))


def unpack(packed: Float[Array, "*stack size size"]) -> Complex[Array, "*stack size size"]:
    return lax.complex((packed + packed.mT) / 2, (packed - packed.mT) / 2)


def gram(matrix: Complex[Array, "rows columns"]) -> Complex[Array, "rows rows"]:
    """H H^H."""
    return unpack(packed_gram(parts_of(matrix.T)))
