"""Products at full precision, and a few small helpers."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Inexact, Integer, Shaped

from otfsjax._base.types import AnyArray, Tree
from otfsjax._linalg.strategy import compute_once
from otfsjax._linalg.trig import turn

# By default a GPU rounds the factors of a float32 product to 10 bits.
product = partial(jnp.einsum, precision=lax.Precision.HIGHEST)


def adjoint(matrix: Inexact[Array, "*stack rows columns"]) -> Inexact[Array, "*stack columns rows"]:
    return matrix.mT.conj()


def adjoint_of(linear: Callable[[Array], Array], like: Array) -> Callable[[Array], Array]:
    """The adjoint of a linear function whose argument has the shape and the type of ``like``."""
    _, transposed = jax.vjp(linear, jnp.zeros_like(like))
    return lambda image: transposed(image.conj())[0].conj()


def abs2(values: Inexact[Array, "*shape"]) -> Float[Array, "*shape"]:
    """|values|^2, with a finite derivative at zero."""
    return values.real**2 + values.imag**2


def outer(few: Float[AnyArray, " few"], many: Float[Array, " many"]) -> Float[Array, "few many"]:
    """The outer product, without repeating the work behind ``many`` for each row."""
    return jnp.asarray(few)[:, None] * compute_once(many)[None]


def phasors(cycles: Float[AnyArray, "*shape"]) -> Complex[Array, "*shape"]:
    """A table of e(cycles), for entries that will each be used many times."""
    return compute_once(jnp.asarray(turn(cycles)))


def take(
    values: Shaped[AnyArray, "..."], indices: Integer[AnyArray, "..."], axis: int = 0
) -> Shaped[Array, "..."]:
    """``jnp.take`` for indices that are known to be in range."""
    return jnp.take(values, indices, axis, mode="clip")


def scatter(
    values: Inexact[Array, " values"], places: Integer[AnyArray, " values"], size: int
) -> Inexact[Array, " size"]:
    """Zeros, with the values added. On a GPU, XLA would add complex numbers one at a time."""
    if jnp.iscomplexobj(values):
        return lax.complex(*(scatter(part, places, size) for part in (values.real, values.imag)))
    return jnp.zeros(size, values.dtype).at[places].add(values)


def take_spaced(
    values: Shaped[Array, "*stack size"], first: Integer[Array, ""], gap: int, count: int
) -> Shaped[Array, "*stack count"]:
    """Evenly spaced entries. XLA slices them out several times faster than it gathers them."""
    axis = values.ndim - 1
    span = (count - 1) * gap + 1
    run = lax.dynamic_slice_in_dim(values, first, span, axis)
    return lax.slice_in_dim(run, 0, span, gap, axis)


def row_of(tree: Tree, index: Integer[Array, ""] | int) -> Tree:
    """One entry along the first axis of every array. The index is not negative."""
    row = partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
    return jax.tree.map(lambda array: row(jnp.asarray(array), index), tree)


def choose(is_new: Bool[AnyArray, "*front"], new: Tree, old: Tree) -> Tree:
    """Between two trees whose arrays start with the same axes as the flags."""

    def one_field(new: AnyArray, old: AnyArray) -> AnyArray:
        flags = is_new.reshape(*is_new.shape, *[1] * (new.ndim - is_new.ndim))
        return is_new.__array_namespace__().where(flags, new, old)

    return jax.tree.map(one_field, new, old)
