"""The faster receiver for a scheme with a map and a known channel."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import jax.numpy as jnp
from jax.tree_util import register_dataclass
from jaxtyping import Array, Key

from otfsjax._channel.paths import Paths
from otfsjax._linalg.products import row_of
from otfsjax._receiver.base import AirInterface, AtSnr, Diagnosis, Received, Receiver
from otfsjax._receiver.equalisers import Equaliser
from otfsjax._transmitter.loading import Loading
from otfsjax._uplink.bands.channel import BandedChannel
from otfsjax._uplink.uplink import Uplink
from otfsjax._uplink.waveform import User


@register_dataclass
@dataclass(frozen=True)
class BandReceiver(Receiver):
    uplink: Uplink = field(metadata={"static": True})
    loading: Loading
    equaliser: Equaliser

    def for_draw(
        self, air: AirInterface, paths: Paths, key: Key[Array, ""]
    ) -> Callable[[User, Received], AtSnr]:
        return partial(self._for_user, air, BandedChannel.of(self.uplink, paths, self.loading))

    def _for_user(
        self, air: AirInterface, channel: BandedChannel, user: User, received: Received
    ) -> AtSnr:
        reception = channel.reception(row_of(channel.layout.receivers, user))
        soft_at = row_of(self.equaliser, user).equalise(reception, received, jnp.asarray(air.rho))
        return lambda snr: (soft_at(snr), Diagnosis())
