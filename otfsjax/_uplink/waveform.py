"""The one interface from symbols to received symbols:  y_q = sum over r of H_qr x_r, plus noise.

Detectors, channel estimators and the SE on dense matrices see nothing else.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import register_dataclass
from jaxtyping import Array, Bool, Complex, Float, Integer, Key

from otfsjax._base.types import AnyArray, DType
from otfsjax._channel.paths import Paths
from otfsjax._channel.taps import AnyPaths, DelayTaps
from otfsjax._linalg.factors import cholesky, whitener
from otfsjax._linalg.kronecker_sums import KroneckerSums
from otfsjax._linalg.products import adjoint_of, product, row_of, take
from otfsjax._linalg.strategy import compute_once, each
from otfsjax._uplink.cell_basis import CellBasis, Cells, UserSymbols
from otfsjax._uplink.operators import AtAntennas, ByAntenna, CellOperator, SymbolOperator
from otfsjax._uplink.time_signal import Signal, Signals

Symbols = Complex[Array, "users symbols"]
ReceivedSymbols = Complex[Array, "users antennas symbols"]
Rho = Float[Array, " snrs"]  # the SNRs, not in dB
User = Integer[Array, ""] | int
PairMatrix = Complex[Array, "antennas symbols symbols"]
Matrices = Callable[[User, User], PairMatrix]  # H_qr, from q and r
Change = Callable[[User, Signal], Signal]  # from a user's samples to those that it sends


@dataclass(frozen=True)
class Waveform(ABC):
    """A pytree of the arrays that all draws share.

    A subclass needs only the operator and the noise's covariance. The rest follows from those, and
    may be overridden by something quicker. Users with fewer symbols are padded, and padding sends
    and receives zeros.
    """

    present: Bool[AnyArray, "users symbols"]  # False for padding

    @abstractmethod
    def propagate(self, paths: AnyPaths, symbols: Symbols) -> ReceivedSymbols:
        """The operator: what each receiver gets of all users' symbols, without noise."""

    @abstractmethod
    def noise_covariance(self, user: User) -> Complex[Array, "symbols symbols"]:
        """The covariance of noise of unit density at one antenna, with ones for padding."""

    @property
    def _dtype(self) -> DType:
        return jax.eval_shape(self.noise_covariance, 0).dtype

    @property
    def has_white_noise(self) -> bool:
        """A promise that the covariance is the identity, which spares whitening."""
        return False

    def matrices(self, paths: AnyPaths) -> Matrices:
        Q, d = self.present.shape
        one_at_a_time = jnp.eye(Q * d, dtype=paths.gain.dtype).reshape(-1, Q, d)
        columns = jax.vmap(partial(self.propagate, paths), out_axes=-1)(one_at_a_time)
        whole = columns.reshape(Q, -1, d, Q, d)
        return lambda receiver, sender: whole[receiver][:, :, sender]

    def own_matrix(self, user: User, paths: AnyPaths) -> PairMatrix:
        """H_qq, where no other pair's matrix is wanted."""
        return self.matrices(paths)(user, user)

    def rotated_matrices(self, paths: AnyPaths) -> Matrices:
        """`matrices`, in whichever orthonormal basis of each user's symbols is quickest."""
        return self.matrices(paths)

    @property
    def is_separable(self) -> bool:
        """Whether it has `kronecker_sums`."""
        return False

    def kronecker_sums(self, sender: int, paths: Paths) -> Iterator[KroneckerSums]:
        """For each receiver, the matrix of each of a sender's paths at one antenna. In NumPy."""
        raise NotImplementedError(f"{type(self).__name__} is not separable.")

    def whiten(self, user: User, received: ByAntenna) -> ByAntenna:
        """What ``solver=fast`` works on: the same, in noise that is white or nearly so."""
        if self.has_white_noise:
            return received
        against_noise, _ = whitener(self.noise_covariance(user))
        return product("ij,aj->ai", against_noise, received)

    def cell_basis(self, user: User) -> CellBasis:
        """Where the user's channel is closest to diagonal. By default, in its symbols."""
        return CellBasis.of_symbols(self.present.shape[1], self._dtype)

    def cell_operator(self, user: User, delay_taps: DelayTaps) -> CellOperator:
        """H_qq, whitened, on the user's cells. By default, each tap is the RMS gain."""
        Q, d = self.present.shape
        paths = delay_taps.paths(users=Q)
        is_user = jnp.arange(Q) == user

        def apply_unwhitened(cells: Cells) -> AtAntennas:
            return self.propagate(paths, cells * is_user[:, None])[user][:, None]

        def apply(cells: Cells) -> AtAntennas:
            return self.whiten(user, apply_unwhitened(cells)[:, 0])[:, None]

        gain = jnp.linalg.norm(paths.gain[0], axis=0).astype(self._dtype)
        taps = jnp.repeat(gain[:, None, None], d, -1)
        return CellOperator(apply, adjoint_of(apply, taps[0]), taps, apply_unwhitened)

    def symbol_operator(self, user: User, delay_taps: DelayTaps) -> SymbolOperator:
        return SymbolOperator(self.cell_basis(user), self.cell_operator(user, delay_taps))

    def from_matched(self, user: User, received: ByAntenna) -> ByAntenna:
        """What the user's receiver gets where a matched one gets this. By default it is matched."""
        return received

    def noise(self, key: Key[Array, ""], antennas: int) -> ReceivedSymbols:
        """One draw of each receiver's noise. By default the receivers' noises are independent."""
        Q, d = self.present.shape
        roots = cholesky(jax.vmap(self.noise_covariance)(jnp.arange(Q)))
        white = white_noise(key, (Q, antennas, d), roots.dtype)
        return product("qij,qaj->qai", roots, white) * self.present[:, None]

    def time_signal(self, user: User, symbols: UserSymbols, oversampling: int) -> Signal:
        """What the user sends, at ``oversampling`` M delta_f samples a second, with any prefixes.

        Subcarrier 0 is at 0 Hz. Outside prefixes, the mean power is the symbols' energy over M N.
        It does not follow from the operator, and only peaks and spectra need it.
        """
        raise NotImplementedError(f"{type(self).__name__} has no time_signal.")

    def correlate(self, user: User, signal: Signal, oversampling: int) -> UserSymbols:
        """One receiver's output for these samples. By default, the adjoint of `time_signal`."""
        send = partial(self.time_signal, user, oversampling=oversampling)
        adjoint = adjoint_of(send, jnp.zeros(self.present.shape[1], signal.dtype))
        return adjoint(signal) / oversampling

    def from_time(self, samples: Signals, oversampling: int) -> ReceivedSymbols:
        """`correlate`, for every receiver and antenna."""

        def one_receiver(user: User) -> ByAntenna:
            return jax.vmap(lambda signal: self.correlate(user, signal, oversampling))(samples)

        return each(one_receiver, jnp.arange(len(self.present)))

    def propagate_changed(
        self, paths: AnyPaths, symbols: Symbols, change: Change, oversampling: int
    ) -> ReceivedSymbols:
        """`propagate`, for users who change their `time_signal` before they send it."""
        raise NotImplementedError(f"{type(self).__name__} takes no samples.")

    def modulate(self, symbols: Symbols) -> Complex[Array, "users N M"]:
        """Each user's TF grid, for a waveform that has one."""
        raise NotImplementedError(f"{type(self).__name__} has no TF grid.")

    @property
    def given_patterns(self) -> Complex[AnyArray, "users N M symbols"] | None:
        """The patterns in the scheme's order, if the waveform holds them as one array."""
        return None

    def with_patterns(self, grids: Complex[AnyArray, "users N M symbols"]) -> "Waveform":
        """The same uplink with these TF patterns, which may be traced, and matched receivers."""
        raise NotImplementedError(f"{type(self).__name__} has no TF grid.")

    @property
    def window(self) -> Float[AnyArray, " width"] | None:
        """What each user's subcarriers are multiplied by as they are sent, if by anything."""
        return None

    def with_window(self, window: Float[AnyArray, " width"]) -> "Waveform":
        """The same uplink with this window, which may be traced."""
        raise NotImplementedError(f"{type(self).__name__} has no TF grid.")


