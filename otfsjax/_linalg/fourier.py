"""Unitary FFTs.

JAX's ``norm="ortho"`` takes a complex square root in the program, which XLA expands into a hundred
operations for each FFT. These scale by a constant.
"""

import jax.numpy as jnp
from jaxtyping import Array, Complex, Inexact

from otfsjax._base.types import AnyArray


def unitary_fft(
    values: Inexact[AnyArray, "..."], size: int | None = None, axis: int = -1
) -> Complex[Array, "..."]:
    """With a ``size``, the values are first padded to it with zeros."""
    spectrum = jnp.fft.fft(values, size, axis)
    return spectrum * spectrum.shape[axis] ** -0.5


def unitary_ifft(spectrum: Inexact[AnyArray, "*shape"], axis: int = -1) -> Complex[Array, "*shape"]:
    return jnp.fft.ifft(spectrum, axis=axis) * spectrum.shape[axis] ** 0.5
