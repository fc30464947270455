"""The channel on the TF grid. It is stated here alone: operators, matrices and bands all read it.

With a path's delay d in slots, its Doppler shift v in subcarrier spacings, and a prefix c,

    Y[n, m] = sum over paths and lags of  h ramp[n] (T_lag X[n - lag])[m],
    ramp[n] = e(n (1 + c) v),    T_lag[m, m'] = e(-m d) taps_lag[m' - m] e(m' lag c).

The pulse gives the taps. Lag 1 is what spills over from the slot before, around the frame's end.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from otfsjax._base.types import AnyArray
from otfsjax._channel.paths import Paths, by_antenna
from otfsjax._channel.pulses import PULSES
from otfsjax._linalg.products import phasors, product
from otfsjax._linalg.toeplitz import Toeplitz
from otfsjax._linalg.trig import turn
from otfsjax._uplink.uplink import Uplink


class Response(NamedTuple):
    """The channel of one draw. Its methods are for one user, so map them over the users."""

    gain: Complex[Array, "*users paths antennas"]
    ramp: Complex[Array, "*users N paths"]
    subcarriers: Toeplitz  # T, with a matrix for each path and a block for each lag

    @classmethod
    def of(cls, uplink: Uplink, paths: Paths) -> "Response":
        M, N, delta_f = uplink.grid.M, uplink.grid.N, uplink.grid.delta_f
        prefix = uplink.prefix
        delay = paths.delay[..., None] * delta_f
        doppler = paths.doppler[..., None] / delta_f
        n = jnp.arange(N, dtype=delay.dtype)[None, :, None]
        m = jnp.arange(M, dtype=delay.dtype)[None, None]
        offsets = jnp.arange(1 - M, M, dtype=delay.dtype)[None, None]

        ramp = phasors(n * (1 + prefix) * doppler.mT)
        taps = jnp.stack(PULSES[uplink.pulse](offsets, delay, doppler, prefix, M), 1)
        Q, lags, _, _ = taps.shape
        lateness = None
        if prefix:
            turns = turn(np.outer(np.arange(lags), np.arange(M) * prefix))
            lateness = jnp.broadcast_to(turns.astype(taps.dtype), (Q, lags, M))
        subcarriers = Toeplitz(phasors(-m * delay), taps, lateness)
        return cls(jnp.asarray(by_antenna(paths)), ramp, subcarriers)

    @property
    def lags(self) -> int:
        return self.subcarriers.taps.shape[-3]

    def _lag(self, by_slot: Complex[AnyArray, " N *rest"]) -> Complex[Array, "lags N *rest"]:
        return jnp.stack([jnp.roll(by_slot, lag, 0) for lag in range(self.lags)])

    def _matrices(self) -> Complex[Array, "lags paths sent M"]:
        return self.subcarriers.columns(np.arange(self.subcarriers.left.shape[-1]))

    def apply(self, grid: Complex[Array, "N M"]) -> Complex[Array, "antennas N M"]:
        """Pass one TF grid through the channel by FFT, with no matrix."""
        by_path = self.subcarriers.times(self._lag(grid)) * self.ramp.T[:, :, None]
        return product("pa,pnm->anm", self.gain, by_path)

    def apply_to_many(
        self, grids: Complex[Array, "N M grids"]
    ) -> Complex[Array, "antennas N M grids"]:
        """Pass many grids through the channel, with its paths summed to a matrix for each slot."""
        weights = product("pa,np->anp", self.gain, self.ramp)
        by_slot = product("anp,gpxm->anmgx", weights, self._matrices())
        return product("anmgx,gnxd->anmd", by_slot, self._lag(grids))

    def apply_to_factors(
        self, time: Complex[AnyArray, "N rows"], frequency: Complex[AnyArray, "M columns"]
    ) -> tuple[Complex[Array, "antennas terms N rows"], Complex[Array, "terms M columns"]]:
        """Pass grids that are a ``time`` column times a ``frequency`` column through the channel.

        Each arrives as a sum of such products, with a term for each lag of each path.
        """
        weights = product("pa,np->apn", self.gain, self.ramp)
        over_slots = weights[:, None, :, :, None] * self._lag(time)[None, :, None]
        over_subcarriers = product("gpxm,xl->gpml", self._matrices(), frequency)
        return (
            over_slots.reshape(len(weights), -1, *time.shape),
            over_subcarriers.reshape(-1, *frequency.shape),
        )
