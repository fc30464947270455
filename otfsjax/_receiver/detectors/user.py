"""A detector that the user wrote: checked, and given each user's own shapes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import register_dataclass
from jaxtyping import Array, Complex

from otfsjax._engine.user_function import Call, UserFunction, switch_case
from otfsjax._linalg.products import take
from otfsjax._receiver.models.base import LinearModel
from otfsjax._receiver.priors import Logs, Prior
from otfsjax._receiver.soft import Detected, Soft
from otfsjax._transmitter.constellation import Constellation
from otfsjax._transmitter.frame import UserSize
from otfsjax._uplink.operators import ByAntenna
from otfsjax._uplink.waveform import User


@register_dataclass
@dataclass(frozen=True)
class UserDetector(UserFunction):
    sizes: tuple[UserSize, ...] = field(metadata={"static": True})
    in_rounds: bool = field(metadata={"static": True})  # of a turbo receiver

    key = "detector"
    contract = "Write detector(y, H, constellation) with jax.numpy, to return (estimate, variance)."
    fault_reason = (
        "it returned a NaN, an infinite estimate or a negative variance. Guard its divisions "
        "and logarithms: a faded symbol's column of H can be close to zero."
    )

    def list_calls(
        self, constellations: Sequence[Constellation], antennas: int, dtype: np.dtype
    ) -> Iterator[Call]:
        for constellation in constellations:
            for symbols, data in sorted(set(self.sizes)):
                shapes = (antennas * symbols,), (antennas * symbols, data)
                inputs = [jax.ShapeDtypeStruct(shape, dtype) for shape in shapes]
                if self.gets_prior(self.in_rounds):
                    shape = 2**constellation.bits, data
                    inputs.append(jax.ShapeDtypeStruct(shape, np.finfo(dtype).dtype))
                yield partial(self._call_checked, constellation), inputs

    def _call_checked(
        self,
        constellation: Constellation,
        y: Complex[Array, " received"],
        H: Complex[Array, "received data"],
        logs: Logs | None = None,
    ) -> Soft:
        points, keywords = jnp.asarray(constellation._listed_points, y.dtype), {}
        if self.gets_prior(self.in_rounds):
            logs = jnp.zeros((len(points), H.shape[1]), y.real.dtype) if logs is None else logs
            keywords["prior"] = jax.nn.log_softmax(take(logs, constellation._listed_labels).T)
        estimate, variance = self.as_arrays(*self.call_for_pair(y, H, points, **keywords))
        wanted = H.shape[1:]
        if estimate.shape != wanted or variance.shape not in (wanted, ()):
            raise self.refusal(
                f"it returned the shapes {estimate.shape} and {variance.shape}. Return an estimate "
                f"and a variance of shape {wanted}: one for each column of H."
            )
        if jnp.iscomplexobj(variance):
            raise self.refusal("its variance is complex. Return its real part.")
        variance = jnp.broadcast_to(variance, wanted)
        return Soft(estimate.astype(y.dtype), variance.astype(y.real.dtype))

    def detect(
        self,
        user: User,
        y: ByAntenna,
        model: LinearModel,
        constellation: Constellation,
        prior: Prior | None = None,
    ) -> Detected:
        """The function sees whitened arrays, and no padding."""
        by_antenna = np.arange(y.size).reshape(y.shape)
        y, H = model.whiten(y)

        def without_padding(size: UserSize) -> Soft:
            rows = by_antenna[:, : size.symbols].ravel()
            logs = prior.cut(size.data).logs if prior else None
            soft = self._call_checked(constellation, y[rows], H[rows, : size.data], logs)
            return soft.pad(H.shape[1])

        soft = switch_case(without_padding, self.sizes, user)
        is_sound = jnp.isfinite(soft.estimate).all() & (soft.variance >= 0).all()
        return Detected(soft, is_faulty=~is_sound & jnp.isfinite(H).all() & jnp.isfinite(y).all())
