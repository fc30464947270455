"""From an amplifier's input to its output. Both are in units of its saturation."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import register_dataclass
from jaxtyping import Array, Complex, Float

from otfsjax._base.types import AnyArray
from otfsjax._engine.user_function import Call, UserFunction
from otfsjax._linalg.products import abs2, row_of
from otfsjax._peaks.amplifier.settings import Amplification
from otfsjax._peaks.resolution import OVERSAMPLING
from otfsjax._uplink.time_signal import Signal, count_samples
from otfsjax._uplink.uplink import Uplink
from otfsjax._uplink.waveform import User


def compress(
    samples: Complex[Array, "*shape"], smoothness: Float[Array, ""] | float
) -> Complex[Array, "*shape"]:
    """Rapp's model, with no power of a number above 1, which could overflow."""
    power = abs2(samples)
    if isinstance(smoothness, float) and smoothness == 2:  # roots are far quicker than powers
        return samples * lax.rsqrt(jnp.sqrt(1 + power**2))
    larger = jnp.maximum(power, 1)
    ratio = jnp.clip(power, jnp.finfo(power.dtype).tiny, 1) / larger
    knee = jnp.exp(-jnp.log1p(jnp.exp(smoothness * jnp.log(ratio))) / (2 * smoothness))
    return samples * (knee * lax.rsqrt(larger))


@register_dataclass
@dataclass(frozen=True)
class Rapp:
    smoothness: float = field(metadata={"static": True})

    def amplify(self, samples: Signal) -> Signal:
        return compress(samples, self.smoothness)


@register_dataclass
@dataclass(frozen=True)
class UserAmplifier(UserFunction):
    key = "amplifier"
    contract = "Write amplifier(samples) with jax.numpy, to return as many complex samples."
    fault_reason = "it returned a NaN or an infinity. Guard its divisions: a sample can be zero."

    def list_calls(self, samples: int, dtype: np.dtype) -> Iterator[Call]:
        yield self.amplify, (jax.ShapeDtypeStruct((samples,), dtype),)

    def amplify(self, samples: Signal) -> Signal:
        sent = self.call_on_samples(samples)
        if not jnp.iscomplexobj(sent):
            raise self.refusal(f"it returned {sent.dtype}, which has no phase. {self.contract}")
        return sent.astype(samples.dtype)


Curve = Rapp | UserAmplifier


def curve_of(settings: Amplification, uplink: Uplink) -> Curve:
    """For this uplink's frames, in float64. A user's function is checked and identified."""
    function = UserAmplifier.wrap(settings.amplifier, opaque=True)
    if function is None:
        return Rapp(settings.amplifier_smoothness)
    samples = count_samples(uplink, OVERSAMPLING)
    return function.identify(function.list_calls(samples, np.dtype(complex)))


class Amplifier(NamedTuple):
    """Each user's amplifier as it is driven, with its gain divided out: x + d / alpha."""

    curve: Curve
    into: Float[AnyArray, " users"]  # from a frame's samples to the input
    out_of: Complex[AnyArray, " users"]  # and back, from the output

    def send(self, user: User, samples: Signal) -> Signal:
        into, out_of = row_of((self.into, self.out_of), user)
        return self.curve.amplify(samples * into) * out_of
