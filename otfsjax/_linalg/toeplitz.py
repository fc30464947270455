"""Toeplitz matrices between two diagonal ones, without building them."""

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, Integer

from otfsjax._base.types import AnyArray
from otfsjax._linalg.fourier import unitary_ifft
from otfsjax._linalg.parts import join_parts, parts_of, real_form
from otfsjax._linalg.products import product, take
from otfsjax._linalg.strategy import compute_once, sum_over
from otfsjax._linalg.trig import fourier_matrix

LONGEST_DFT_BY_PRODUCT = 64  # an FFT is quicker beyond

Columns = Integer[AnyArray, " columns"]


def _add_up(terms: Iterable[Array]) -> Array:
    """The sum as additions, which XLA fuses with what surrounds them, unlike a sum over an axis."""
    return reduce(jnp.add, terms)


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

    def spectra(self) -> Complex[Array, "blocks matrices length"]:
        """The taps' spectra, long enough for a convolution with a vector."""
        return jnp.fft.fft(jnp.flip(self.taps, -1), 2 * self.left.shape[-1])

    def between(self, indices: Integer[AnyArray, " size"], gap: int) -> "Toeplitz":
        """The rows and columns with these indices, which are ``gap`` apart."""
        middle = self.left.shape[-1] - 1
        reach = gap * (len(indices) - 1)
        taps = self.taps[..., middle - reach : middle + reach + 1 : gap]
        right = None if self.right is None else take(self.right, indices, 1)
        return Toeplitz(take(self.left, indices, 1), taps, right)

    def first_block(self) -> "Toeplitz":
        return Toeplitz(self.left, self.taps[:1], None if self.right is None else self.right[:1])

    def _convolutions(
        self, vectors: Complex[Array, "blocks vectors size"]
    ) -> Complex[Array, "blocks matrices vectors 2*size"]:
        """The spectra of the taps' convolutions with the vectors."""
        length = 2 * vectors.shape[-1]
        if self.right is not None:
            vectors = vectors * self.right[:, None]
        return self.spectra()[:, :, None] * jnp.fft.fft(vectors, length)[:, None]

    def _from_spectra(
        self, convolutions: Complex[Array, "*blocks matrices vectors length"]
    ) -> Complex[Array, "*blocks matrices vectors size"]:
        size = self.left.shape[-1]
        sums = jnp.fft.ifft(convolutions)[..., size - 1 : -1]
        return sums * jnp.broadcast_to(self.left[:, None], sums.shape)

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
        turned = self._from_spectra(self._convolutions(jnp.stack([waves] * blocks)))
        return parts_of(unitary_ifft(turned))

    def _fourier_columns_by_product(
        self, columns: Columns
    ) -> Float[Array, "2 blocks matrices columns size"]:
        # A Toeplitz matrix times a wave is that wave times a moving sum of the turned taps.
        size = self.left.shape[-1]
        real = self.left.real.dtype
        offsets = np.arange(1 - size, size)
        fourier = fourier_matrix(size)
        waves = take(fourier[:, offsets % size].astype(self.left.dtype), columns)
        in_window = (offsets[:, None] + np.arange(size)) // size == 0
        turned_taps = parts_of(self.taps[:, :, None] * waves[None, None])
        sums = join_parts(product("xbpck,km->xbpcm", turned_taps, in_window.astype(real)))
        turned = sums * self.left[None, :, None] * waves[None, None, :, size - 1 :]
        side_by_side = jnp.concatenate([turned.real, turned.imag], -1)
        inverse = (real_form(fourier) * np.sqrt(size)).astype(real)
        return jnp.stack(jnp.split(product("bpcm,ml->bpcl", side_by_side, inverse), 2, -1))


class ToeplitzSum(NamedTuple):
    """For each output and vector, its own weighted sum of ``Toeplitz`` matrices, applied by FFT.

    The matrices come in groups that share their ``left``. A group takes one transform for each
    output, or for each member if those are fewer.
    """

    weights: Complex[Array, "groups members outputs vectors"]
    spectra: Complex[Array, "groups members blocks 2*size"]  # of the taps
    left: Complex[Array, "groups size"]
    right: Complex[Array, "blocks size"] | None

    @classmethod
    def of(
        cls, matrices: Toeplitz, weights: Complex[Array, "groups members outputs vectors"]
    ) -> "ToeplitzSum":
        groups, members, _, _ = weights.shape
        spectra = matrices.spectra().swapaxes(0, 1)
        spectra = spectra.reshape(groups, members, *spectra.shape[1:])
        return compute_once(cls(weights, spectra, matrices.left[::members], matrices.right))

    def times(
        self, vectors: Complex[Array, "blocks vectors size"]
    ) -> Complex[Array, "outputs vectors size"]:
        size = vectors.shape[-1]
        if self.right is not None:
            vectors = vectors * self.right[:, None]
        of_vectors = jnp.fft.fft(vectors, 2 * size)

        def one_group(group: ToeplitzSum) -> Complex[Array, "outputs vectors size"]:
            def transform(spectra: Array) -> Array:
                return jnp.fft.ifft(spectra)[..., size - 1 : -1] * group.left[None, None]

            def weigh(members: Iterable[Array]) -> Array:
                pairs = zip(group.weights, members, strict=True)
                return _add_up(weights[..., None] * member[None] for weights, member in pairs)

            by_member = [_add_up(spectra[:, None] * of_vectors) for spectra in group.spectra]
            if len(by_member) < group.weights.shape[1]:
                return weigh(compute_once(transform(jnp.stack(by_member))))
            return transform(weigh(by_member))

        return sum_over(one_group, self._replace(right=None))

    def adjoint_times(
        self, outputs: Complex[Array, "outputs vectors size"]
    ) -> Complex[Array, "blocks vectors size"]:
        size = outputs.shape[-1]

        def one_group(group: ToeplitzSum) -> Complex[Array, "blocks vectors length"]:
            turned = outputs * group.left.conj()[None, None]
            of_outputs = jnp.fft.fft(jnp.pad(turned, ((0, 0), (0, 0), (size - 1, 1))))
            by_member = [
                spectra.conj()[:, None] * _add_up(weights.conj()[..., None] * of_outputs)[None]
                for weights, spectra in zip(group.weights, group.spectra, strict=True)
            ]
            return _add_up(by_member)

        vectors = jnp.fft.ifft(sum_over(one_group, self._replace(right=None)))[..., :size]
        return vectors if self.right is None else vectors * self.right.conj()[:, None]
