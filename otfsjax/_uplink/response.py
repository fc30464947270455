"""The channel on the TF grid. It is stated here alone: operators, matrices and bands all read it.

With a path's delay d in slots, its Doppler shift v in subcarrier spacings, and a prefix c,

    Y[n, m] = sum over paths and lags of  h ramp[n] (T_lag X[n - lag])[m],
    ramp[n] = e(n (1 + c) v),    T_lag[m, m'] = e(-m d) taps_lag[m' - m] e(m' lag c).

The pulse gives the taps. Lag 1 is what spills over from the slot before, around the frame's end.

Paths that share a delay share the matrices T of a few interpolation nodes, which then count as the
paths. Their gains and ramps stay exact, and add up to each node's *weights*.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from otfsjax._base.types import AnyArray
from otfsjax._channel.paths import Paths
from otfsjax._channel.pulses import PULSES, leaks
from otfsjax._channel.taps import DelayTaps
from otfsjax._linalg.products import phasors, product
from otfsjax._linalg.strategy import compute_once
from otfsjax._linalg.toeplitz import Toeplitz
from otfsjax._linalg.trig import turn
from otfsjax._uplink.uplink import Uplink


def _weigh_nodes(
    uplink: Uplink, delay_taps: DelayTaps
) -> tuple[Float[Array, "users delays nodes"], Complex[Array, "users antennas N paths"]]:
    """The nodes' Doppler shifts, and their weights."""
    N, slot = uplink.grid.N, 1 / uplink.grid.delta_f
    gain, doppler = jnp.asarray(delay_taps.gain), jnp.asarray(delay_taps.doppler)
    starts = (1 + uplink.prefix) * slot * jnp.arange(N, dtype=doppler.dtype)
    ramp = phasors(starts[None, :, None, None] * doppler[:, None])
    weights = jnp.moveaxis(gain, -1, 1)[:, :, None] * ramp[:, None]
    if doppler.shape[-1] > 1:
        # A pulse that leaks nothing sees the channel at one instant.
        doppler, shares = delay_taps.interpolation(
            leaks(uplink.pulse) * slot / 2 - delay_taps.delay
        )
        weights = product("qanlk,qlkj->qanlj", weights, shares)
    return doppler, compute_once(weights.reshape(*weights.shape[:3], -1))


class Response(NamedTuple):
    """The channel of one draw. Its methods are for one user, so map them over the users."""

    weights: Complex[Array, "*users antennas N paths"]  # h ramp
    subcarriers: Toeplitz  # T, with a matrix for each path and a block for each lag

    @classmethod
    def of(cls, uplink: Uplink, paths: Paths | DelayTaps) -> "Response":
        M, delta_f, prefix = uplink.grid.M, uplink.grid.delta_f, uplink.prefix
        nodes, weights = _weigh_nodes(uplink, DelayTaps.of_paths(paths))
        delay = jnp.repeat(paths.delay, nodes.shape[-1], -1)[..., None] * delta_f
        doppler = nodes.reshape(delay.shape) / delta_f
        m = jnp.arange(M, dtype=delay.dtype)[None, None]
        offsets = jnp.arange(1 - M, M, dtype=delay.dtype)[None, None]

        # Fused with the stacking, the pulse's series would not be vectorised.
        taps = jnp.stack(compute_once(PULSES[uplink.pulse](offsets, delay, doppler, prefix, M)), 1)
        Q, lags, _, _ = taps.shape
        lateness = None
        if prefix:
            turns = turn(np.outer(np.arange(lags), np.arange(M) * prefix))
            lateness = jnp.broadcast_to(turns.astype(taps.dtype), (Q, lags, M))
        left = phasors(-m * paths.delay[..., None] * delta_f).repeat(nodes.shape[-1], 1)
        return cls(weights, Toeplitz(left, taps, lateness))

    @property
    def lags(self) -> int:
        return self.subcarriers.taps.shape[-3]

    def _lag(self, by_slot: Complex[AnyArray, " N *rest"]) -> Complex[Array, "lags N *rest"]:
        return jnp.stack([jnp.roll(by_slot, lag, 0) for lag in range(self.lags)])

    def _matrices(self) -> Complex[Array, "lags paths sent M"]:
        return self.subcarriers.columns(np.arange(self.subcarriers.left.shape[-1]))

    def apply_to_many(
        self, grids: Complex[Array, "N M grids"]
    ) -> Complex[Array, "antennas N M grids"]:
        """Pass many grids through the channel, with its paths summed to a matrix for each slot."""
        by_slot = product("anp,gpxm->anmgx", self.weights, self._matrices())
        return product("anmgx,gnxd->anmd", by_slot, self._lag(grids))

    def apply_to_factors(
        self, time: Complex[AnyArray, "N rows"], frequency: Complex[AnyArray, "M columns"]
    ) -> tuple[Complex[Array, "antennas terms N rows"], Complex[Array, "terms M columns"]]:
        """Pass grids that are a ``time`` column times a ``frequency`` column through the channel.

        Each arrives as a sum of such products, with a term for each lag of each path.
        """
        weights = self.weights.mT
        over_slots = weights[:, None, :, :, None] * self._lag(time)[None, :, None]
        over_subcarriers = product("gpxm,xl->gpml", self._matrices(), frequency)
        return (
            over_slots.reshape(len(weights), -1, *time.shape),
            over_subcarriers.reshape(-1, *frequency.shape),
        )


def pass_factors_on_host(
    uplink: Uplink,
    paths: Paths,
    time: Complex[AnyArray, "N rows"],
    frequency: Complex[AnyArray, "M columns"],
) -> tuple[Complex[np.ndarray, "paths lags N rows"], Complex[np.ndarray, "paths lags M columns"]]:
    """`Response.apply_to_factors` in NumPy, which compiles nothing, for one user and antenna."""
    (N, _), (M, _), c = time.shape, frequency.shape, uplink.prefix
    gain, delay, doppler = (np.asarray(field)[:, None] for field in paths)
    d, v, m = delay * uplink.grid.delta_f, doppler / uplink.grid.delta_f, np.arange(M)
    taps = np.stack(PULSES[uplink.pulse](np.arange(1.0 - M, M)[None], d, v, c, M), 1)
    lags = np.arange(taps.shape[1])
    weights = gain * turn(np.arange(N) * (1 + c) * v)
    over_slots = weights[:, None, :, None] * np.stack([np.roll(time, lag, 0) for lag in lags])
    sent = turn(np.outer(lags, m * c))[..., None] * frequency
    spectra = np.fft.fft(taps[..., ::-1, None], 2 * M, 2) * np.fft.fft(sent, 2 * M, 1)
    sums = np.fft.ifft(spectra, axis=2)
    return over_slots, sums[:, :, M - 1 : -1] * np.asarray(turn(-m * d))[:, None, :, None]
