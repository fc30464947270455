"""The waveform of a scheme on the TF grid:  H_qr = V_q^H H_r U_r.

U holds a sender's patterns, H is the channel of ``response.py`` after any ``shaping.py``, and V a
receiver's patterns.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeGuard

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import register_dataclass
from jaxtyping import Array, Bool, Complex, Float, Key

from otfsjax._base.padding import stack_padded
from otfsjax._base.types import AnyArray, DType
from otfsjax._channel.paths import Paths
from otfsjax._channel.taps import AnyPaths, DelayTaps
from otfsjax._linalg.kronecker_sums import KroneckerSums
from otfsjax._linalg.precision import in_precision
from otfsjax._linalg.products import product, row_of
from otfsjax._linalg.strategy import each
from otfsjax._schemes.base import symbol_counts
from otfsjax._schemes.patterns import Patterns, Separable, TFScheme
from otfsjax._uplink.cell_basis import CellBasis, ExplicitSpreading, UserSymbols
from otfsjax._uplink.kronecker import DenseFactors, full_arrays, kronecker_matrices, kronecker_sums
from otfsjax._uplink.modems import Modem, TFGrid, explicit_modem, modem_of
from otfsjax._uplink.operators import ByAntenna, CellOperator, after_shaping, on_tile
from otfsjax._uplink.response import Response
from otfsjax._uplink.shaping import Shaping, apply_shaping
from otfsjax._uplink.tile import Tile
from otfsjax._uplink.time_signal import Signal, Signals, to_grid, to_samples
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


def _patterns_of(
    uplink: Uplink, as_in_paper: bool
) -> tuple[Sequence[Patterns], Sequence[Patterns] | None]:
    """Each user's patterns, and those of each receiver if they are others."""
    scheme, grid, _ = uplink
    if not isinstance(scheme, TFScheme):
        raise TypeError(f"scheme={scheme.name} is not on the TF grid.")
    users = [scheme._patterns(grid, user) for user in range(scheme.Q)]
    return users, scheme._papers_patterns(grid) if as_in_paper else None


def _are_separable(users: Sequence[Patterns]) -> TypeGuard[Sequence[Separable]]:
    return isinstance(users[0], Separable)


