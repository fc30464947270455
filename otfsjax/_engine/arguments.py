"""Checks of the arrays that users give to pure functions. Traced values cannot be checked."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from otfsjax._base.checks import NO_VALUE, SettingError
from otfsjax._base.types import AnyArray
from otfsjax._engine.pure import is_traced


def to_array(
    name: str, values: Any, remedy: str, kinds: str = "biufc", infinite: bool = False
) -> AnyArray:
    """Finite numbers of one of NumPy's ``kinds``: a NumPy array, unless they are being traced."""
    if np.ma.is_masked(values):
        raise SettingError(f"{name}: some entries are masked. {remedy}, with none masked.")
    try:
        array = jnp.asarray(values) if is_traced(values) else np.asarray(values)
        kind = array.dtype.kind
    except NO_VALUE:
        kind = "O"
    if kind not in "biufc":
        raise SettingError(f"{name}: it is no array of numbers. {remedy}.")
    if kind not in kinds:
        raise SettingError(f"{name}: its type, {array.dtype}, does not suit. {remedy}.")
    if infinite:
        check_known(name, array, lambda known: ~np.isnan(known), f"it holds NaN. {remedy}.")
    else:
        check_known(name, array, np.isfinite, "it holds NaN or infinity. Give finite numbers.")
    return array


def check_known(
    name: str, array: AnyArray, is_right: Callable[[np.ndarray], Any], reason: str
) -> None:
    if not is_traced(array) and not np.all(is_right(np.asarray(array))):
        raise SettingError(f"{name}: {reason}")


def check_shape(name: str, array: AnyArray, shape: tuple[int, ...], meaning: str) -> None:
    if array.shape != shape:
        is_batch = array.shape[array.ndim - len(shape) :] == shape
        batch = " For a batch, use jax.vmap." if is_batch else ""
        raise SettingError(
            f"{name}: the shape is {array.shape}. Give the shape {shape}: {meaning}.{batch}"
        )


def to_shape(
    name: str, values: Any, shape: tuple[int, ...], meaning: str, **kinds: Any
) -> AnyArray:
    """An array as from `to_array`, which must have this shape."""
    array = to_array(name, values, f"Give numbers of the shape {shape}: {meaning}", **kinds)
    check_shape(name, array, shape, meaning)
    return array


def check_bits(name: str, array: AnyArray) -> AnyArray:
    reason = "it holds other values than 0 and 1. Give bits."
    check_known(name, array, lambda known: np.isin(known, (0, 1)), reason)
    return array


def check_key(name: str, key: Any) -> Any:
    """One random key of JAX, of the new kind or the old, or else None."""
    dtype, shape = getattr(key, "dtype", np.dtype(object)), np.shape(key)
    if key is None or (jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key) and shape == ()):
        return key
    if dtype == np.uint32 and shape == (2,):
        return jax.random.wrap_key_data(key)
    raise SettingError(
        f"{name}: it is {type(key).__name__} of the shape {shape}. Give one key of the shape (), "
        "such as jax.random.key(0). For a batch, use jax.vmap."
    )
