"""How the public blocks are compiled, and how a result that is not finite is explained."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import numpy as np

from otfsjax._base.checks import SettingError, refusal
from otfsjax._base.types import Output
from otfsjax._engine.pure import bounded_jit, is_traced
from otfsjax._engine.user_function import UserFunction
from otfsjax._linalg.precision import in_precision
from otfsjax._linalg.strategy import compiling_with, users_strategy


def working_precision(asked: str | None = None) -> str:
    """The precision that is asked for, or else JAX's default."""
    default = jax.dtypes.canonicalize_dtype(float).name
    if asked == "float64" != default:
        reason = 'it needs jax.config.update("jax_enable_x64", True). Do that, or leave it out.'
        raise refusal("precision", asked, reason)
    return asked or default


def _is_function(node: object) -> bool:
    return isinstance(node, UserFunction)


def call_step(
    step: Callable[..., Output], static: tuple[Hashable, ...], real: str, *arrays: Any
) -> Output:
    """Call the step as it is, in one precision. A user's weights keep their own."""

    def cast(node: Any) -> Any:
        if _is_function(node) or jax.dtypes.issubdtype(node.dtype, jax.dtypes.prng_key):
            return node
        return in_precision(jax.numpy.asarray(node), real)

    with compiling_with(users_strategy()), jax.numpy_rank_promotion("allow"):
        return step(*static, *jax.tree.map(cast, arrays, is_leaf=_is_function))


_call_compiled = bounded_jit(static=3)(call_step)


def run_step(
    step: Callable[..., Output],
    static: tuple[Hashable, ...],
    real: str,
    *arrays: Any,
    calls: Sequence[str] = (),
) -> Output:
    """Compile and run ``step(*static, *arrays)``. It ``calls`` the functions of these keys."""

    def keep_called(node: Any) -> Any:
        return None if _is_function(node) and node.key not in calls else node

    arrays = jax.tree.map(keep_called, arrays, is_leaf=_is_function)
    functions = list(filter(_is_function, jax.tree.leaves(arrays, is_leaf=_is_function)))
    if any(function.is_closure for function in functions):  # so no earlier trace can be trusted
        # JAX's caches would keep the closure's tracers alive, if its tree were an argument.
        leaves, tree = jax.tree.flatten(arrays)
        found = jax.jit(
            lambda flat: call_step(step, static, real, *jax.tree.unflatten(tree, flat))
        )(leaves)
    else:
        found = _call_compiled(step, static, real, *arrays)
    if is_traced(found) or all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(found)):
        return found
    if functions:
        raise SettingError(" Or else ".join(str(function.fault()) for function in functions))
    remedy = "Lower the SNR or the gains"
    if real == "float32":
        remedy += ', or use float64 with jax.config.update("jax_enable_x64", True)'
    raise FloatingPointError(f"snr_db: rounding broke a step in precision={real}. {remedy}.")
