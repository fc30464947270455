"""For a known channel among other users: a banded factor, and one bias for a user's symbols.

The other users' leakage K changes from frame to frame, and a receiver that knows it cancels much of
it. With S = H H^H, a step is  v rho^0.5 H^H (I + rho (K + v S))^-1 (y - rho^0.5 H mean).
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.tree_util import register_dataclass
from jaxtyping import Array, Complex, Float, Key

from otfsjax._channel.echoes import Echoes
from otfsjax._channel.paths import Paths
from otfsjax._linalg.band import Band
from otfsjax._linalg.band_cholesky import solutions
from otfsjax._linalg.products import row_of
from otfsjax._receiver.base import (
    AirInterface,
    AtSnr,
    Diagnosis,
    Received,
    Receiver,
    SnrIndex,
    Soft,
)
from otfsjax._receiver.detectors.linear_model import LinearModel, Step, Variance
from otfsjax._receiver.fast.detectors import by_solves
from otfsjax._transmitter.loading import Loading
from otfsjax._uplink.bands.channel import BandedChannel
from otfsjax._uplink.bands.kept_cells import BandRows, KeptCells
from otfsjax._uplink.bands.reception import Reception
from otfsjax._uplink.cell_basis import OwnSymbols
from otfsjax._uplink.kronecker import DenseFactors
from otfsjax._uplink.own_channel import ByAntenna, OwnLink
from otfsjax._uplink.uplink import Uplink
from otfsjax._uplink.waveform import User, random_phases

PROBES = 8


class _Channel(NamedTuple):
    """One user's, at 0 dB."""

    link: OwnLink
    amplitude: Float[Array, " symbols"]
    kept: KeptCells
    band_at: Callable[[Variance], Band]  # K + v S
    probes: Complex[Array, "steps block probes"]  # random symbols, as they arrive


class _BandModel(LinearModel):
    def __init__(self, channel: _Channel, y: ByAntenna, rho: Float[Array, ""]) -> None:
        self._channel, self._y, self._rho = channel, y, rho
        self.is_data, self.dtype = channel.amplitude > 0, y.dtype

    def step(self, mean: OwnSymbols, variance: Variance) -> Step:
        link, amplitude, kept, band_at, probes = self._channel
        amplitude = self._rho**0.5 * amplitude
        residual = kept.of_symbols(self._y - link.applied(amplitude * mean))
        vectors = jnp.concatenate([residual[..., None], probes], -1)
        solved = solutions(band_at(variance), self._rho, vectors)
        shift = variance * amplitude * link.adjoint(kept.as_symbols(solved[..., 0]))

        forms = (probes.conj() * solved[..., 1:]).real.sum() / PROBES
        bias = variance * self._rho * forms / self.is_data.sum(dtype=forms.dtype)
        strength = amplitude**2 / self.over_data(amplitude**2)  # a taper makes it uneven
        return Step(shift, strength * bias / (1 + (strength - 1) * bias))


@register_dataclass
@dataclass(frozen=True)
class SharedBiasReceiver(Receiver):
    uplink: Uplink = field(metadata={"static": True})
    loading: Loading
    factors: DenseFactors  # onto the map, in the frame's order
    detector: str = field(metadata={"static": True})

    def for_draw(
        self, air: AirInterface, paths: Paths, key: Key[Array, ""]
    ) -> Callable[[User, Received], AtSnr]:
        banded = BandedChannel.of(self.uplink, paths, self.loading)
        probes = random_phases(key, (PROBES, air.frame.present.shape[1]), paths.gain.dtype)
        return partial(self._for_user, air, banded, Echoes.of_paths(paths), probes)

    def _bands(self, reception: Reception) -> Callable[[Variance], Band]:
        if self.detector == "lmmse":  # its variance is 1, so one Gram matrix does
            whole = reception.band()
            return lambda _: whole
        others = reception.band(reception.blocks.owners != reception.tables.user)
        own = reception.own().band()
        return lambda variance: others + variance * own

    def _for_user(
        self,
        air: AirInterface,
        banded: BandedChannel,
        echoes: Echoes,
        probes: Complex[Array, "probes symbols"],
        user: User,
        received: Received,
    ) -> AtSnr:
        reception = banded.reception(row_of(banded.layout.receivers, user))
        kept = KeptCells(row_of(self.factors, user), reception)
        link = air.waveform.own_link(user, row_of(echoes, user))
        amplitude = row_of(air.frame.amplitude, user)

        def arriving(probe: OwnSymbols) -> BandRows:
            return kept.of_symbols(link.applied(amplitude * probe))

        arrived = jax.vmap(arriving, out_axes=-1)(probes)
        channel = _Channel(link, amplitude, kept, self._bands(reception), arrived)

        def at_snr(snr: SnrIndex) -> tuple[Soft, Diagnosis]:
            rho = jnp.asarray(air.rho)[snr]
            model = _BandModel(channel, received.at(rho), rho)
            return by_solves(self.detector, model, air.bits).soft, Diagnosis()

        return at_snr
