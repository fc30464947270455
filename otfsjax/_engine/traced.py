"""What a user's JAX function computes, as a digest of its code and of the arrays that it holds."""

import hashlib
import re
from collections.abc import Callable, Iterator

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal
from jaxtyping import Array

# Calls that leave XLA for JAX's own linear algebra and random numbers, or only place an array.
_OWN_CALLS = re.compile(r"lapack_|blas_|cusolver|cublas|cusparse|cu_|hip|Sharding$|xla\.sdy\.")


def _constants(part: object) -> Iterator[Array]:
    """Every array that a traced program holds, at any depth."""
    if isinstance(part, Literal):
        yield part.val
    elif isinstance(part, ClosedJaxpr | Jaxpr):
        yield from getattr(part, "consts", ())
        for equation in part.eqns:
            yield from _constants([*equation.invars, *equation.params.values()])
        yield from _constants(list(getattr(part, "jaxpr", part).outvars))
    elif isinstance(part, tuple | list):
        for item in part:
            yield from _constants(item)


def _as_array(constant: Array) -> np.ndarray:
    is_key = jax.dtypes.issubdtype(jax.typeof(constant).dtype, jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(constant) if is_key else constant)


def traced_digest(function: Callable[..., object], *inputs: jax.ShapeDtypeStruct) -> bytes | None:
    """``None`` if the result can depend on more: a callback, a mutable array or foreign code."""
    traced = jax.jit(function).trace(*inputs)
    code = traced.lower().as_text()
    calls = re.findall(r'custom_call @"?([\w.$-]+)', code)
    if traced.jaxpr.effects or not all(map(_OWN_CALLS.match, calls)):
        return None
    # JAX may pass a large constant as a hidden argument, whose values the code then lacks.
    arrays = list(map(_as_array, _constants(traced.jaxpr)))
    arguments = next(line for line in code.splitlines() if "@main(" in line)
    hidden = re.findall(r"%arg\d+: tensor<((?:\d+x)*)", arguments)[: -len(inputs)]
    if set(hidden) - {"".join(f"{length}x" for length in array.shape) for array in arrays}:
        return None
    digest = hashlib.sha256(code.encode())
    for array in arrays:
        digest.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return digest.digest()
