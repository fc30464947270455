"""Between a user's symbols and the TF grid: X = U x, and y = U^H Y.

There is a modem for each form of patterns. Its arrays hold all users, and its methods are for one.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Integer

from otfsjax._base.padding import padded
from otfsjax._base.types import AnyArray
from otfsjax._linalg.products import product, take
from otfsjax._schemes.patterns import Chirps, Explicit, Patterns, Separable

OwnSymbols = Complex[Array, " symbols"]
TFGrid = Complex[Array, "N M"]


class SeparableModem(NamedTuple):
    time: Complex[AnyArray, "*users N rows"]
    frequency: Complex[AnyArray, "*users M columns"]
    places: Integer[AnyArray, "*users symbols"]  # each symbol's index into rows x columns

    @classmethod
    def of(cls, users: Sequence[Separable]) -> "SeparableModem":
        time = padded([user.time for user in users]).astype(complex)
        frequency = padded([user.frequency for user in users]).astype(complex)
        places = padded([user.rows * frequency.shape[-1] + user.columns for user in users])
        return cls(time, frequency, places)

    def as_array(self, symbols: OwnSymbols) -> Complex[Array, "rows columns"]:
        rows, columns = self.time.shape[-1], self.frequency.shape[-1]
        flat = jnp.zeros(rows * columns, symbols.dtype).at[self.places].add(symbols)
        return flat.reshape(rows, columns)

    def modulate(self, symbols: OwnSymbols) -> TFGrid:
        return product("nk,kl,ml->nm", self.time, self.as_array(symbols), self.frequency)

    def demodulate(self, grid: TFGrid) -> OwnSymbols:
        array = product("nk,nm,ml->kl", self.time.conj(), grid, self.frequency.conj())
        return take(array.ravel(), self.places)

    def patterns(self) -> Complex[Array, "N M symbols"]:
        rows, columns = jnp.divmod(self.places, self.frequency.shape[-1])
        return take(self.time, rows, 1)[:, None] * take(self.frequency, columns, 1)[None]


class ChirpModem(NamedTuple):
    base_chirp: Complex[AnyArray, "*users N M"]
    tones: Integer[AnyArray, "*users symbols"]
    phases: Complex[AnyArray, "*users symbols"]

    @classmethod
    def of(cls, users: Sequence[Chirps]) -> "ChirpModem":
        base_chirps, tones, phases = zip(*users, strict=True)
        return cls(np.stack(base_chirps), padded(tones), padded(phases))

    def modulate(self, symbols: OwnSymbols) -> TFGrid:
        spectrum = (
            jnp.zeros(self.base_chirp.size, symbols.dtype).at[self.tones].add(symbols * self.phases)
        )
        samples = (
            jnp.fft.ifft(spectrum, norm="ortho").reshape(self.base_chirp.shape) * self.base_chirp
        )
        return jnp.fft.fft(samples, norm="ortho")

    def demodulate(self, grid: TFGrid) -> OwnSymbols:
        samples = jnp.fft.ifft(grid, norm="ortho") * self.base_chirp.conj()
        spectrum = jnp.fft.fft(samples.ravel(), norm="ortho")
        return take(spectrum, self.tones) * self.phases.conj()

    def patterns(self) -> Complex[Array, "N M symbols"]:
        one_at_a_time = jnp.eye(len(self.tones), dtype=self.phases.dtype)
        return jax.vmap(self.modulate, out_axes=-1)(one_at_a_time)


class ExplicitModem(NamedTuple):
    grids: Complex[AnyArray, "*users N M symbols"]

    @classmethod
    def of(cls, users: Sequence[Explicit]) -> "ExplicitModem":
        return cls(padded([user.grids for user in users]).astype(complex))

    def modulate(self, symbols: OwnSymbols) -> TFGrid:
        return product("nmd,d->nm", self.grids, symbols)

    def demodulate(self, grid: TFGrid) -> OwnSymbols:
        return product("nmd,nm->d", self.grids.conj(), grid)

    def patterns(self) -> Complex[Array, "N M symbols"]:
        return jnp.asarray(self.grids)


Modem = SeparableModem | ChirpModem | ExplicitModem

_MODEMS: dict[type[Patterns], Callable[..., Modem]] = {
    Separable: SeparableModem.of,
    Chirps: ChirpModem.of,
    Explicit: ExplicitModem.of,
}


def modem_of(users: Sequence[Patterns]) -> Modem:
    return _MODEMS[type(users[0])](users)
