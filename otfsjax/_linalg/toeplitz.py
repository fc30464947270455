"""Toeplitz matrices between two diagonal ones, without building them."""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, Integer

from otfsjax._base.types import AnyArray
from otfsjax._linalg.parts import joined, parts_of, real_form
from otfsjax._linalg.products import product, take
from otfsjax._linalg.trig import fourier_matrix

LONGEST_DFT_BY_PRODUCT = 64  # an FFT is quicker beyond

Columns = Integer[AnyArray, " columns"]


def toeplitz_columns(
    taps: Complex[Array, "*stack offsets"], columns: Columns
) -> Complex[Array, "*stack columns size"]:
    """Columns of T[i, j] = taps[j - i + size - 1]. Each is a run of the reversed taps."""
    size = (taps.shape[-1] + 1) // 2
    reversed_taps = jnp.flip(taps, -1)

    def column(index: Integer[Array, ""]) -> Complex[Array, "*stack size"]:
        return lax.dynamic_slice_in_dim(reversed_taps, size - 1 - index, size, taps.ndim - 1)

    return jax.vmap(column, out_axes=-2)(jnp.asarray(columns))


class Toeplitz(NamedTuple):
    """Matrices [T_0, T_1, ...] of square blocks, T_b[i, j] = left[i] taps[b, j - i] right[b, j].

    The methods are for one set of matrices. Map them over any axes in front.
    """

    left: Complex[Array, "*stack matrices size"]
    taps: Complex[Array, "*stack blocks matrices offsets"]  # from 1 - size to size - 1
    right: Complex[Array, "*stack blocks size"] | None  # None for ones

    def _convolutions(
        self, vectors: Complex[Array, "blocks vectors size"]
    ) -> Complex[Array, "blocks matrices vectors 2*size"]:
        """Of the taps with the vectors, as spectra."""
        length = 2 * vectors.shape[-1]
        if self.right is not None:
            vectors = vectors * self.right[:, None]
        of_taps = jnp.fft.fft(jnp.flip(self.taps, -1), length)
        return of_taps[:, :, None] * jnp.fft.fft(vectors, length)[:, None]

    def _finished(
        self, convolutions: Complex[Array, "*blocks matrices vectors length"]
    ) -> Complex[Array, "*blocks matrices vectors size"]:
        size = self.left.shape[-1]
        sums = jnp.fft.ifft(convolutions)[..., size - 1 : -1]
        return sums * jnp.broadcast_to(self.left[:, None], sums.shape)

    def times(
        self, vectors: Complex[Array, "blocks vectors size"]
    ) -> Complex[Array, "matrices vectors size"]:
        """The sum of T_b x_b over the blocks, by FFT."""
        return self._finished(reduce(jnp.add, self._convolutions(vectors)))

    def columns(self, columns: Columns) -> Complex[Array, "blocks matrices columns size"]:
        """These columns of each block."""
        found = toeplitz_columns(self.taps, columns) * self.left[None, :, None]
        if self.right is None:
            return found
        return found * take(self.right, columns, 1)[:, None, :, None]

    def diagonals(self) -> Complex[Array, "blocks matrices size"]:
        size = self.left.shape[-1]
        found = self.left[None] * self.taps[..., size - 1 : size]
        return found if self.right is None else found * self.right[:, None]

    def fourier_columns(self, columns: Columns) -> Float[Array, "2 blocks matrices columns size"]:
        """These columns of F^H T_b F, as parts, where F is the unitary DFT."""
        blocks, _, _ = self.taps.shape
        size = self.left.shape[-1]
        if size <= LONGEST_DFT_BY_PRODUCT and self.right is None:
            return self._fourier_columns_by_product(columns)
        waves = take(fourier_matrix(size).astype(self.left.dtype), columns)
        turned = self._finished(self._convolutions(jnp.stack([waves] * blocks)))
        return parts_of(jnp.fft.ifft(turned, norm="ortho"))

    def _fourier_columns_by_product(
        self, columns: Columns
    ) -> Float[Array, "2 blocks matrices columns size"]:
        """A Toeplitz matrix times a wave is that wave times a moving sum of the turned taps."""
        size = self.left.shape[-1]
        real = self.left.real.dtype
        offsets = np.arange(1 - size, size)
        fourier = fourier_matrix(size)
        waves = take(fourier[:, offsets % size].astype(self.left.dtype), columns)
        in_window = (offsets[:, None] + np.arange(size)) // size == 0
        turned_taps = parts_of(self.taps[:, :, None] * waves[None, None])
        sums = joined(product("xbpck,km->xbpcm", turned_taps, in_window.astype(real)))
        turned = sums * self.left[None, :, None] * waves[None, None, :, size - 1 :]
        side_by_side = jnp.concatenate([turned.real, turned.imag], -1)
        inverse = (real_form(fourier) * np.sqrt(size)).astype(real)
        return jnp.stack(jnp.split(product("bpcm,ml->bpcl", side_by_side, inverse), 2, -1))
