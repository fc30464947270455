"""Zak-OTFS behind the interface of ``Waveform``. Each receiver correlates with its own pulsones."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import register_dataclass
from jaxtyping import Array, Complex, Key

from otfsjax._base.types import DType
from otfsjax._channel.paths import Paths
from otfsjax._channel.taps import AnyPaths, DelayTaps
from otfsjax._linalg.convolutions import Convolutions
from otfsjax._linalg.products import abs2, adjoint_of, row_of
from otfsjax._linalg.strategy import each, sum_over
from otfsjax._schemes.zak import Zak
from otfsjax._uplink.cell_basis import CellBasis, Cells, UserSymbols
from otfsjax._uplink.operators import AtAntennas, ByAntenna, CellOperator
from otfsjax._uplink.time_signal import Signal, Signals
from otfsjax._uplink.uplink import Uplink
from otfsjax._uplink.waveform import (
    Change,
    Matrices,
    PairMatrix,
    ReceivedSymbols,
    Symbols,
    User,
    Waveform,
    white_noise,
)
from otfsjax._uplink.zak.colour import Colour
from otfsjax._uplink.zak.coupling import Pair, coupling, longest_lag, operator_coupling
from otfsjax._uplink.zak.filters import filter_of
from otfsjax._uplink.zak.pulsones import Period, Pulsones
from otfsjax._uplink.zak.time_signal import pass_channel, shape_impulses


@register_dataclass
@dataclass(frozen=True)
class ZakWaveform(Waveform):
    uplink: Uplink = field(metadata={"static": True})
    pulsones: Pulsones
    pairs: Pair  # over receivers and senders
    colour: Colour | None  # of the noise, unless it is white

    @classmethod
    def of(cls, uplink: Uplink, as_in_paper: bool = False) -> "ZakWaveform":
        """Build it in float64. Its receivers are those of ``effective_channel`` too."""
        scheme, grid, _ = uplink
        if not isinstance(scheme, Zak):
            raise TypeError(f"scheme={scheme.name} sends no pulsones.")
        pulsones = Pulsones.of(*scheme._bins(grid), filter_of(scheme))
        colour = None if pulsones.filter.is_orthonormal else Colour.of(pulsones)
        present = np.ones((scheme.Q, pulsones.period), bool)
        return cls(present, uplink, pulsones, Pair.of_all(scheme, grid), colour)

    @property
    def _dtype(self) -> DType:
        return self.pairs.phase.dtype

    def _pair(self, receiver: User, sender: User) -> Pair:
        return row_of(row_of(self.pairs, receiver), sender)

    def _coupling(self, receiver: User, sender: User, delay_taps: DelayTaps) -> Convolutions:
        pair = self._pair(receiver, sender)
        return coupling(self.pulsones, pair, delay_taps, self.uplink.grid.delta_f)

    def _on_periods(self, channel: Convolutions, tiles_apart: int) -> Callable[[Period], Period]:
        """The channel from one period to another, for tiles at most so many apart in time."""
        pulsones = self.pulsones
        operator = channel.operator(longest_lag(pulsones, tiles_apart))
        return lambda period: pulsones.correlate(operator(pulsones.impulses(period)))

    def propagate(self, paths: AnyPaths, symbols: Symbols) -> ReceivedSymbols:
        users, delay_taps = jnp.arange(len(symbols)), DelayTaps.of_paths(paths)
        sent = jax.vmap(self.pulsones.period_of)(symbols)
        tiles_apart = self.uplink.grid.N // self.pulsones.n - 1

        def one_receiver(receiver: User) -> ByAntenna:
            def from_sender(sender: User) -> Period:
                pair, own = self._pair(receiver, sender), row_of(delay_taps, sender)
                channel = operator_coupling(self.pulsones, pair, own, self.uplink.grid.delta_f)
                return self._on_periods(channel, tiles_apart)(sent[sender])

            return jax.vmap(self.pulsones.symbols_of)(sum_over(from_sender, users))

        return each(one_receiver, users)

    def propagate_changed(
        self, paths: AnyPaths, symbols: Symbols, change: Change, oversampling: int
    ) -> ReceivedSymbols:
        """The part that is a multiple of the symbols' own signal takes the exact operator.

        The rest is no sum of pulsones, so it passes the channel as samples.
        """
        users = jnp.arange(len(symbols))
        clean = each(lambda user: self.time_signal(user, symbols[user], oversampling), users)
        samples = each(lambda user: change(user, clean[user]), users)
        energy = abs2(clean).sum(1, keepdims=True)
        gain = (clean.conj() * samples).sum(1, keepdims=True) / jnp.where(energy > 0, energy, 1)

        def from_sender(sender: tuple[DelayTaps, Signal]) -> Signals:
            return pass_channel(self.uplink, *sender, oversampling)

        rest = sum_over(from_sender, (DelayTaps.of_paths(paths), samples - gain * clean))
        return self.propagate(paths, gain * symbols) + self.from_time(rest, oversampling)

    def matrices(self, paths: AnyPaths) -> Matrices:
        delay_taps = DelayTaps.of_paths(paths)

        def matrix(receiver: User, sender: User) -> PairMatrix:
            return self.pulsones.matrix(
                self._coupling(receiver, sender, row_of(delay_taps, sender))
            )

        return matrix

    def rotated_matrices(self, paths: AnyPaths) -> Matrices:
        """The matrices between the instants of two periods, which spares the DFTs."""
        delay_taps, pulsones = DelayTaps.of_paths(paths), self.pulsones

        def matrix(receiver: User, sender: User) -> PairMatrix:
            channel = self._coupling(receiver, sender, row_of(delay_taps, sender))
            return channel.periodic_matrix(jnp.asarray(pulsones.window), np.arange(pulsones.period))

        return matrix

    def cell_basis(self, user: User) -> CellBasis:
        return self.pulsones.cell_basis

    def cell_operator(self, user: User, delay_taps: DelayTaps) -> CellOperator:
        pulsones, colour = self.pulsones, self.colour
        channel = operator_coupling(
            pulsones, self._pair(user, user), delay_taps, self.uplink.grid.delta_f
        )
        on_periods = self._on_periods(channel, tiles_apart=0)

        def apply_unwhitened(cells: Cells) -> AtAntennas:
            return pulsones.cells_of(on_periods(pulsones.period_of_cells(cells)))

        taps = pulsones.cell_taps(channel)
        if colour is None:
            return CellOperator(apply_unwhitened, adjoint_of(apply_unwhitened, taps[0]), taps)

        def apply(cells: Cells) -> AtAntennas:
            return pulsones.cells_of(colour.whiten(on_periods(pulsones.period_of_cells(cells))))

        taps /= colour.by_cell(pulsones.n, pulsones.m)[None]
        return CellOperator(apply, adjoint_of(apply, taps[0]), taps, apply_unwhitened)

    @property
    def has_white_noise(self) -> bool:
        return self.colour is None

    def noise_covariance(self, user: User) -> Complex[Array, "symbols symbols"]:
        """The pulsones' Gram matrix, which is the user's matrix where there is no channel."""
        if self.colour is None:
            return jnp.eye(self.pulsones.period, dtype=self._dtype)
        zero = jnp.zeros(1, self.pulsones.window.dtype)
        no_channel = DelayTaps.of_paths(Paths(jnp.ones(1, self._dtype), zero, zero))
        (gram,) = self.pulsones.matrix(self._coupling(0, 0, no_channel))
        return gram

    def noise(self, key: Key[Array, ""], antennas: int) -> ReceivedSymbols:
        Q, d = self.present.shape
        if self.colour is None:
            return white_noise(key, (Q, antennas, d), self._dtype)
        samples = self.colour.filtered_noise(key, Q * antennas, self._dtype)
        periods = self.pulsones.correlate(samples[:, : len(self.pulsones.window)])
        return jax.vmap(self.pulsones.symbols_of)(periods).reshape(Q, antennas, d)

    def whiten(self, user: User, received: ByAntenna) -> ByAntenna:
        if self.colour is None:
            return received
        periods = self.colour.whiten(jax.vmap(self.pulsones.period_of)(received))
        return jax.vmap(self.pulsones.symbols_of)(periods)

    def time_signal(self, user: User, symbols: UserSymbols, oversampling: int) -> Signal:
        impulses = self.pulsones.impulses(self.pulsones.period_of(symbols))
        return shape_impulses(
            self.uplink, self.pulsones, self._pair(user, user), impulses, oversampling
        )
