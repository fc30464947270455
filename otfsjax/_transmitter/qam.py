"""Gray-coded constellations of unit energy, as independent axes of equally spaced levels.

Square QAM has a real and an imaginary axis. BPSK has only the real one.
"""

from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, Integer, Key

from otfsjax._linalg.parts import parts_of

Indices = TypeVar("Indices", Array, np.ndarray)
Sent = Integer[Array, "*symbols axes"]  # the index of each symbol's level, on each axis


def axis_count(bits: int) -> int:
    return 1 if bits == 1 else 2


def axis_bits(bits: int) -> int:
    """How many of a symbol's bits one axis carries."""
    return bits // axis_count(bits)


def half_distance(bits: int) -> float:
    """Half the distance between neighbouring points."""
    count = 2 ** axis_bits(bits)
    return float(np.sqrt(3 / axis_count(bits) / (count**2 - 1)))


def levels(bits: int) -> Float[np.ndarray, " levels"]:
    count = 2 ** axis_bits(bits)
    return np.arange(1 - count, count, 2) * half_distance(bits)


def on_axes(bits: int, symbols: Complex[Array, "*symbols"]) -> Float[Array, " axes *symbols"]:
    return parts_of(symbols)[: axis_count(bits)]


def from_axes(values: Float[Array, " axes *symbols"]) -> Complex[Array, "*symbols"]:
    imaginary = values[1] if len(values) == 2 else jnp.zeros_like(values[0])
    return lax.complex(values[0], imaginary)


def gray(index: Indices) -> Indices:
    """The label of a level."""
    return index ^ (index >> 1)


def constellation(bits: int) -> Complex[np.ndarray, " points"]:
    """By label: the real part's bits, then the imaginary part's."""
    labels = gray(np.arange(2 ** axis_bits(bits)))
    real = levels(bits)[np.argsort(labels)]
    imaginary = real if axis_count(bits) == 2 else np.zeros(1)
    return (real[:, None] + 1j * imaginary).ravel()


def random_levels(key: Key[Array, ""], bits: int, shape: tuple[int, ...]) -> Sent:
    words = jax.random.bits(key, (*shape, axis_count(bits)), jnp.uint32)
    return words >> (32 - axis_bits(bits))


def nr_levels(bits: int, labels: Integer[Array, "symbols bits"]) -> Sent:
    """From the labels of TS 38.211, 5.1.

    Their bits go to the axes in turn, the highest first, and are the complement of our own.
    """
    by_axis = 1 - labels.reshape(len(labels), axis_bits(bits), axis_count(bits)).astype(jnp.uint32)
    weights = 2 ** np.arange(axis_bits(bits), dtype=np.uint32)[None, ::-1, None]
    # Each bit of a level's index is the parity of its Gray label's bits so far.
    return (by_axis.cumsum(1, dtype=jnp.uint32) % 2 * weights).sum(1, dtype=jnp.uint32)


def mapped(bits: int, sent: Sent) -> Complex[Array, "*symbols"]:
    return from_axes(jnp.moveaxis(jnp.asarray(levels(bits))[sent], -1, 0))
