"""What a user has put in place of a link's own parts. Imports no JAX."""

import hashlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from otfsjax._base.types import AnyArray, Inputs, Settings
from otfsjax._transmitter.frame import Frame
from otfsjax._transmitter.modulation import PI2_BPSK

if TYPE_CHECKING:
    from otfsjax._peaks.sender import Sender
    from otfsjax._transmitter.constellation import Constellation

_AXES = {
    "constellation": ("label",),
    "pilots": ("sender", "sent_symbol"),
    "patterns": ("basis_user", "row", "column", "symbol"),
    "window": ("own_subcarrier",),
}


class Parts(NamedTuple):
    """The parts that no setting holds. None leaves the link's own."""

    constellation: "Constellation | None" = None
    pilots: Complex[AnyArray, "users symbols"] | None = None  # in the scheme's order
    patterns: Complex[AnyArray, "users N M symbols"] | None = None
    window: Float[AnyArray, " width"] | None = None
    demapper: Callable[..., Any] | None = None
    impairment: Callable[..., Any] | None = None

    def put_pilots(self, frame: Frame) -> Frame:
        if self.pilots is None:
            return frame
        return frame._replace(pilots=frame.arrange(self.pilots) * frame.present)

    def put_into(self, sender: "Sender") -> "Sender":
        """The sender with this constellation and window, which must not be traced."""
        if self.window is not None:
            sender = sender._replace(window=np.asarray(self.window, float))
        if self.constellation is None:
            return sender
        points = np.asarray(self.constellation.points, complex)
        return sender._replace(points=points, alternates=self.constellation._alternates)

    def _arrays(self) -> dict[str, Complex[np.ndarray, "..."]]:
        points = self.constellation and self.constellation.points
        arrays = zip(_AXES, (points, self.pilots, self.patterns, self.window), strict=True)
        return {name: np.asarray(array, complex) for name, array in arrays if array is not None}

    def settings(self) -> Settings:
        """A digest of each array, by which a result or a checkpoint knows it."""
        arrays = self._arrays().items()
        digests = {f"{name}_sha256": hashlib.sha256(a.tobytes()).hexdigest() for name, a in arrays}
        is_turned = self.constellation and self.constellation._alternates  # its points are BPSK's
        return digests | ({"modulation": PI2_BPSK} if is_turned else {})

    def inputs(self) -> Inputs:
        """The arrays, for a result to keep."""
        return {
            f"{name}_{part}": (_AXES[name], getattr(array, part))
            for name, array in self._arrays().items()
            for part in ("real", "imag")
            if (name, part) != ("window", "imag")
        }


NO_PARTS = Parts()
