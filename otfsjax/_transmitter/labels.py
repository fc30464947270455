"""A symbol's *label* is its bits as a whole number, the highest first. For NumPy or JAX arrays.

In the QAM of TS 38.211, 5.1, a label's bits go to the real and the imaginary axis in turn. Those of
one axis are the complement of the Gray code of its level, which counts from the most negative.
"""

from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, TypeVar

import numpy as np

if TYPE_CHECKING:
    import jax

Whole = TypeVar("Whole", "jax.Array", np.ndarray)


def bits_of(labels: Whole, bits: int) -> Whole:
    """From (...) labels to (..., bits) zeros and ones."""
    shifts = np.arange(bits, dtype=np.uint32)[::-1].reshape((1,) * labels.ndim + (bits,))
    return (labels[..., None] >> shifts) & 1


def labels_of(bits: Whole) -> Whole:
    """From (..., bits) zeros and ones to (...) labels."""
    bits, count = bits.astype(np.uint32), bits.shape[-1]
    return reduce(or_, [bits[..., bit] << (count - 1 - bit) for bit in range(count)])


def gray(levels: Whole) -> Whole:
    return levels ^ (levels >> 1)


def label_levels(levels: Whole, axis_bits: int) -> Whole:
    """From the (axes, ...) indices of QAM's levels to the (...) labels of those points."""
    axes, codes = len(levels), ~gray(levels)
    places = [(axis, bit) for axis in range(axes) for bit in range(axis_bits)]
    moved = [((codes[axis] >> bit) & 1) << (axes * (bit + 1) - 1 - axis) for axis, bit in places]
    return reduce(or_, moved)
