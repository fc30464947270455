"""Users' arrays of unequal lengths as one array."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Shaped


def padded(arrays: Sequence[np.ndarray], axis: int = -1) -> Shaped[np.ndarray, "users ..."]:
    """A stack in which zeros fill up the arrays that are shorter along the axis."""
    longest = max(array.shape[axis] for array in arrays)

    def filled(array: np.ndarray) -> np.ndarray:
        widths = [(0, 0)] * array.ndim
        widths[axis] = (0, longest - array.shape[axis])
        return np.pad(array, widths)

    return np.stack([filled(array) for array in arrays])
