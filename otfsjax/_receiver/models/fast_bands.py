"""``solver=fast`` for a known channel among other users: a banded factor, and sampled gains.

The other users' leakage K changes from frame to frame, and a receiver that knows it cancels much of
it. With S = H H^H, a step is  v rho^0.5 H^H (I + rho (K + v S))^-1 (y - rho^0.5 H mean).
Its gain is sampled for each delay bin, by taking the same step on a few probes.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
from jax.tree_util import register_dataclass
from jaxtyping import Array, Bool, Complex, Float, Key

from otfsjax._channel.taps import AnyPaths, DelayTaps
from otfsjax._linalg.band import Band
from otfsjax._linalg.band_cholesky import solve_band
from otfsjax._linalg.products import row_of, take
from otfsjax._receiver.estimators.base import Rho
from otfsjax._receiver.models.base import (
    Centred,
    LinearModel,
    Probes,
    Resolution,
    Solve,
    Solver,
    Step,
    Variance,
)
from otfsjax._transmitter.loading import Loading
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.bands.channel import BandedChannel
from otfsjax._uplink.bands.kept_cells import BandRows, KeptCells
from otfsjax._uplink.bands.reception import Reception
from otfsjax._uplink.cell_basis import UserSymbols
from otfsjax._uplink.kronecker import DenseFactors
from otfsjax._uplink.operators import ByAntenna, SymbolOperator
from otfsjax._uplink.uplink import Uplink
from otfsjax._uplink.waveform import User, random_phases

PROBES = 8
MOST_UNEVEN = 8  # by this factor a bin's gain, or what it lacks of 1, may be below the mean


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


@dataclass(frozen=True)
class FastBandModel(LinearModel):
    channel: SymbolOperator
    amplitude: Float[Array, " symbols"]  # at 0 dB
    kept: KeptCells
    band_at: Callable[[Variance], Band]  # K + v S
    probes: Complex[Array, "probes symbols"]
    rho: Rho | float = 1.0

    @property
    def is_data(self) -> Bool[Array, " symbols"]:  # type: ignore[override]
        return self.amplitude > 0

    def at_snr(self, rho: Rho) -> "FastBandModel":
        return replace(self, rho=rho)

    def about(self, y: ByAntenna, mean: UserSymbols, variance: Variance) -> Centred:
        rest = y - self.rho**0.5 * self.channel.apply(self.amplitude * mean)
        scaled = replace(self, amplitude=variance**0.5 * self.amplitude)
        return Centred(rest, replace(scaled, band_at=lambda v: self.band_at(variance * v)))

    def _apply(self, symbols: UserSymbols) -> BandRows:
        return self.kept.of_symbols(self.channel.apply(self.amplitude * symbols))

    def _adjoint(self, rows: BandRows) -> UserSymbols:
        return self.amplitude * self.channel.adjoint(self.kept.as_symbols(rows))

    def factor(self, y: ByAntenna, resolution: Resolution) -> Solve:
        rho = jnp.asarray(self.rho, y.real.dtype)
        rows = self.kept.of_symbols(y) / rho**0.5
        of_probes = jax.vmap(self._apply)(self.probes)

        def solve(mean: UserSymbols, variance: Variance) -> Step:
            vectors = jnp.stack([rows - self._apply(mean), *of_probes], -1)
            solutions = solve_band(self.band_at(variance), rho, vectors)
            shifts = variance * rho * jax.vmap(self._adjoint, in_axes=-1)(solutions)
            samples = (self.probes.conj() * shifts[1:]).real
            return Step(shifts[0], _by_delay_bin(samples, self.is_data, self.kept.factors))

        return solve


@register_dataclass
@dataclass(frozen=True)
class FastBandSolver(Solver):
    uplink: Uplink = field(metadata={"static": True})
    loading: Loading
    factors: DenseFactors  # onto the map, in the frame's order
    takes_priors: bool = field(metadata={"static": True})  # if not, v is 1 and one band does

    def generalise(self) -> Solver:
        return replace(self, takes_priors=True)

    def draw_probes(self, air: AirInterface, key: Key[Array, ""]) -> Probes:
        return random_phases(key, (PROBES, air.frame.present.shape[1]), air.frame.pilots.dtype)

    def _bands(self, reception: Reception) -> Callable[[Variance], Band]:
        if not self.takes_priors:
            whole = reception.band()
            return lambda _: whole
        others = reception.band(reception.blocks.owners != reception.tables.user)
        desired = reception.desired().band()
        return lambda variance: others + variance * desired

    def known_models(
        self, air: AirInterface, paths: AnyPaths, probes: Probes
    ) -> Callable[[User], LinearModel]:
        banded = BandedChannel.of(self.uplink, paths, self.loading)

        def one_user(user: User) -> FastBandModel:
            assert probes is not None
            reception = banded.reception(row_of(banded.layout.receivers, user))
            kept = KeptCells(row_of(self.factors, user), reception)
            channel = air.waveform.symbol_operator(user, row_of(DelayTaps.of_paths(paths), user))
            amplitude = jnp.asarray(air.frame.amplitude)[user]
            return FastBandModel(channel, amplitude, kept, self._bands(reception), probes)

        return one_user
