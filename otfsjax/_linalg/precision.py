"""One precision for all the arrays of a tree."""

import jax
import numpy as np

from otfsjax._base.types import AnyArray, DType, Tree


def in_precision(tree: Tree, real: DType) -> Tree:
    """The tree with its real and complex arrays cast to this precision."""
    dtypes = {"f": np.dtype(real), "c": np.result_type(real, np.complex64)}

    def cast(array: AnyArray) -> AnyArray:
        return array.astype(dtypes.get(array.dtype.kind, array.dtype), copy=False)

    return jax.tree.map(cast, tree)
