"""For a known channel among other users: a banded factor, and one bias for each delay bin.

The other users' leakage K changes from frame to frame, and a receiver that knows it cancels much of
it. With S = H H^H, a step is  v rho^0.5 H^H (I + rho (K + v S))^-1 (y - rho^0.5 H mean).
Its bias is sampled, by taking the same step on a few probes.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.tree_util import register_dataclass
from jaxtyping import Array, Bool, Complex, Float, Key

from otfsjax._channel.paths import Paths
from otfsjax._channel.taps import DelayTaps
from otfsjax._linalg.band import Band
from otfsjax._linalg.band_cholesky import solve_band
from otfsjax._linalg.products import row_of, take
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
from otfsjax._uplink.cell_basis import UserSymbols
from otfsjax._uplink.kronecker import DenseFactors
from otfsjax._uplink.operators import ByAntenna, SymbolOperator
from otfsjax._uplink.uplink import Uplink
from otfsjax._uplink.waveform import User, random_phases

PROBES = 8
MOST_UNEVEN = 8  # by this factor a bin's bias, or what it lacks of 1, may be below the mean

Probes = Complex[Array, "probes symbols"]  # random phases


class _Channel(NamedTuple):
    """One user's, at 0 dB."""

    link: SymbolOperator
    amplitude: Float[Array, " symbols"]
    kept: KeptCells
    band_at: Callable[[Variance], Band]  # K + v S

    def arriving(self, symbols: UserSymbols) -> BandRows:
        return self.kept.of_symbols(self.link.apply(self.amplitude * symbols))

    def matched(self, rows: BandRows) -> UserSymbols:
        return self.amplitude * self.link.adjoint(self.kept.as_symbols(rows))


def _by_delay_bin(
    samples: Float[Array, "probes symbols"], is_data: Bool[Array, " symbols"], factors: DenseFactors
) -> Float[Array, " symbols"]:
    """The mean in each delay bin. Bins differ only as far as the probes' scatter bears it out."""
    counts = factors.as_array(is_data.astype(samples.dtype)).sum(0)
    shares = counts / counts.sum()
    by_probe = jax.vmap(factors.as_array)(samples).sum(1) / jnp.maximum(counts, 1)[None]
    overall = (shares * by_probe.mean(0)).sum()
    deviation = by_probe.mean(0) - overall
    noise = (shares * by_probe.var(0, ddof=1)).sum() / len(samples)
    spread = jnp.maximum((shares * deviation**2).sum(), jnp.finfo(samples.dtype).tiny)
    by_bin = overall + jnp.maximum(1 - noise / spread, 0) * deviation
    by_bin = jnp.clip(by_bin, overall / MOST_UNEVEN, 1 - (1 - overall) / MOST_UNEVEN)
    return take(by_bin, factors.places % len(by_bin))


class _BandModel(LinearModel):
    def __init__(
        self, channel: _Channel, probes: Probes, y: ByAntenna, rho: Float[Array, ""]
    ) -> None:
        self._channel, self._probes, self._rho = channel, probes, rho
        self._y = channel.kept.of_symbols(y) / rho**0.5
        self._arrived = jax.vmap(channel.arriving)(probes)
        self.is_data, self.dtype = channel.amplitude > 0, y.dtype

    def step(self, mean: UserSymbols, variance: Variance) -> Step:
        channel = self._channel
        residual = self._y - channel.arriving(mean)
        vectors = jnp.stack([residual, *self._arrived], -1)
        solved = solve_band(channel.band_at(variance), self._rho, vectors)
        estimates = variance * self._rho * jax.vmap(channel.matched, in_axes=-1)(solved)
        samples = (self._probes.conj() * estimates[1:]).real
        return Step(estimates[0], _by_delay_bin(samples, self.is_data, channel.kept.factors))


@register_dataclass
@dataclass(frozen=True)
class FastBandReceiver(Receiver):
    uplink: Uplink = field(metadata={"static": True})
    loading: Loading
    factors: DenseFactors  # onto the map, in the frame's order
    detector: str = field(metadata={"static": True})

    def for_draw(
        self, air: AirInterface, paths: Paths, key: Key[Array, ""]
    ) -> Callable[[User, Received], AtSnr]:
        banded = BandedChannel.of(self.uplink, paths, self.loading)
        probes = random_phases(key, (PROBES, air.frame.present.shape[1]), paths.gain.dtype)
        return partial(self._for_user, air, banded, DelayTaps.of_paths(paths), probes)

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
        delay_taps: DelayTaps,
        probes: Probes,
        user: User,
        received: Received,
    ) -> AtSnr:
        reception = banded.reception(row_of(banded.layout.receivers, user))
        kept = KeptCells(row_of(self.factors, user), reception)
        link = air.waveform.symbol_operator(user, row_of(delay_taps, user))
        amplitude = jnp.asarray(air.frame.amplitude)[user]
        channel = _Channel(link, amplitude, kept, self._bands(reception))

        def at_snr(snr: SnrIndex) -> tuple[Soft, Diagnosis]:
            rho = jnp.asarray(air.rho)[snr]
            model = _BandModel(channel, probes, received[snr], rho)
            return by_solves(self.detector, model, air.bits).soft, Diagnosis()

        return at_snr
