"""A control variate for schemes that share out one axis: the rate of one *line* of the grid.

Under ideal pulses each slot of a delay-guard frame, or each subcarrier of a Doppler-guard frame, is
a small, separate circulant channel. Every such line has the same distribution. So the mean rate of
a draw's lines, less that of lines from fresh draws, has a mean of zero; and the fresh draws' noise
enters the standard error by itself.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Integer, Shaped

from otfsjax._base.types import AnyArray, DType
from otfsjax._channel.model import ChannelModel, Drawn, draw
from otfsjax._channel.paths import Paths, by_antenna
from otfsjax._channel.taps import AnyPaths, DelayTaps, Rays, shift_origin
from otfsjax._efficiency.rates import draw_nanoseconds
from otfsjax._linalg import circulant
from otfsjax._linalg.products import product
from otfsjax._scenario.fading import Fading
from otfsjax._schemes.maps import MapScheme
from otfsjax._transmitter.loading import Loading
from otfsjax._uplink.uplink import Uplink

LINES_OF_DRAW = 8
FEWEST_FRESH_LINES, MOST_FRESH_LINES = 8, 248
WIDEST_BAND = 24
KNOT_SPACING_DB = 8  # the rates between two knots are interpolated
# The share of a draw's time to spend. With a target, better controls shorten the run.
SHARE_WITH_TARGET, SHARE_WITHOUT = 0.3, 0.05


def _is_over_delay(uplink: Uplink) -> bool:
    return uplink.map_scheme._domain.delay


def _one_line(uplink: Uplink, cells: Shaped[AnyArray, "N M"]) -> Shaped[AnyArray, " bins"]:
    return cells[0] if _is_over_delay(uplink) else cells[:, 0]


def _line_owner(uplink: Uplink) -> Integer[np.ndarray, " bins"]:
    return np.asarray(_one_line(uplink, uplink.map_scheme._owner(uplink.grid)))


def as_seen_by_a_line(uplink: Uplink, fading: Fading) -> Fading:
    """A slot sees only the sum of a tap's rays, which is as Gaussian as one ray."""
    is_slot = isinstance(uplink.scheme, MapScheme) and _is_over_delay(uplink)
    return replace(fading, channel_rays=1) if is_slot else fading


