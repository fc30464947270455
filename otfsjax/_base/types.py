"""Types that several packages share."""

from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np

# An array that NumPy builds and a kernel then reads, for modules that must not import JAX.
if TYPE_CHECKING:
    import jax

    AnyArray: TypeAlias = jax.Array | np.ndarray
else:
    AnyArray = Any  # jaxtyping then takes whatever has a shape and a dtype

DType: TypeAlias = str | type | np.dtype

Tree = TypeVar("Tree")  # any pytree
Output = TypeVar("Output")  # whatever a function returns

Options = dict[str, Any]  # what a user gave, by name, and not yet checked
Settings = dict[str, Any]  # checked settings, by name, as the plain data that JSON can hold
Inputs = dict[str, tuple[tuple[str, ...], np.ndarray]]  # arrays that a result keeps, with axes
