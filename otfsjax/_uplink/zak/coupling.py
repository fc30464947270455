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
from otfsjax._channel.taps import DelayTaps
from otfsjax._linalg.convolutions import Convolutions
from otfsjax._linalg.products import phasors, product
from otfsjax._linalg.trig import turn
from otfsjax._schemes.zak import Zak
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
    at_middle = doppler * (pair.receiver_time - delay) - pair.sender_frequency * delay
    by_row = phasors(at_middle[..., None] + b * pulsones.instants[None, None, ::m].astype(real))
    in_row = phasors(b * np.arange(m, dtype=real)[None, None])
    by_row = product("lpas,lsj->lpajs", pair.phase * gains, by_row)
    return product("lpajs,lsk->lpajk", by_row, in_row)


def coupling(pulsones: Pulsones, pair: Pair, delay_taps: DelayTaps, delta_f: float) -> Convolutions:
    """The convolutions of one pair: a term for each node of each delay, an output an antenna.

    Every path keeps its own weights, and only the taps are interpolated between the nodes. The
    sinc's are followed least well, since a shift cuts a strip of v / m off its band.
    """
    nodes, shares = delay_taps.interpolation(slot=0.0)
    delay = delay_taps.delay * delta_f
    first_lag, lags = _lags(pulsones, pair)
    taps = _taps(pulsones, pair, first_lag + np.arange(lags), delay, nodes.doppler / delta_f)
    gains = product("lsa,lsp->lpas", delay_taps.gain, shares)
    weights = _weights(pulsones, pair, gains, delay[:, None], delay_taps.doppler / delta_f)
    terms, instants = nodes.doppler.size, len(pulsones.window)
    return Convolutions(weights.reshape(terms, -1, instants), taps.reshape(terms, lags), first_lag)