def affordable_lines(uplink: Uplink, fading: Fading, snrs: int, has_target: bool) -> int:
    """The fresh lines for each draw: 0 where the scheme has no lines, or they would not pay."""
    scheme = uplink.scheme
    if not isinstance(scheme, MapScheme) or scheme._domain.doppler == scheme._domain.delay:
        return 0
    owner = _line_owner(uplink)
    paths, antennas = fading.path_count * fading.channel_rays, fading.antennas
    band = np.bincount(owner[owner >= 0]).max() * antennas
    line_ns = scheme.Q * (paths * (100 + 4 * len(owner)) + band**2 * (len(owner) + 10 * band))
    share = SHARE_WITH_TARGET if has_target else SHARE_WITHOUT
    affordable = int(share * draw_nanoseconds(uplink, antennas, snrs) / line_ns)
    fresh = min(affordable // 8 * 8, MOST_FRESH_LINES)
    return fresh if band <= WIDEST_BAND and fresh >= FEWEST_FRESH_LINES else 0


class LineLoad(NamedTuple):
    """What the lines of all draws share."""

    channel_model: ChannelModel  # of the fresh draws
    loading: Loading
    knots: Float[AnyArray, " knots"]  # a few SNRs, not in dB, in the precision of the lines
    weights: Float[AnyArray, "snrs knots"]  # which interpolate between them

    @classmethod
    def of(
        cls, channel_model: ChannelModel, loading: Loading, snr_db: Sequence[float], real: DType
    ) -> "LineLoad":
        count = int(np.ceil(np.ptp(snr_db) / KNOT_SPACING_DB)) + 1
        if len(snr_db) <= count:
            knots_db = np.sort(snr_db)
        else:
            knots_db = np.linspace(min(snr_db), max(snr_db), count)
        weights = [np.interp(snr_db, knots_db, row) for row in np.eye(len(knots_db))]
        return cls(
            channel_model, loading, (10 ** (knots_db / 10)).astype(real), np.array(weights).T
        )


def _taps(
    uplink: Uplink, lines: Paths, bins: int, real: DType
) -> Float[Array, "2 bins users antennas lines"]:
    """How much of a user's bin reaches the bin that lies this far on, as parts."""
    index = np.arange(bins)
    if _is_over_delay(uplink):
        cycles = -lines.delay * uplink.grid.delta_f
        to_bins = np.exp(2j * np.pi * np.outer(index, index) / bins) / bins
    else:
        cycles = lines.doppler / uplink.grid.delta_f
        to_bins = np.exp(-2j * np.pi * np.outer(index, index) / bins) / bins
    return circulant.first_columns(by_antenna(lines), cycles, to_bins, real)


def _matrices(
    uplink: Uplink, lines: Paths, loading: Loading, real: DType
) -> Float[Array, "2 sent senders users received lines"]:
    """The channel from each sender's bins to each user's at every antenna, as parts."""
    owner = _line_owner(uplink)
    Q, L = uplink.scheme.Q, len(owner)
    counts = np.bincount(owner[owner >= 0])
    bins = np.array([np.resize(np.flatnonzero(owner == q), counts.max()) for q in range(Q)])
    is_real = np.arange(counts.max()) < counts[:, None]
    amplitude = _one_line(uplink, loading.amplitude).astype(real)[bins] * is_real
    kept = _one_line(uplink, loading.kept).astype(real)[bins] * is_real

    # These run over (sent bin, sender, user, kept bin).
    distance = (bins - bins.T[:, :, None, None]) % L
    pick = distance * Q + np.arange(Q)[:, None, None]
    scale = amplitude.T[:, :, None, None] * kept
    taps = _taps(uplink, lines, L, real).reshape(2, L * Q, -1)
    parts = jnp.stack([part[pick] * scale[..., None] for part in taps])
    return parts.reshape(2, *pick.shape[:3], -1, len(lines.gain))


def line_rates(
    uplink: Uplink, lines: Paths, loading: Loading, rho: Float[Array, " snrs"]
) -> Float[Array, "lines snrs users"]:
    """The SE in bit/s/Hz of the line at the origin, for each of a batch of draws."""
    by_sender = circulant.packed_grams(_matrices(uplink, lines, loading, rho.dtype))
    is_own = np.eye(uplink.scheme.Q, dtype=bool)[..., None, None, None]
    pairs = jnp.stack([by_sender.sum(0), jnp.where(is_own, 0, by_sender).sum(0)])
    logs = circulant.packed_log_determinants(pairs, rho)
    nats = logs[:, 0] - logs[:, 1]
    return nats.mT / (len(_line_owner(uplink)) * math.log(2))


def _lines_of_draw(uplink: Uplink, paths: AnyPaths, count: int) -> Paths:
    """The draw, as it is seen from lines that are spread evenly over the grid.

    Each line has ``count`` paths, as the fresh ones have. For that, a tap's rays may be summed.
    """
    grid, is_slot = uplink.grid, _is_over_delay(uplink)

    def one_line(share: Float[Array, " 1"]) -> Paths:
        seconds, hz = share * grid.N / grid.delta_f, share * grid.M * grid.delta_f
        seen = DelayTaps.of_paths(shift_origin(paths, is_slot * seconds, (not is_slot) * hz))
        rays = Rays.group(seen.flatten(), seen.doppler[0].size // count, nodes=1)
        return Paths(rays.gain.sum(2), rays.delay, rays.doppler[..., 0])

    return jax.vmap(one_line)((jnp.arange(LINES_OF_DRAW)[:, None] + 0.5) / LINES_OF_DRAW)


def line_control(
    uplink: Uplink, fresh_lines: int, drawn: Drawn, load: LineLoad
) -> Float[Array, "snrs users 1"]:
    keys = jax.random.split(load.channel_model.key(drawn.number), fresh_lines)
    fresh = jax.vmap(partial(draw, load.channel_model))(keys)
    fresh = fresh._replace(gain=by_antenna(fresh))
    of_draw = _lines_of_draw(uplink, drawn.paths, count=fresh.delay.shape[-1])
    lines = jax.tree.map(lambda *fields: jnp.concatenate(fields), of_draw, fresh)
    se = line_rates(uplink, lines, load.loading, jnp.asarray(load.knots))
    # Any function of a line will do, so one that rounding has broken may count as zero.
    se = jnp.where(jnp.isfinite(se), se, 0).astype(load.weights.dtype)
    excess = se[:LINES_OF_DRAW].mean(0) - se[LINES_OF_DRAW:].mean(0)
    return product("sk,kq->sq", load.weights, excess)[..., None]
