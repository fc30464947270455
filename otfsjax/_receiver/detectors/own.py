"""A detector that the user wrote: checked, named, and given each user's own shapes."""

import hashlib
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex

from otfsjax._base.checks import SettingError, refusal
from otfsjax._engine.kernels import numerics
from otfsjax._engine.traced import traced_digest
from otfsjax._receiver.base import Soft
from otfsjax._receiver.detectors.observation import Observation
from otfsjax._transmitter import qam
from otfsjax._transmitter.frame import UserSize
from otfsjax._uplink.waveform import User

_CONTRACT = "Write detector(y, H, constellation) with jax.numpy, to return (estimate, variance)."
_UNKNOWN = "unidentified"


OwnFunction = Callable[[Array, Array, Array], Any]  # what it returns is checked


def _as_pair(name: str, returned: object) -> tuple[Array, Array]:
    if isinstance(returned, tuple | list):
        with suppress(TypeError, ValueError):
            estimate, variance = returned
            return jnp.asarray(estimate), jnp.asarray(variance)
    raise refusal("detector", name, f"it did not return two arrays. {_CONTRACT}")


def _called(
    function: OwnFunction,
    name: str,
    bits: int,
    y: Complex[Array, " received"],
    H: Complex[Array, "received data"],
) -> Soft:
    try:
        returned = function(y, H, jnp.asarray(qam.constellation(bits), y.dtype))
    except Exception as error:
        first_line, _, _ = str(error).partition("\n")
        cause = f"{type(error).__name__}: {first_line}"
        raise refusal("detector", name, f"JAX cannot trace it ({cause}). {_CONTRACT}") from error
    estimate, variance = _as_pair(name, returned)
    wanted = H.shape[1:]
    if estimate.shape != wanted or variance.shape not in (wanted, ()):
        reason = (
            f"it returned the shapes {estimate.shape} and {variance.shape}. Return an estimate and "
            f"a variance of shape {wanted}: one for each column of H."
        )
        raise refusal("detector", name, reason)
    if jnp.iscomplexobj(variance):
        raise refusal("detector", name, "its variance is complex. Return its real part.")
    return Soft(estimate.astype(y.dtype), jnp.broadcast_to(variance, wanted).astype(y.real.dtype))


@dataclass(frozen=True)
class OwnDetector:
    """Known by what it traces to, so an edited or retrained function is never taken for the old."""

    name: str
    digest: str
    function: OwnFunction = field(compare=False)
    # A kernel may trace its function again, when an equal one could since have been changed.
    address: int

    @classmethod
    def of(
        cls, function: OwnFunction, sizes: Sequence[UserSize], bits: int, real: str
    ) -> "OwnDetector":
        name = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
        dtype = np.result_type(real, np.complex64)
        digests = []
        with numerics():
            for received, data in sorted(set(sizes)):
                y = jax.ShapeDtypeStruct((received,), dtype)
                H = jax.ShapeDtypeStruct((received, data), dtype)
                digests.append(traced_digest(partial(_called, function, name, bits), y, H))
        if None in digests:
            known_as = f"{_UNKNOWN}-{uuid.uuid4().hex}"
        else:
            known_as = hashlib.sha256(b"".join(filter(None, digests))).hexdigest()
        return cls(name, known_as, function, id(function))

    @property
    def is_identified(self) -> bool:
        """If not, its digest is used only once, so that nothing of its run is used again."""
        return not self.digest.startswith(_UNKNOWN)

    def detect(
        self, observation: Observation, sizes: Sequence[UserSize], user: User
    ) -> tuple[Soft, Bool[Array, ""]]:
        """The soft symbols, and whether the function spoilt sound input. It sees no padding."""
        y, H = observation.whitened(observation.noise)
        by_antenna = np.arange(len(y)).reshape(observation.antennas, -1)

        def without_padding(size: UserSize) -> Soft:
            rows = by_antenna[:, : size.received // observation.antennas].ravel()
            with jax.default_matmul_precision("highest"):
                soft = _called(
                    self.function, self.name, observation.bits, y[rows], H[rows, : size.data]
                )
            return soft.padded_to(H.shape[1])

        distinct = sorted(set(sizes))
        branch = jnp.array([distinct.index(size) for size in sizes])[user]
        soft = lax.switch(branch, [partial(without_padding, size) for size in distinct])
        is_sound = jnp.isfinite(soft.estimate).all() & (soft.variance >= 0).all()
        return soft, ~is_sound & jnp.isfinite(H).all()

    def fault(self) -> SettingError:
        reason = (
            "it returned a NaN, an infinite estimate or a negative variance. Guard its divisions "
            "and logarithms: a faded symbol's column of H can be close to zero."
        )
        return refusal("detector", self.name, reason)
