"""The receiver for any waveform, detector and channel knowledge, on each user's dense matrix."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import jax.numpy as jnp
from jax.tree_util import register_dataclass
from jaxtyping import Array, Key

from otfsjax._channel.paths import Paths
from otfsjax._linalg.products import product, row_of
from otfsjax._receiver.base import (
    AirInterface,
    AtSnr,
    Diagnosis,
    Received,
    Receiver,
    SnrIndex,
    Soft,
)
from otfsjax._receiver.csi import Csi
from otfsjax._receiver.detectors.observation import Detector, Observation
from otfsjax._receiver.detectors.own import OwnDetector
from otfsjax._transmitter.frame import UserSize
from otfsjax._uplink.waveform import Matrices, User


@register_dataclass
@dataclass(frozen=True)
class MatrixReceiver(Receiver):
    csi: Csi
    detector: Detector | OwnDetector = field(metadata={"static": True})
    sizes: tuple[UserSize, ...] = field(metadata={"static": True})

    def for_draw(
        self, air: AirInterface, paths: Paths, key: Key[Array, ""]
    ) -> Callable[[User, Received], AtSnr]:
        return partial(self._for_user, air, air.waveform.matrices(paths))

    def _for_user(
        self, air: AirInterface, truth: Matrices, user: User, received: Received
    ) -> AtSnr:
        knowledge_at = self.csi.for_user(air, truth, user, received)
        frame = row_of(air.frame, user)
        _, antennas, d = received.shape
        most_data = max(size.data for size in self.sizes)

        def at_snr(snr: SnrIndex) -> tuple[Soft, Diagnosis]:
            H, noise, diagnosis = knowledge_at(snr)
            rho = jnp.asarray(air.rho)[snr]
            y = received[snr].ravel() - rho**0.5 * product("id,d->i", H, frame.pilots)
            as_sent = rho**0.5 * (H * frame.amplitude[None])
            columns = as_sent[:, :most_data]  # the frame has the data first
            observation = Observation(y, columns, noise, antennas, air.bits)
            if not isinstance(self.detector, OwnDetector):
                return self.detector(observation).padded_to(d), diagnosis
            soft, is_unusable = self.detector.detect(observation, self.sizes, user)
            return soft.padded_to(d), diagnosis._replace(is_unusable=is_unusable)

        return at_snr
