"""A control variate for schemes that share out one axis: the rate of one line of the grid.

Under ideal pulses each slot of a delay-guard frame, or each subcarrier of a Doppler-guard frame, is
a small circulant channel of its own. Every such line has the same law. So the mean rate of a
draw's lines, less that of lines from fresh draws, has a mean of zero; and the fresh draws' noise
enters the standard error by itself.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from otfsjax._channel.law import draw
from otfsjax._channel.paths import Paths, by_antenna, turned
from otfsjax._channel.pulses import cosine_and_sine, turn
from otfsjax._linalg import elimination
from otfsjax._linalg.dense import product, unpacked
from otfsjax._linalg.determinants import Solver, draw_nanoseconds
from otfsjax._transmitter.loading import Loading
from otfsjax._uplink.bands.layout import shape_of
from otfsjax._uplink.response import System

OWN_LINES = 8
FEWEST_FRESH_LINES, MOST_FRESH_LINES = 8, 248
WIDEST_BAND = 24
KNOT_SPACING_DB = 8  # the rates between two knots are interpolated
# The share of a draw's time to spend. With a target, better controls shorten the run.
SHARE_WITH_TARGET, SHARE_WITHOUT = 0.3, 0.05


class Lines(NamedTuple):
    """What the kernel is compiled for."""

    system: System
    fresh: int

    @classmethod
    def of(
        cls, system: System, paths: int, snrs: int, has_target: bool, antennas: int = 1
    ) -> "Lines | None":
        """``None`` where the scheme has no such lines, or they would not pay."""
        scheme, grid = system.scheme, system.grid
        if sum(scheme._domain) != 1:
            return None
        line = _line(system, scheme._owner(grid))
        band = np.bincount(line[line >= 0]).max() * antennas
        line_ns = scheme.Q * (paths * (100 + 4 * len(line)) + band**2 * (len(line) + 10 * band))
        draw_ns = draw_nanoseconds(
            shape_of(scheme, grid, system.pulse).at(antennas), scheme.Q, grid.M, snrs
        )
        affordable = (SHARE_WITH_TARGET if has_target else SHARE_WITHOUT) * draw_ns / line_ns
        fresh = min(int(affordable) // 8 * 8, MOST_FRESH_LINES)
        return cls(system, fresh) if band <= WIDEST_BAND and fresh >= FEWEST_FRESH_LINES else None


def _line(system: System, cells: Any) -> Any:
    return cells[0] if system.scheme._domain.delay else cells[:, 0]


def knots(snr_db: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """A few SNRs, and the (SNRs, knots) weights that interpolate between them."""
    count = int(np.ceil(np.ptp(snr_db) / KNOT_SPACING_DB)) + 1
    places = (
        np.sort(snr_db) if len(snr_db) <= count else np.linspace(min(snr_db), max(snr_db), count)
    )
    weights = [np.interp(snr_db, places, row) for row in np.eye(len(places))]
    return 10 ** (places / 10), np.array(weights).T


def line_rates(
    system: System, solver: Solver, lines: Paths, loading: Loading, rho: jax.Array
) -> jax.Array:
    """(lines, SNRs, Q), in bit/s/Hz, for the line at the origin of each of a batch of draws."""
    scheme, grid = system.scheme, system.grid
    owner = _line(system, scheme._owner(grid))
    L, Q = len(owner), scheme.Q
    # From here on the lines lie along the last axis, so every operation is a plain vector loop.
    turns = -lines.delay * grid.delta_f if scheme._domain.delay else lines.doppler / grid.delta_f
    gain = by_antenna(lines)
    turns, re, im = solver.stored([x.T.astype(rho.dtype) for x in (turns, gain.real, gain.imag)])
    cosine, sine = cosine_and_sine(turns[:, None] * jnp.arange(L, dtype=rho.dtype)[:, None, None])
    cosine, sine = solver.stored((cosine, sine))
    re, im = re[:, :, None], im[:, :, None]
    response = jnp.concatenate(
        [(re * cosine - im * sine).sum(1), (re * sine + im * cosine).sum(1)], 1
    )
    waves = (
        np.exp((1 if scheme._domain.delay else -1) * 2j * np.pi * np.outer(range(L), range(L)) / L)
        / L
    )
    to_bins = np.block([[waves.real, -waves.imag], [waves.imag, waves.real]]).astype(rho.dtype)
    taps = product("kl,alqw->kqaw", to_bins, response).reshape(2, L * Q, -1)

    counts = np.bincount(owner[owner >= 0])
    bins = np.array([np.resize(np.flatnonzero(owner == q), counts.max()) for q in range(Q)])
    real_bins = np.arange(counts.max()) < counts[:, None]
    amplitude, kept = (_line(system, cells).astype(rho.dtype) for cells in loading)
    amplitude, kept = amplitude[bins] * real_bins, kept[bins] * real_bins
    # (sender's bin, sender, receiver, receiver's bin)
    pick = (bins - bins.T[:, :, None, None]) % L * Q + np.arange(Q)[:, None, None]
    scale = (amplitude.T[:, :, None, None] * kept)[..., None]
    # Each of the receiver's bins stands once for each antenna.
    re, im = solver.stored(
        [(part[pick] * scale).reshape(*pick.shape[:3], -1, len(gain)) for part in taps]
    )
    shares = sum(
        (a + b)[:, :, :, None] * a[:, :, None] + (b - a)[:, :, :, None] * b[:, :, None]
        for a, b in zip(re, im, strict=True)
    )
    shares, mine = solver.stored(shares), np.eye(Q, dtype=bool)[..., None, None, None]
    pairs = jnp.stack([shares.sum(0), jnp.where(mine, 0, shares).sum(0)])
    bands = unpacked(jnp.moveaxis(pairs, -1, 0).reshape(-1, 1, 1, *pairs.shape[2:4]))
    logs = elimination.log_determinants(bands, rho, solver).reshape(-1, 2, Q, len(rho))
    return (logs[:, 0] - logs[:, 1]).mT / (L * math.log(2))


def line_control(lines: Lines, solver: Solver, drawn: tuple[Paths, Any], constants: Any) -> Any:
    """(SNRs, Q, 1)."""
    (paths, index), (stream, loading, rho, weights) = drawn, constants
    scheme, grid = lines.system.scheme, lines.system.grid
    across = (np.arange(OWN_LINES)[:, None, None] + 0.5) / OWN_LINES
    moved = across * (
        grid.N * paths.doppler / grid.delta_f
        if scheme._domain.delay
        else -grid.M * paths.delay * grid.delta_f
    )
    own = jax.vmap(turned, (None, 0))(paths, turn(moved))
    keys = jax.random.split(stream.key(index), lines.fresh)
    fresh = jax.vmap(lambda key: draw(key, stream, scheme.Q))(keys)
    every = jax.tree.map(lambda *parts: jnp.concatenate(parts), own, fresh)
    se = line_rates(lines.system, solver, every, loading, rho)
    # Any function of a line will do, so one that rounding has broken may count as zero.
    se = jnp.where(jnp.isfinite(se), se, 0).astype(weights.dtype)
    return product("sk,kq->sq", weights, se[:OWN_LINES].mean(0) - se[OWN_LINES:].mean(0))[..., None]
