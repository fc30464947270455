"""Square Gray-coded QAM of unit energy, as two independent axes of equally spaced levels."""

from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, Integer, Key

Indices = TypeVar("Indices", Array, np.ndarray)
Sent = Integer[Array, "*symbols 2"]  # the index of each symbol's level, on both axes


def levels(bits: int) -> Float[np.ndarray, " levels"]:
    count = 2 ** (bits // 2)
    return np.arange(1 - count, count, 2) * np.sqrt(1.5 / (count**2 - 1))


def gray(index: Indices) -> Indices:
    """The label of a level."""
    return index ^ (index >> 1)


def constellation(bits: int) -> Complex[np.ndarray, " points"]:
    """By label: the real part's bits, then the imaginary part's."""
    labels = gray(np.arange(2 ** (bits // 2)))
    by_label = levels(bits)[np.argsort(labels)]
    return (by_label[:, None] + 1j * by_label).ravel()


def random_levels(key: Key[Array, ""], bits: int, shape: tuple[int, ...]) -> Sent:
    words = jax.random.bits(key, (*shape, 2), jnp.uint32)
    return words >> (32 - bits // 2)


def mapped(bits: int, sent: Sent) -> Complex[Array, "*symbols"]:
    points = jnp.asarray(levels(bits))[sent]
    return lax.complex(points[..., 0], points[..., 1])
