"""H as an operator of FFTs, for ``solver=fast`` with any waveform and any size.

Conjugate gradients solve  (H^H K^-1 H + 1 / v) shift = H^H K^-1 (y - H mean).

The one-tap equaliser on the user's cells is the preconditioner. It also gives the gain: a channel
that changes little from cell to cell has nearly the eigenvalues of its taps.
``weak_directions.py`` adds what the taps do not show.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import register_dataclass
from jaxtyping import Array, Bool, Float, Key

from otfsjax._channel.taps import AnyPaths, DelayTaps
from otfsjax._linalg.conjugate_gradients import Tolerance
from otfsjax._linalg.products import abs2, row_of
from otfsjax._linalg.strategy import current_strategy
from otfsjax._receiver.estimators.base import ChannelEstimate, Rho
from otfsjax._receiver.interference import Interference, InterferenceTable
from otfsjax._receiver.models.base import (
    Centred,
    LinearModel,
    Observation,
    PerCell,
    Probes,
    Resolution,
    Solve,
    Solver,
    Sounding,
    Step,
    Variance,
)
from otfsjax._receiver.models.diagonal import combine_in_white_noise
from otfsjax._receiver.models.weak_directions import System, solve_by_probes, solve_by_search
from otfsjax._receiver.soft import Soft
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.cell_basis import CellBasis, UserSymbols
from otfsjax._uplink.operators import AtAntennas, ByAntenna, SymbolOperator
from otfsjax._uplink.waveform import User, random_phases

ERROR_SHARE = 5e-5  # what an unfinished solve may seem to add to the variance of the estimate
SAFE_DEVIATIONS = 7  # from a decision's edge. A smaller variance spares no error, so is not sought
# No eigenvalue is below 1 / v, so v |residual|^2 bounds the squared error, in standard deviations.
RESIDUAL_SHARE = 1e-3  # of the symbols
LEAKAGE_TO_PROBE = 8  # over the noise. Below, no weak direction stands out from the faded taps
NEIGHBOURS = 4  # among which a cell's leakage is taken to be shared
LEAST_SEEN_GAIN = 0.2  # rounding lets a long solve count a direction twice
NEARBY_CELLS = 7  # along the band, which share one sample of their leakage

PerSymbol = Float[Array, " symbols"]


def _smooth(powers: PerCell) -> PerCell:
    """Each cell's mean over those nearby, with the mean of all cells as one more sample."""
    sums = lax.reduce_window(powers, 0.0, lax.add, (1, NEARBY_CELLS), (1, 1), "SAME")
    # Counted in NumPy, since XLA folds a window over constants so slowly that it raises an alarm.
    on_one_side = np.minimum(np.arange(powers.shape[1]), NEARBY_CELLS // 2)
    counts = (on_one_side + 1 + on_one_side[::-1]).astype(powers.dtype)
    return (sums + powers.mean()) / (counts[None] + 1)


class _Powers(NamedTuple):
    """The powers of the data as they arrive, over the interference plus noise."""

    by_symbol: PerSymbol  # as sent, over their mean
    by_cell: PerCell  # through the taps
    leakage: Float[Array, ""]  # all that the taps do not explain
    beside_taps: Float[Array, ""]  # what the taps lack of the whole, which reaches the neighbours
    scale: Float[Array, ""]  # below 1 if the taps have more than the whole


@dataclass(frozen=True)
class OperatorModel(LinearModel):
    channel: SymbolOperator
    amplitude: PerSymbol  # of the data
    probe: UserSymbols
    interference: Interference  # K
    interference_at: Callable[[Rho], Interference]
    fills_cells: bool  # there is a symbol for every cell, so spreading undoes despreading

    @property
    def is_data(self) -> Bool[Array, " symbols"]:  # type: ignore[override]
        return self.amplitude > 0

    def at_snr(self, rho: Rho) -> "OperatorModel":
        amplitude = rho**0.5 * self.amplitude
        return replace(self, amplitude=amplitude, interference=self.interference_at(rho))

    def about(self, y: ByAntenna, mean: UserSymbols, variance: Variance) -> Centred:
        scaled = replace(self, amplitude=variance**0.5 * self.amplitude)
        return Centred(y - self._apply(mean), scaled)

    def _apply(self, symbols: UserSymbols) -> ByAntenna:
        return self.channel.apply(self.amplitude * symbols)

    def _weigh(self, received: ByAntenna) -> ByAntenna:
        return jax.vmap(partial(self.interference.weigh, self.channel.basis))(received)

    def _match(self, received: ByAntenna) -> UserSymbols:
        return self.amplitude * self.channel.adjoint(self._weigh(received))

    def _match_own(self, symbols: UserSymbols) -> UserSymbols:
        """H^H K^-1 H times the symbols."""
        if not self.fills_cells:
            return self._match(self._apply(symbols))
        basis, on_cells = self.channel
        cells = on_cells.apply(basis.spread(self.amplitude * symbols))
        weighed = jax.vmap(partial(self.interference.weigh_cells, basis))(cells)
        return self.amplitude * basis.despread(on_cells.adjoint(weighed))

    def _energy(self, received: ByAntenna) -> Float[Array, ""]:
        return (received.conj() * self._weigh(received)).real.sum()

    def misfit(self, y: ByAntenna, symbols: UserSymbols) -> Float[Array, ""]:
        return self._energy(y - self._apply(symbols))

    def _measure_leakage(self) -> PerCell:
        """The power that the user's cells leak into each other."""
        basis, on_cells = self.channel
        cells = basis.spread(self.amplitude * self.probe)
        by_taps = on_cells.taps * basis.repeat(cells)[None]
        return _smooth(abs2(on_cells.apply(cells) - by_taps).mean(0))

    def equalise_cells(self, cells: AtAntennas, basis: CellBasis, shares: PerCell) -> Soft:
        by_symbol = jnp.broadcast_to(self.interference.by_symbol, self.amplitude.shape)
        interference = self.interference.by_cell * self.mean_over_data(by_symbol)
        taps = self.amplitude.max() * shares[None] ** 0.5 * self.channel.cells.taps
        return combine_in_white_noise(cells, taps, self._measure_leakage() + interference)

    def one_tap(self, y: ByAntenna) -> Soft:
        """Combine the antennas, with the leakage as noise."""
        (basis, on_cells), leaked = self.channel, self._measure_leakage()
        by_cell = jnp.broadcast_to(self.interference.by_cell, leaked.shape)
        noise = basis.pool(leaked) + self.interference.by_symbol * basis.pool(by_cell)
        taps = self.amplitude[None] * jax.vmap(basis.pool)(on_cells.taps)
        return combine_in_white_noise(y, taps, noise)

    def factor(self, y: ByAntenna, resolution: Resolution) -> Solve:
        harmless = 2 * (resolution / SAFE_DEVIATIONS) ** 2
        return partial(self._solve, y, self._measure_powers(), harmless)

    def _measure_powers(self) -> _Powers:
        def power(received: ByAntenna) -> Float[Array, ""]:
            return self._energy(received) / self.is_data.sum(dtype=self.amplitude.dtype)

        sent = self.amplitude**2 / self.interference.by_symbol
        mean_sent, tiny = self.mean_over_data(sent), jnp.finfo(sent.dtype).tiny
        whole = self._apply(self.probe)
        of_taps = self.channel.apply_taps(self.amplitude * self.probe)
        by_cell = mean_sent * abs2(self.channel.cells.taps).sum(0) / self.interference.by_cell
        return _Powers(
            by_symbol=sent / mean_sent,
            by_cell=self.channel.basis.fold(by_cell),
            leakage=power(whole - of_taps),
            beside_taps=jnp.maximum(power(whole) - power(of_taps), 0),
            scale=jnp.minimum(power(whole) / jnp.maximum(power(of_taps), tiny), 1),
        )

    def _gain(self, powers: _Powers, variance: Variance) -> PerSymbol:
        direct, beside = variance * powers.scale * powers.by_cell, variance * powers.beside_taps
        # What leaks is heard too, against the neighbours' symbols: as strong, and leaking as well.
        sinr = direct + beside / (1 + direct + beside / NEIGHBOURS)
        pool = self.channel.basis.pool
        sinr = powers.by_symbol * pool(sinr / (1 + sinr)) / pool(1 / (1 + sinr))
        return sinr / (1 + sinr)

    def _solve(
        self,
        y: ByAntenna,
        powers: _Powers,
        harmless: Float[Array, ""] | float,
        mean: UserSymbols,
        variance: Variance,
    ) -> Step:
        basis, gain = self.channel.basis, self._gain(powers, variance)
        one_tap = 1 / (1 / variance + powers.by_cell + powers.leakage)

        def matrix(shift: UserSymbols) -> UserSymbols:
            return self._match_own(shift) + shift / variance

        def preconditioner(residual: UserSymbols) -> UserSymbols:
            return basis.despread(one_tap * basis.spread(residual)) * self.is_data

        harmful = jnp.maximum(variance * gain * (1 - gain), harmless * gain**2)
        symbols = self.is_data.sum(dtype=gain.dtype)
        tolerance = Tolerance(ERROR_SHARE * harmful.sum(), RESIDUAL_SHARE * symbols / variance)
        leaks_much = variance * powers.leakage > LEAKAGE_TO_PROBE
        probe = jnp.where(self.is_data & leaks_much, self.probe, 0)
        right = self._match(y - self._apply(mean))
        solve = solve_by_probes if current_strategy().differentiable else solve_by_search
        found = solve(System(matrix, preconditioner, right, tolerance, probe, variance))

        # The taps stand for the other directions, or with little leakage, for all of them.
        others = jnp.maximum(1 - found.directions / symbols, 0)
        unexplained = found.share + leaks_much * others * (1 - gain)
        gain = jnp.minimum(gain, jnp.maximum(1 - unexplained, LEAST_SEEN_GAIN))
        return Step(found.shift, gain, found.is_converged, found.doubt)


def operator_model(
    air: AirInterface,
    user: User,
    channel: SymbolOperator,
    probe: UserSymbols,
    interference_at: Callable[[Rho], Interference],
) -> OperatorModel:
    """One user's model at 0 dB."""
    amplitude = row_of(jnp.asarray(air.frame.amplitude), user)
    at_0_db = interference_at(jnp.ones((), amplitude.dtype))
    Q, symbols = air.frame.present.shape  # with several users, some may be padding
    fills_cells = Q == 1 and symbols == channel.cells.taps[0].size
    return OperatorModel(channel, amplitude, probe, at_0_db, interference_at, fills_cells)


@register_dataclass
@dataclass(frozen=True)
class OperatorSolver(Solver):
    interference: InterferenceTable

    measures_interference = True

    def draw_probes(self, air: AirInterface, key: Key[Array, ""]) -> Probes:
        """One for each user."""
        present = air.frame.present
        return random_phases(key, present.shape, air.frame.pilots.dtype) * present

    def whiten(self, air: AirInterface, user: User, received: ByAntenna) -> ByAntenna:
        return air.waveform.whiten(user, received)

    def _model(
        self, air: AirInterface, user: User, delay_taps: DelayTaps, probes: Probes
    ) -> OperatorModel:
        assert probes is not None
        channel = air.waveform.symbol_operator(user, delay_taps)
        interference_at = partial(self.interference.look_up, user)
        return operator_model(air, user, channel, row_of(probes, user), interference_at)

    def known_models(
        self, air: AirInterface, paths: AnyPaths, probes: Probes
    ) -> Callable[[User], OperatorModel]:
        delay_taps = DelayTaps.of_paths(paths)
        return lambda user: self._model(air, user, row_of(delay_taps, user), probes)

    def observe(
        self,
        air: AirInterface,
        user: User,
        received: ByAntenna,
        estimate: ChannelEstimate,
        rho: Rho,
        probes: Probes,
    ) -> Observation:
        model = self._model(air, user, estimate.delay_taps, probes).at_snr(rho)
        model = replace(model, interference=model.interference.add(rho * estimate.missed_power))
        pilots = model.channel.apply(rho**0.5 * row_of(air.frame.pilots, user))
        return Observation(self.whiten(air, user, received) - pilots, model, _sound(model))

    def true_soundings(
        self, air: AirInterface, paths: AnyPaths, probes: Probes
    ) -> Callable[[User], Sounding]:
        models = self.known_models(air, paths, probes)
        return lambda user: _sound(models(user))


def _sound(model: OperatorModel) -> Sounding:
    """The channel's response to the probe, whose mean energy is |H|^2."""
    return model.channel.apply_unwhitened(model.probe)
