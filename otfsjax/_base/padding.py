"""Arrays of unequal lengths, filled up with zeros."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Shaped


def stack_padded(arrays: Sequence[np.ndarray]) -> Shaped[np.ndarray, "users ..."]:
    """A stack in which zeros fill up the arrays that are shorter along any axis."""
    shape = np.max([array.shape for array in arrays], 0)
    stack = np.zeros((len(arrays), *shape), np.result_type(*{array.dtype for array in arrays}))
    for filled, array in zip(stack, arrays, strict=True):
        filled[tuple(map(slice, array.shape))] = array
    return stack


def pad_rows(
    array: Shaped[np.ndarray, "*rows used"], length: int
) -> Shaped[np.ndarray, "*rows length"]:
    """The array with zeros appended to each row, up to this length."""
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, length - array.shape[-1])])
