"""From one user's impulses to the samples of another's matched filter.

The sender's tile is centred on (t_r, f_r), and the receiver's on (t_q, f_q). A path with the delay
d and the Doppler shift v takes instant i to instant i' by a weight times a tap,

    h e(f_r (t_q - t_r) + v (t_q - d) - f_r d + b i')  times  e(-a b / 2) chi(a, b),
    a = i' - i + m (t_q - t_r - d),    b = (f_r - f_q + v) / m.

So each path is a convolution over the *lag* i' - i, which is weighed at its output.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Integer

from otfsjax._base.grid import Grid
from otfsjax._base.types import AnyArray
from otfsjax._channel.taps import DelayTaps, Rays
from otfsjax._linalg.convolutions import Convolutions
from otfsjax._linalg.parts import combine
from otfsjax._linalg.products import phasors, product
from otfsjax._linalg.strategy import compute_once
from otfsjax._linalg.trig import turn
from otfsjax._schemes.zak import Zak
from otfsjax._uplink.zak.filters import Sinc
from otfsjax._uplink.zak.pulsones import Pulsones


class Pair(NamedTuple):
    """The tiles of a receiver and a sender, in slots and subcarrier spacings."""

    receiver_time: Float[AnyArray, "*pairs"]  # t_q
    sender_frequency: Float[AnyArray, "*pairs"]  # f_r
    later: Float[AnyArray, "*pairs"]  # t_q - t_r
    higher: Float[AnyArray, "*pairs"]  # f_r - f_q
    phase: Complex[AnyArray, "*pairs"]  # e(f_r (t_q - t_r)), which float32 would lose

    @classmethod
    def of_all(cls, scheme: Zak, grid: Grid) -> "Pair":
        """Every pair of a receiver and a sender."""
        m, n = scheme._bins(grid)
        across, along = np.divmod(np.indices((scheme.Q, scheme.Q)), scheme.g2)
        t_q, t_r = scheme._stretch * n * (along + 0.5)
        f_q, f_r = scheme._stretch * m * (across + 0.5) - 0.5
        return cls(t_q, f_r, t_q - t_r, f_r - f_q, turn(f_r * (t_q - t_r)))


def longest_lag(pulsones: Pulsones, tiles_apart: int) -> int:
    """The longest lag with a tap, between tiles that are at most so many apart in time."""
    reach = pulsones.filter.reach
    if reach is None:
        return len(pulsones.window)
    return tiles_apart * pulsones.period + pulsones.m + reach


def _lags(pulsones: Pulsones, pair: Pair) -> tuple[Integer[AnyArray, ""], int]:
    """The first lag that any delay below a slot can reach, and how many there are."""
    longest, reach = len(pulsones.window) - 1, pulsones.filter.reach
    if reach is None or pulsones.m + 2 * reach >= 2 * longest:
        return np.array(-longest, np.int32), 2 * longest + 1
    count = pulsones.m + 2 * reach + 1
    first = jnp.round(-pulsones.m * pair.later).astype(jnp.int32) - reach
    return jnp.clip(first, -longest, longest + 1 - count), count


def _taps(
    pulsones: Pulsones,
    pair: Pair,
    lags: Integer[AnyArray, " lags"],
    delay: Float[AnyArray, " delays"],
    doppler: Float[AnyArray, "delays nodes"],
) -> Complex[Array, "delays nodes lags"]:
    m = pulsones.m
    undelayed = jnp.asarray(lags, delay.dtype) + m * pair.later
    a = undelayed[None, None] - m * delay[:, None, None]
    b = (pair.higher + jnp.asarray(doppler)[..., None]) / m
    return pulsones.filter.ambiguity(a, b) * turn(-a * b / 2)


def _at_middle(
    pair: Pair, delay: Float[AnyArray, "delays 1"], doppler: Float[AnyArray, "delays shifts"]
) -> Float[AnyArray, "delays shifts"]:
    """The cycles of each path's weight at instant 0."""
    return doppler * (pair.receiver_time - delay) - pair.sender_frequency * delay


def _weights(
    pulsones: Pulsones,
    pair: Pair,
    gains: Complex[Array, "delays nodes antennas shifts"],
    delay: Float[AnyArray, "delays 1"],
    doppler: Float[AnyArray, "delays shifts"],
) -> Complex[Array, "delays nodes antennas rows m"]:
    """e(b i') is a table over rows of m instants, times one within a row."""
    m, real = pulsones.m, delay.dtype
    b = (pair.higher + doppler)[..., None] / m
    at_middle = _at_middle(pair, delay, doppler)
    by_row = phasors(at_middle[..., None] + b * pulsones.instants[None, None, ::m].astype(real))
    in_row = phasors(b * np.arange(m, dtype=real)[None, None])
    by_row = product("lpas,lsj->lpajs", compute_once(pair.phase * gains), by_row)
    return product("lpajs,lsk->lpajk", by_row, in_row)


