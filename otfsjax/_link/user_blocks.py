"""A demapper and an impairment that the user wrote, checked."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import register_dataclass
from jaxtyping import Array, Bool, Key

from otfsjax._engine.user_function import Call, UserFunction
from otfsjax._receiver.soft import Soft
from otfsjax._transmitter.constellation import Llrs, PerSymbol, Symbols
from otfsjax._uplink.time_signal import Signal


@register_dataclass
@dataclass(frozen=True)
class UserDemapper(UserFunction):
    data: int = field(metadata={"static": True})  # the most data symbols of any user

    key = "demapper"
    contract = "Write demapper(estimate, variance) with jax.numpy, to return each bit's LLR."
    fault_reason = "it returned a NaN or an infinite LLR. Guard its divisions and logarithms."

    def list_calls(self, modulations: Sequence[int], dtype: np.dtype) -> Iterator[Call]:
        inputs = [jax.ShapeDtypeStruct((self.data,), t) for t in (dtype, np.finfo(dtype).dtype)]
        return ((partial(self._call_checked, bits), inputs) for bits in modulations)

    def _call_checked(self, bits: int, estimate: Symbols, variance: PerSymbol) -> Llrs:
        (llrs,) = self.as_arrays(self.call(estimate, variance))
        shapes = (self.data * bits,), (self.data, bits)
        if llrs.shape not in shapes:
            raise self.refusal(
                f"it returned the shape {llrs.shape}. Return the shape {shapes[0]} or "
                f"{shapes[1]}: {bits} LLRs for each of the {self.data} estimates."
            )
        if not jnp.issubdtype(llrs.dtype, jnp.floating):
            raise self.refusal(f"it returned {llrs.dtype}. Return real LLRs, log P(0) - log P(1).")
        return llrs.reshape(self.data, bits).T.astype(variance.dtype)

    def demap(self, bits: int, soft: Soft, is_data: Bool[Array, " symbols"]) -> Llrs:
        """The function sees no pilots, and a smaller user's padding as ordinary symbols."""
        estimate, variance = (field[: self.data] for field in soft.where(is_data))
        llrs = self._call_checked(bits, estimate, variance)
        return jnp.pad(llrs, ((0, 0), (0, len(is_data) - self.data)))


@register_dataclass
@dataclass(frozen=True)
class UserImpairment(UserFunction):
    key = "impairment"
    contract = "Write impairment(key, samples) with jax.numpy, to return as many samples."
    fault_reason = "it returned a NaN or an infinity. Guard its divisions: a sample can be zero."

    def list_calls(self, samples: int, dtype: np.dtype) -> Iterator[Call]:
        key = jax.eval_shape(lambda: jax.random.key(0, impl="threefry2x32"))
        yield self.impair, (key, jax.ShapeDtypeStruct((samples,), dtype))

    def impair(self, key: Key[Array, ""], samples: Signal) -> Signal:
        return self.call_on_samples(key, samples).astype(samples.dtype)
