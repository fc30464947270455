"""A detector that the user wrote: checked, and given each user's own shapes."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex

from otfsjax._base.checks import SettingError
from otfsjax._engine.kernels import numerics
from otfsjax._engine.traced import traced_digest
from otfsjax._receiver.base import Soft
from otfsjax._receiver.detectors.observation import Observation
from otfsjax._receiver.own_function import OwnFunction, joint_digest
from otfsjax._transmitter import qam
from otfsjax._transmitter.frame import UserSize
from otfsjax._uplink.waveform import User


class OwnDetector(OwnFunction):
    key = "detector"
    contract = "Write detector(y, H, constellation) with jax.numpy, to return (estimate, variance)."

    @classmethod
    def of(
        cls,
        function: Callable[..., Any],
        sizes: Sequence[UserSize],
        modulations: Sequence[int],
        real: str,
    ) -> "OwnDetector":
        detector = cls(function, id(function))
        dtype = np.result_type(real, np.complex64)

        def digest(bits: int, size: UserSize) -> bytes | None:
            y = jax.ShapeDtypeStruct((size.received,), dtype)
            H = jax.ShapeDtypeStruct(size, dtype)
            return traced_digest(partial(detector._called, bits), y, H)

        with numerics():
            calls = itertools.product(modulations, sorted(set(sizes)))
            return replace(detector, digest=joint_digest(itertools.starmap(digest, calls)))

    def _called(
        self, bits: int, y: Complex[Array, " received"], H: Complex[Array, "received data"]
    ) -> Soft:
        constellation = jnp.asarray(qam.constellation(bits), y.dtype)
        estimate, variance = self.as_arrays(*self.pair_from(y, H, constellation))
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
        self, observation: Observation, sizes: Sequence[UserSize], user: User
    ) -> tuple[Soft, Bool[Array, ""]]:
        """The soft symbols, and whether the function spoilt sound input. It sees no padding."""
        y, H = observation.whiten(observation.noise)
        by_antenna = np.arange(len(y)).reshape(observation.antennas, -1)

        def without_padding(size: UserSize) -> Soft:
            rows = by_antenna[:, : size.received // observation.antennas].ravel()
            soft = self._called(observation.bits, y[rows], H[rows, : size.data])
            return soft.padded_to(H.shape[1])

        distinct = sorted(set(sizes))
        branch = jnp.array([distinct.index(size) for size in sizes])[user]
        soft = lax.switch(branch, [partial(without_padding, size) for size in distinct])
        is_sound = jnp.isfinite(soft.estimate).all() & (soft.variance >= 0).all()
        return soft, ~is_sound & jnp.isfinite(H).all()

    def fault(self) -> SettingError:
        return self.refusal(
            "it returned a NaN, an infinite estimate or a negative variance. Guard its divisions "
            "and logarithms: a faded symbol's column of H can be close to zero."
        )
