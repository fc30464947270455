"""Between symbols and the TF grid: X_q = U_q x_q, y_q = U_q^H Y, and H_qr = U_q^H H_r U_r.

Where a scheme has a map, each pattern is one over slots times one over subcarriers. Then U is never
built, and each path adds a Kronecker product to H_qr.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from otfsjax._channel.paths import Paths
from otfsjax._efficiency.on_matrices import arriving
from otfsjax._linalg.dense import each, product, take
from otfsjax._schemes.base import padded
from otfsjax._transmitter.frame import Frame
from otfsjax._uplink.response import System

Grids = Complex[Array, "antennas N M"]
Matrix = Callable[[Any, Any], Complex[Array, "antennas symbols symbols"]]  # by receiver and sender


def _by_lag(system: System, time: jax.Array, frequency: jax.Array) -> list[tuple[Any, Any]]:
    """Factors over slots and over subcarriers, as they are sent and as they spill over."""
    late = np.exp(2j * np.pi * np.arange(system.grid.M) * system.scheme._prefix(system.grid))
    return [
        (time, frequency),
        (jnp.roll(time, 1, -2), frequency * late.astype(time.dtype)[:, None]),
    ]


class Separable(NamedTuple):
    time: Any  # (Q, N, rows)
    frequency: Any  # (Q, M, columns)
    places: Any  # (Q, d): each symbol's index into rows x columns
    present: Any  # (Q, d)

    def modulated(self, symbols: Complex[Array, "users symbols"]) -> Complex[Array, "users N M"]:
        shape = len(symbols), self.time.shape[-1], self.frequency.shape[-1]
        arrays = jnp.zeros((shape[0], shape[1] * shape[2]), symbols.dtype)
        arrays = arrays.at[np.arange(shape[0])[:, None], self.places].add(symbols).reshape(shape)
        return product("qnk,qkl,qml->qnm", self.time, arrays, self.frequency)

    def demodulated(self, user: Any, grids: Grids) -> Complex[Array, "antennas symbols"]:
        arrays = product(
            "nk,anm,ml->akl", self.time[user].conj(), grids, self.frequency[user].conj()
        )
        return take(arrays.reshape(len(grids), -1), self.places[user], 1) * self.present[user]

    def matrices(self, system: System, paths: Paths) -> Matrix:
        gain, ramp, tilt, taps = system.response(paths)
        m, lags = np.arange(system.grid.M), _by_lag(system, self.time, self.frequency)[: len(taps)]
        weights, offsets = product("qpa,qnp->qapn", gain, ramp), m - m[:, None] + len(m) - 1
        times = jnp.concatenate([weights[..., None] * t[:, None, None] for t, _ in lags], 2)
        frequencies = jnp.concatenate(
            [
                product("qpmx,qxl->qpml", some.mT[:, :, offsets], f) * tilt.mT[..., None]
                for some, (_, f) in zip(taps, lags, strict=True)
            ],
            1,
        )

        def matrix(receiver: Any, sender: Any) -> jax.Array:
            over_time = product("ni,apnk->aikp", self.time[receiver].conj(), times[sender])
            over_band = product("mj,pml->pjl", self.frequency[receiver].conj(), frequencies[sender])
            whole = product("aikp,pjl->aijkl", over_time, over_band)
            whole = whole.reshape(len(whole), *[whole.shape[1] * whole.shape[2]] * 2)
            whole = take(take(whole, self.places[receiver], 1), self.places[sender], 2)
            return whole * (self.present[receiver][:, None] & self.present[sender])

        return matrix


class Explicit(NamedTuple):
    patterns: Any  # (Q, N, M, d)

    def modulated(self, symbols: Complex[Array, "users symbols"]) -> Complex[Array, "users N M"]:
        return product("qnmd,qd->qnm", self.patterns, symbols)

    def demodulated(self, user: Any, grids: Grids) -> Complex[Array, "antennas symbols"]:
        return product("nmd,anm->ad", self.patterns[user].conj(), grids)

    def matrices(self, system: System, paths: Paths) -> Matrix:
        grids = arriving(system, paths, self.patterns)
        return lambda q, r: product("nmi,anmd->aid", self.patterns[q].conj(), grids[r])


Patterns = Separable | Explicit


def patterns_of(system: System, frame: Frame) -> Patterns:
    """In the order of the frame."""
    scheme, grid, users = system.scheme, system.grid, np.arange(system.scheme.Q)[:, None]
    if not scheme._has_map:
        whole = padded([scheme._symbols(grid, q) for q in range(scheme.Q)])
        ordered = np.take_along_axis(whole, frame.order[:, None, None], -1)
        return Explicit(ordered * frame.present[:, None, None])
    parts = zip(*(scheme._separated(grid, q) for q in range(scheme.Q)), strict=True)
    time, frequency, rows, columns = (padded(list(part)) for part in parts)
    places = (rows * frequency.shape[-1] + columns)[users, frame.order]
    return Separable(time + 0j, frequency + 0j, places, frame.present)


def propagated(
    system: System, paths: Paths, sent: Complex[Array, "users N M"], batched: bool
) -> Grids:
    """What all users' grids add up to at the antennas. The taps act as a convolution, by FFT."""
    M = system.grid.M
    late = np.exp(2j * np.pi * np.arange(M) * system.scheme._prefix(system.grid)).astype(sent.dtype)

    def one_user(inputs: Any) -> jax.Array:
        (gain, ramp, tilt, taps), grid = inputs
        spectra = sum(
            jnp.fft.fft(some[::-1].T, 2 * M)[:, None] * jnp.fft.fft(cells, 2 * M)[None]
            for some, cells in zip(taps, (grid, jnp.roll(grid, 1, 0) * late[None]), strict=False)
        )
        by_path = jnp.fft.ifft(spectra)[..., M - 1 : -1] * ramp.T[:, :, None] * tilt.T[:, None]
        return product("pa,pnm->anm", gain, by_path)

    return each(one_user, (system.response(paths), sent), batched).sum(0)
