"""The ``one_tap`` detector for a known channel whose pulse lets no cell leak into another."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax.numpy as jnp
from jax.tree_util import register_dataclass
from jaxtyping import Array, Key

from otfsjax._channel.paths import Paths
from otfsjax._linalg.products import abs2
from otfsjax._receiver.base import (
    AirInterface,
    AtSnr,
    Diagnosis,
    Received,
    Receiver,
    SnrIndex,
    Soft,
)
from otfsjax._uplink.waveform import ReceivedSymbols, User


@register_dataclass
@dataclass(frozen=True)
class TapReceiver(Receiver):
    """Maximum-ratio combining, which is then exact."""

    def for_draw(
        self, air: AirInterface, paths: Paths, key: Key[Array, ""]
    ) -> Callable[[User, Received], AtSnr]:
        # Each symbol reaches only its own cell, so one frame of amplitudes gives all the taps.
        amplitudes = jnp.asarray(air.frame.amplitude, paths.gain.dtype)
        return partial(self._for_user, air, air.waveform.propagate(paths, amplitudes))

    def _for_user(
        self, air: AirInterface, all_taps: ReceivedSymbols, user: User, received: Received
    ) -> AtSnr:
        taps = all_taps[user]
        gain = abs2(taps).sum(0)

        def at_snr(snr: SnrIndex) -> tuple[Soft, Diagnosis]:
            rho = jnp.asarray(air.rho)[snr]
            total = 1 + rho * gain
            matched = rho**0.5 * (taps.conj() * received[snr]).sum(0)
            return Soft.unbiased(matched / total, rho * gain / total), Diagnosis()

        return at_snr
