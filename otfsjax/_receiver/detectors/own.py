"""A detector that the user wrote: checked, named, and given each user's own shapes."""

import hashlib
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from otfsjax._base.checks import SettingError, refusal
from otfsjax._engine.devices import numerics
from otfsjax._engine.traced import traced_digest
from otfsjax._receiver.detectors.lmmse import Channel, Covariance, Received, Soft, white
from otfsjax._transmitter import qam

_CONTRACT = "Write detector(y, H, constellation) with jax.numpy, to return (estimate, variance)."
_UNKNOWN = "unidentified"


def _called(function: Callable, name: str, bits: int, y: jax.Array, H: jax.Array) -> Soft:
    try:
        returned = function(y, H, jnp.asarray(qam.constellation(bits), y.dtype))
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        raise refusal("detector", name, f"JAX cannot trace it ({cause}). {_CONTRACT}") from error
    try:
        estimate, variance = map(
            jnp.asarray, returned if isinstance(returned, tuple | list) else ()
        )
    except (TypeError, ValueError):
        raise refusal("detector", name, f"it did not return two arrays. {_CONTRACT}") from None
    if estimate.shape != (wanted := H.shape[1:]) or variance.shape not in (wanted, ()):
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
    function: Callable = field(compare=False)
    # A kernel may trace its function again, when an equal one could since have been changed.
    address: int

    @classmethod
    def of(cls, function: Callable, sizes: list[tuple[int, int]], bits: int, real: str) -> Self:
        name = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
        dtype, digests = np.result_type(real, np.complex64), []
        with numerics():
            for shape in sorted(set(sizes)):
                inputs = (jax.ShapeDtypeStruct(axes, dtype) for axes in (shape[:1], shape))
                digests.append(traced_digest(partial(_called, function, name, bits), *inputs))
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
        self,
        bits: int,
        sizes: tuple[tuple[int, int], ...],
        antennas: int,
        user: Any,
        problem: tuple[Received, Channel, Covariance],
    ) -> tuple[Soft, jax.Array]:
        """The soft symbols, and whether the function spoilt sound input. It sees no padding."""
        y, H = white(*problem)
        columns, kinds = H.shape[1], sorted(set(sizes))

        def of_size(kept: int, symbols: int) -> Soft:
            rows = np.arange(len(y)).reshape(antennas, -1)[:, : kept // antennas].ravel()
            with jax.default_matmul_precision("highest"):
                soft = _called(self.function, self.name, bits, y[rows], H[rows, :symbols])
            return Soft(*(jnp.pad(values, (0, columns - symbols)) for values in soft))

        kind = jnp.array([kinds.index(size) for size in sizes])[user]
        soft = jax.lax.switch(kind, [partial(of_size, *size) for size in kinds])
        is_sound = jnp.isfinite(soft.estimate).all() & (soft.variance >= 0).all()
        return soft, ~is_sound & jnp.isfinite(H).all()

    def fault(self) -> SettingError:
        reason = (
            "it returned a NaN, an infinite estimate or a negative variance. Guard its divisions "
            "and logarithms: a faded symbol's column of H can be close to zero."
        )
        return refusal("detector", self.name, reason)