def white_noise(key: Key[Array, ""], shape: tuple[int, ...], dtype: DType) -> Complex[Array, "..."]:
    """Complex noise of unit variance. In JAX's 64-bit mode it is the same in any precision."""
    parts = compute_once(jax.random.normal(key, (*shape, 2), float) / 2**0.5)
    return lax.complex(parts[..., 0], parts[..., 1]).astype(dtype)


def random_phases(
    key: Key[Array, ""], shape: tuple[int, ...], dtype: DType
) -> Complex[Array, "..."]:
    """Independent quarter turns, whose covariance is the identity."""
    return jnp.array([1, 1j, -1, -1j], dtype)[jax.random.bits(key, shape, jnp.uint8) % 4]


def fixed_phases(shape: tuple[int, ...]) -> Complex[np.ndarray, "..."]:
    """`random_phases` that never change: RandomState's stream is frozen in NumPy."""
    return np.array([1, 1j, -1, -1j])[np.random.RandomState(0).randint(4, size=shape)]


def from_all_senders(
    matrices: Matrices, receiver: User, Q: int
) -> Complex[Array, "antennas symbols senders symbols"]:
    return jax.vmap(matrices, in_axes=(None, 0), out_axes=2)(receiver, jnp.arange(Q))


@register_dataclass
@dataclass(frozen=True)
class _Reordered(Waveform):
    waveform: Waveform
    order: Integer[AnyArray, "users symbols"]  # each place's symbol in that waveform
    places: Integer[AnyArray, "users symbols"]  # each of its symbols' place

    def _permute(self, received: ReceivedSymbols) -> ReceivedSymbols:
        return jnp.take_along_axis(received, self.order[:, None], -1)

    @property
    def given_patterns(self) -> Complex[AnyArray, "users N M symbols"] | None:
        return self.waveform.given_patterns

    @property
    def window(self) -> Float[AnyArray, " width"] | None:
        return self.waveform.window

    def _restore(self, symbols: Symbols) -> Symbols:
        return jnp.take_along_axis(symbols, self.places, -1)

    def propagate(self, paths: AnyPaths, symbols: Symbols) -> ReceivedSymbols:
        return self._permute(self.waveform.propagate(paths, self._restore(symbols)))

    def propagate_changed(
        self, paths: AnyPaths, symbols: Symbols, change: Change, oversampling: int
    ) -> ReceivedSymbols:
        original = self._restore(symbols)
        return self._permute(self.waveform.propagate_changed(paths, original, change, oversampling))

    def correlate(self, user: User, signal: Signal, oversampling: int) -> UserSymbols:
        return take(self.waveform.correlate(user, signal, oversampling), row_of(self.order, user))

    def from_time(self, samples: Signals, oversampling: int) -> ReceivedSymbols:
        return self._permute(self.waveform.from_time(samples, oversampling))

    def modulate(self, symbols: Symbols) -> Complex[Array, "users N M"]:
        return self.waveform.modulate(self._restore(symbols))

    def noise_covariance(self, user: User) -> Complex[Array, "symbols symbols"]:
        order = row_of(self.order, user)
        return take(take(self.waveform.noise_covariance(user), order, 0), order, 1)

    @property
    def has_white_noise(self) -> bool:
        return self.waveform.has_white_noise

    def matrices(self, paths: AnyPaths) -> Matrices:
        original = self.waveform.matrices(paths)

        return lambda receiver, sender: self._sort(original(receiver, sender), receiver, sender)

    def own_matrix(self, user: User, paths: AnyPaths) -> PairMatrix:
        return self._sort(self.waveform.own_matrix(user, paths), user, user)

    def _sort(self, matrix: PairMatrix, receiver: User, sender: User) -> PairMatrix:
        return take(take(matrix, row_of(self.order, receiver), 1), row_of(self.order, sender), 2)

    @property
    def is_separable(self) -> bool:
        return self.waveform.is_separable

    def kronecker_sums(self, sender: int, paths: Paths) -> Iterator[KroneckerSums]:
        for sums, order in zip(
            self.waveform.kronecker_sums(sender, paths), self.order, strict=True
        ):
            yield sums._replace(rows=sums.rows[order], columns=sums.columns[self.order[sender]])

    def whiten(self, user: User, received: ByAntenna) -> ByAntenna:
        if self.has_white_noise:
            return received
        original = take(received, row_of(self.places, user), 1)
        return take(self.waveform.whiten(user, original), row_of(self.order, user), 1)

    def cell_basis(self, user: User) -> CellBasis:
        placement, spreading = self.waveform.cell_basis(user)
        return CellBasis(placement.reorder(row_of(self.order, user)), spreading)

    def cell_operator(self, user: User, delay_taps: DelayTaps) -> CellOperator:
        return self.waveform.cell_operator(user, delay_taps)

    def noise(self, key: Key[Array, ""], antennas: int) -> ReceivedSymbols:
        return self._permute(self.waveform.noise(key, antennas))

    def time_signal(self, user: User, symbols: UserSymbols, oversampling: int) -> Signal:
        original = take(symbols, row_of(self.places, user))
        return self.waveform.time_signal(user, original, oversampling)


def reorder(waveform: Waveform, order: Integer[AnyArray, "users symbols"]) -> Waveform:
    """The same waveform, with symbol ``order[q, i]`` in place i of user q."""
    if (order == np.arange(order.shape[1])).all():
        return waveform
    present = np.take_along_axis(np.asarray(waveform.present), np.asarray(order), 1)
    return _Reordered(present, waveform, order, np.argsort(order, 1))
