"""Matrices that are each a sum of a few Kronecker products, for NumPy or JAX arrays.

Their rows and columns are the entries of an array, and each product has one *outer* factor, over
the array's rows, and one *inner* factor, over its columns.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact, Integer

from otfsjax._base.types import AnyArray
from otfsjax._linalg.least_squares import Square, matmul
from otfsjax._linalg.parts import combine
from otfsjax._linalg.products import scatter, take

NEGLIGIBLE_SIZE = 1e-14  # of a singular value, relative to the largest: that of rounding


def _low_rank(
    matrix: Inexact[np.ndarray, "rows columns"],
) -> tuple[Inexact[np.ndarray, "rows rank"], Inexact[np.ndarray, "rank columns"]]:
    """Two factors of the matrix. The second has orthonormal rows, and at least one."""
    left, sizes, right = np.linalg.svd(matrix, full_matrices=False)
    rank = max((sizes > NEGLIGIBLE_SIZE * sizes[0]).sum(), 1)
    return left[:, :rank] * sizes[:rank], right[:rank]


def _weighed_products(
    factors: Complex[AnyArray, "terms size columns"], weights: Float[AnyArray, " columns"]
) -> Complex[AnyArray, "pairs_of_terms entries"]:
    """A_t diag(weights) A_u^H for each pair of terms t and u, as flat rows."""
    terms, size, _ = factors.shape
    rows = factors.reshape(terms * size, -1)
    blocks = matmul(rows * weights[None], rows.conj().T).reshape(terms, size, terms, size)
    return blocks.swapaxes(1, 2).reshape(terms**2, size**2)


class Diagonal(NamedTuple):
    """A diagonal matrix, as a sum of Kronecker products too."""

    outer: Float[AnyArray, "*stack rank height"]
    inner: Float[AnyArray, "*stack rank width"]


class KroneckerSums(NamedTuple):
    """A set of matrices that share their outer factors, which are orthonormal."""

    outer: Complex[AnyArray, "*stack terms height height"]
    inner: Complex[AnyArray, "*stack matrices terms width width"]
    rows: Integer[AnyArray, "*stack size"]  # each one's index in the flattened array
    columns: Integer[AnyArray, "*stack size"]

    @classmethod
    def of(
        cls,
        outer: Complex[np.ndarray, "matrices own_terms height height"],
        inner: Complex[np.ndarray, "matrices own_terms width width"],
        rows: Integer[AnyArray, " size"],
        columns: Integer[AnyArray, " size"],
    ) -> "KroneckerSums":
        """From matrices with outer factors of their own, on the host."""
        matrices, terms, height, _ = outer.shape
        shares, basis = _low_rank(outer.reshape(matrices * terms, -1))
        mixed = shares.reshape(matrices, terms, -1).mT @ inner.reshape(matrices, terms, -1)
        inner = mixed.reshape(matrices, -1, *inner.shape[2:])
        return cls(basis.reshape(-1, height, height), inner, rows, columns)

    def _as_array(self, by_column: Inexact[AnyArray, " size"]) -> Inexact[AnyArray, "height width"]:
        shape = self.outer.shape[-1], self.inner.shape[-1]
        if not isinstance(by_column, np.ndarray):
            return scatter(by_column, self.columns, shape[0] * shape[1]).reshape(shape)
        array = np.zeros(shape, by_column.dtype)
        np.add.at(array.reshape(-1), self.columns, by_column)
        return array

    def split_diagonal(self, by_column: Float[AnyArray, " size"]) -> Diagonal:
        outer, inner = _low_rank(np.asarray(self._as_array(by_column)))
        return Diagonal(outer.T, inner)

    def mix(self, weights: Complex[AnyArray, "mixes matrices"]) -> "KroneckerSums":
        """These weighted sums of the matrices."""
        inner = matmul(weights, self.inner.reshape(len(self.inner), -1))
        return self._replace(inner=inner.reshape(-1, *self.inner.shape[1:]))

    def times(self, vector: Complex[AnyArray, " size"]) -> Complex[AnyArray, "matrices size"]:
        by_term = matmul(self.outer, self._as_array(vector)[None])
        images = matmul(by_term[None], self.inner.mT).sum(1)
        return images.reshape(len(images), -1)[:, self.rows]

    def covariance(self, powers: Diagonal) -> Square:
        """The sum of B diag(powers) B^H over the matrices B."""
        (matrices, terms, width, _), height = self.inner.shape, self.outer.shape[-1]
        xp = self.inner.__array_namespace__()
        side_by_side = xp.moveaxis(self.inner, 0, 2).reshape(terms, width, -1)
        products = sum(
            matmul(
                _weighed_products(self.outer, outer).T,
                _weighed_products(side_by_side, xp.tile(inner, matrices)),
            )
            for outer, inner in zip(*powers, strict=True)
        )
        whole = xp.reshape(products, (height, height, width, width)).swapaxes(1, 2)
        return whole.reshape(height * width, -1)[self.rows][:, self.rows]

    def dense(self) -> Complex[Array, "matrices size size"]:
        (matrices, terms, width, _), height = self.inner.shape, self.outer.shape[-1]
        by_term = jnp.moveaxis(self.inner, 1, 0).reshape(terms, -1)
        products = combine(jnp.asarray(self.outer).reshape(terms, -1).T, by_term)
        # One gather takes each entry straight to its place.
        (i, j), (k, m) = jnp.divmod(self.rows, width), jnp.divmod(self.columns, width)
        of_rows = (i * height * matrices * width + j) * width
        of_columns = k * matrices * width**2 + m
        of_matrices = jnp.arange(matrices, dtype=i.dtype) * width**2
        places = of_matrices[:, None, None] + of_rows[None, :, None] + of_columns[None, None]
        return take(products.ravel(), places)