@register_dataclass
@dataclass(frozen=True)
class TFWaveform(Waveform):
    uplink: Uplink = field(metadata={"static": True})
    modem: Modem  # U
    unmatched: Modem | None = None  # V, if it is not U
    shaping: Shaping | None = None

    @classmethod
    def of(cls, uplink: Uplink, as_in_paper: bool = False) -> "TFWaveform":
        """Build it in float64. The paper's receivers keep the same signal in another basis."""
        users, papers = _patterns_of(uplink, as_in_paper)
        present = stack_padded([np.ones(user.symbols, bool) for user in users])
        unmatched = modem_of(papers) if papers else None
        return cls(present, uplink, modem_of(users), unmatched, Shaping.of(uplink))

    @property
    def _demodulator(self) -> Modem:
        return self.unmatched or self.modem

    @property
    def _dtype(self) -> DType:
        return self.modem.basis.placement.phases.dtype

    def _both_present(self, receiver: User, sender: User) -> Bool[Array, "symbols symbols"]:
        present = jnp.asarray(self.present)
        return jnp.outer(present[receiver], present[sender])

    @property
    def given_patterns(self) -> Complex[AnyArray, "users N M symbols"] | None:
        spreading = self.modem.basis.spreading
        return spreading.grids if isinstance(spreading, ExplicitSpreading) else None

    def with_patterns(self, grids: Complex[AnyArray, "users N M symbols"]) -> "TFWaveform":
        counts = symbol_counts(self.uplink.scheme, self.uplink.grid)
        return TFWaveform(self.present, self.uplink, explicit_modem(grids, counts))

    @property
    def window(self) -> Float[AnyArray, " width"] | None:
        return None if self.shaping is None else self.shaping.window

    def with_window(self, window: Float[AnyArray, " width"]) -> "TFWaveform":
        return replace(self, shaping=Shaping.of(self.uplink, window))

    def modulate(self, symbols: Symbols) -> Complex[Array, "users N M"]:
        return apply_shaping(
            self.shaping, jax.vmap(Modem.modulate)(self.modem, symbols * self.present)
        )

    def _pass_channel(
        self, paths: AnyPaths, grids: Complex[Array, "users N M"]
    ) -> Complex[Array, "antennas N M"]:
        def one_sender(sender: tuple[DelayTaps, TFGrid]) -> Complex[Array, "antennas N M"]:
            delay_taps, grid = sender
            return on_tile(self.uplink, row_of(Tile.whole(grid.shape), 0), delay_taps).apply(grid)

        return each(one_sender, (DelayTaps.of_paths(paths), grids)).sum(0)

    def _demodulate(self, grids: Complex[Array, "antennas N M"]) -> ReceivedSymbols:
        def one_receiver(modem: Modem) -> Complex[Array, "antennas symbols"]:
            return jax.vmap(modem.demodulate)(grids)

        return jax.vmap(one_receiver)(self._demodulator) * self.present[:, None]

    def propagate(self, paths: AnyPaths, symbols: Symbols) -> ReceivedSymbols:
        return self._demodulate(self._pass_channel(paths, self.modulate(symbols)))

    def propagate_changed(
        self, paths: AnyPaths, symbols: Symbols, change: Change, oversampling: int
    ) -> ReceivedSymbols:
        """Take each slot as it is after its prefix, which the channel then sees as cyclic."""

        def one_sender(sender: tuple[User, TFGrid]) -> TFGrid:
            user, grid = sender
            samples = change(user, to_samples(self.uplink, grid, oversampling))
            return to_grid(self.uplink, samples, oversampling)

        grids = each(one_sender, (jnp.arange(len(symbols)), self.modulate(symbols)))
        return self._demodulate(self._pass_channel(paths, grids))

    def correlate(self, user: User, signal: Signal, oversampling: int) -> UserSymbols:
        modem, present = row_of((self._demodulator, self.present), user)
        return modem.demodulate(to_grid(self.uplink, signal, oversampling)) * present

    def from_time(self, samples: Signals, oversampling: int) -> ReceivedSymbols:
        grids = jax.vmap(lambda signal: to_grid(self.uplink, signal, oversampling))(samples)
        return self._demodulate(grids)

    def symbol_responses(self, paths: AnyPaths) -> Complex[Array, "senders antennas N M symbols"]:
        """The TF grid that each symbol gives at each antenna."""
        return jax.vmap(Response.apply_to_many)(Response.of(self.uplink, paths), self.patterns())

    def patterns(self) -> Complex[Array, "users N M symbols"]:
        unshaped = jax.vmap(Modem.patterns)(self.modem) * self.present[:, None, None]
        return apply_shaping(self.shaping, unshaped, -2)

    def matrices(self, paths: AnyPaths) -> Matrices:
        sent, papers = _patterns_of(self.uplink, as_in_paper=self.unmatched is not None)
        is_explicit = self.given_patterns is not None
        if not is_explicit and _are_separable(sent) and _are_separable(kept := papers or sent):
            factors = DenseFactors.of(sent), DenseFactors.of(kept)
            sending, receiving = in_precision(factors, np.finfo(self._dtype).dtype)
            response = Response.of(self.uplink, paths)
            unmasked = kronecker_matrices(response, sending.as_sent(self.shaping), receiving)
        else:
            unmasked = _demodulate_matrices(self.symbol_responses(paths), self._demodulator)

        def matrix(receiver: User, sender: User) -> PairMatrix:
            return unmasked(receiver, sender) * self._both_present(receiver, sender)[None]

        return matrix

    def own_matrix(self, user: User, paths: AnyPaths) -> PairMatrix:
        if not self.is_separable:
            return super().own_matrix(user, paths)
        factors = in_precision(full_arrays(self.uplink), np.finfo(self._dtype).dtype)
        factors, paths = jax.tree.map(lambda field: field[None], row_of((factors, paths), user))
        response = Response.of(self.uplink, paths)
        unmasked = kronecker_matrices(response, factors.as_sent(self.shaping), factors)(0, 0)
        return unmasked * self._both_present(user, user)[None]

    @property
    def is_separable(self) -> bool:
        is_plain = self.given_patterns is None and self.unmatched is None
        return is_plain and full_arrays(self.uplink) is not None

    def kronecker_sums(self, sender: int, paths: Paths) -> Iterator[KroneckerSums]:
        return kronecker_sums(self.uplink, self.shaping, sender, paths)

    def cell_basis(self, user: User) -> CellBasis:
        return row_of(self.modem.basis, user)

    def cell_operator(self, user: User, delay_taps: DelayTaps) -> CellOperator:
        channel = on_tile(self.uplink, row_of(self.modem.tile, user), delay_taps)
        return after_shaping(self.shaping, channel) if self.shaping else channel

    def from_matched(self, user: User, received: ByAntenna) -> ByAntenna:
        if self.unmatched is None:
            return received
        matched, unmatched = row_of((self.modem, self.unmatched), user)
        return jax.vmap(unmatched.demodulate)(jax.vmap(matched.modulate)(received))

    @property
    def has_white_noise(self) -> bool:
        return self.unmatched is None

    def noise_covariance(self, user: User) -> Complex[Array, "symbols symbols"]:
        identity = jnp.eye(self.present.shape[1], dtype=self._dtype)
        if self.unmatched is None:
            return identity
        patterns = row_of(self.unmatched, user).patterns()
        covariance = product("nmi,nmj->ij", patterns.conj(), patterns)
        return jnp.where(self._both_present(user, user), covariance, identity)

    def noise(self, key: Key[Array, ""], antennas: int) -> ReceivedSymbols:
        """Draw the noise of one TF grid, which all receivers share."""
        grid = self.uplink.grid
        return self._demodulate(white_noise(key, (antennas, grid.N, grid.M), self._dtype))

    def time_signal(self, user: User, symbols: UserSymbols, oversampling: int) -> Signal:
        modem, present = row_of((self.modem, self.present), user)
        grid = apply_shaping(self.shaping, modem.modulate(symbols * present))
        return to_samples(self.uplink, grid, oversampling)


def _demodulate_matrices(
    arriving: Complex[Array, "senders antennas N M symbols"], receiving: Modem
) -> Matrices:
    def matrix(receiver: User, sender: User) -> PairMatrix:
        each_symbol = jax.vmap(row_of(receiving, receiver).demodulate, in_axes=-1, out_axes=-1)
        return jax.vmap(each_symbol)(arriving[sender])

    return matrix