def _under_sinc(pulsones: Pulsones, pair: Pair, rays: Rays, delta_f: float) -> Convolutions:
    """Three terms for each delay, which are exact for any number of rays.

    With s the sign of b, and the lag's place a0 = a - i' + i, the tap times e(b i') is

        s [e(s a / 2) e(b (i - a0)) - e(-s a / 2) e(b i')] / (j 2 pi a).

    So all rays share the taps (-1)^lag / (j 2 pi a), weighed once at each end. The lag at which a
    is nearly zero would cancel there, and has a term of its own.
    """
    delay, doppler = jnp.asarray(rays.delay)[:, None] * delta_f, jnp.asarray(rays.doppler) / delta_f
    first_lag, count = _lags(pulsones, pair)
    lags = jnp.asarray(first_lag + np.arange(count), delay.dtype)[None]
    a0, b = -pulsones.m * (delay - pair.later), (doppler + pair.higher) / pulsones.m
    rest = a0 - a0.round()
    is_nearest = lags == -a0.round()
    hilbert = (1 - 2 * (lags % 2)) / (2j * np.pi * jnp.where(is_nearest, 1, lags + a0))

    sign = jnp.where(b < 0, -1, 1) * (abs(b) < 1)
    at_output, at_input = -sign * turn(-sign * a0 / 2), sign * turn((sign / 2 - b) * a0)
    nearest = pulsones.filter.ambiguity(rest, b) * turn(-rest * b / 2)
    gains = product("lsa,lsp->lpas", rays.gain, jnp.stack([at_output, nearest, at_input], -1))
    weights = _weights(pulsones, pair, gains, delay, doppler)
    weights = weights.reshape(*weights.shape[:3], -1).swapaxes(0, 1)
    taps = jnp.concatenate([jnp.where(is_nearest, 0, hilbert), is_nearest.astype(hilbert.dtype)])
    return Convolutions(jnp.concatenate(weights[:2]), taps, first_lag, weights[2])


def _interpolate(
    pulsones: Pulsones, pair: Pair, delay_taps: DelayTaps, delta_f: float
) -> tuple[
    Complex[Array, "delays nodes antennas shifts"],
    Complex[Array, "delays nodes lags"],
    Integer[AnyArray, ""],
]:
    """Each path's gain at each node, the nodes' taps, and their first lag."""
    nodes, shares = delay_taps.interpolation(middle=0.0)
    first_lag, lags = _lags(pulsones, pair)
    delay = delay_taps.delay * delta_f
    taps = _taps(pulsones, pair, first_lag + np.arange(lags), delay, nodes / delta_f)
    return product("lsa,lsp->lpas", delay_taps.gain, shares), taps, first_lag


def coupling(pulsones: Pulsones, pair: Pair, delay_taps: DelayTaps, delta_f: float) -> Convolutions:
    """The convolutions of one pair: a term for each node of each delay, an output an antenna.

    Every path keeps its own weights, and only the taps are interpolated between the nodes. The
    sinc's are followed least well, since a shift cuts a strip of v / m off its band. That does for
    an estimate, but not for the channel itself.
    """
    if isinstance(delay_taps, Rays) and isinstance(pulsones.filter, Sinc):
        return _under_sinc(pulsones, pair, delay_taps, delta_f)
    gains, taps, first_lag = _interpolate(pulsones, pair, delay_taps, delta_f)
    delay, doppler = delay_taps.delay[:, None] * delta_f, delay_taps.doppler / delta_f
    weights = _weights(pulsones, pair, gains, delay, doppler)
    taps = taps.reshape(-1, taps.shape[-1])
    return Convolutions(weights.reshape(len(taps), -1, len(pulsones.window)), taps, first_lag)


def operator_coupling(
    pulsones: Pulsones, pair: Pair, delay_taps: DelayTaps, delta_f: float
) -> Convolutions:
    """`coupling` for an operator alone: with a term for each shift, if all delays share a few."""
    delays, shifts, antennas = delay_taps.gain.shape
    if not delay_taps.rows_are_alike or shifts * antennas >= delays * delay_taps.nodes:
        return coupling(pulsones, pair, delay_taps, delta_f)
    gains, taps, first_lag = _interpolate(pulsones, pair, delay_taps, delta_f)
    delay, doppler = delay_taps.delay[:, None] * delta_f, delay_taps.doppler / delta_f
    gains *= pair.phase * phasors(_at_middle(pair, delay, doppler))[:, None, None]
    taps = compute_once(taps.reshape(-1, taps.shape[-1]))
    by_shift = combine(gains.reshape(-1, antennas, shifts).T, taps)
    b = (pair.higher + doppler[0]) / pulsones.m
    weights = phasors(b[:, None, None] * pulsones.instants[None, None].astype(b.dtype))
    return Convolutions(weights, by_shift, first_lag)
