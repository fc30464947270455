"""Control variates whose means are known: functions of a draw that follow a user's rate.

At a few of a user's cells, S is its own power, and I the others' leakage by their delays or by
their Doppler shifts. Scaled for the draw's delays and shifts, I is a sum of independent
exponentials. So the means of ln(1 + S) and ln(1 + I) follow from their Laplace transforms.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from otfsjax._channel.law import Stream
from otfsjax._channel.paths import Paths, by_antenna
from otfsjax._channel.pulses import PULSES, turn
from otfsjax._linalg.dense import product, squared
from otfsjax._linalg.determinants import Solver
from otfsjax._schemes.base import TF
from otfsjax._transmitter.loading import Loading
from otfsjax._uplink.response import System

PROBED_SLOTS, PROBED_SUBCARRIERS = 6, 12
MOST_NEIGHBOURS = 4
DELAY_WEIGHT = 0.1
TINY = np.finfo(float).tiny


def mean_log_capacity(snr: Any, specular_power: float, others: Any = ()) -> np.ndarray:
    """E ln(1 + snr |H|^2 + I), for a Rician H of power 1, and I a sum of exponentials.

    ``others`` holds their means on its last axis. ln(1 + x) is the integral of
    (1 - exp(-s x)) exp(-s) / s over s > 0. In log s the trapezoid rule converges to rounding error.
    """
    step = 0.25
    s = np.exp(np.arange(-75, 4, step))
    load = np.asarray(snr)[..., None] * s
    scattered = load * (1 - specular_power)
    exponent = load * specular_power / (1 + scattered) + np.log1p(scattered)
    exponent = exponent + np.log1p(np.asarray(others)[..., None] * s).sum(-2)
    return step * -np.expm1(-exponent) @ np.exp(-s)


def _mean_leakage(system: System, energy: np.ndarray, stream: Stream, moving: bool) -> np.ndarray:
    """(receiver, sender): the mean leakage into a cell, at the RMS Doppler shift or at none."""
    scheme, grid = system.scheme, system.grid
    owner, M = scheme._owner(grid), grid.M
    mine = owner == np.arange(scheme.Q)[:, None, None]
    delays = (stream.delays[:, None] + stream.timing_offset / 2) * grid.delta_f
    shift = moving * np.sqrt(stream.mean_square_doppler().mean()) / grid.delta_f
    offsets, arriving = np.arange(M - 1.0, -M, -1), np.zeros(mine.shape)
    for lag, taps in enumerate(
        PULSES[system.pulse](offsets, delays, shift + 0 * delays, scheme._prefix(grid), M)
    ):
        spread = np.fft.rfft(stream.powers @ abs(taps) ** 2 * ((offsets != 0) | (lag > 0)), 2 * M)
        sent = np.fft.rfft(np.roll(mine * energy, lag, 1), 2 * M)
        arriving += np.fft.irfft(sent * spread)[..., M - 1 : -1]
    leakage = (
        mine.reshape(scheme.Q, -1) @ arriving.reshape(scheme.Q, -1).T / mine.sum((1, 2))[:, None]
    )
    return np.where(leakage > 1e-12 * energy.max(), leakage, 0)


class Leakage(NamedTuple):
    """Each neighbour leaks by its delays and by its Doppler shifts: the last axis."""

    neighbours: Any  # (Q, neighbours)
    means: Any  # (Q, neighbours, 2), over the noise at 0 dB
    mean_logs: Any  # (2, SNRs, Q): of ln(1 + I)
    scattered: Any  # (P,): each path's power, but for a line of sight
    powers: Any  # (P,)
    prefix: Any  # seconds
    square_doppler: Any  # (Q,): the mean over draws


class Probes(NamedTuple):
    """Where on the TF grid each user's channel is looked at."""

    times: Any  # (Q, slots), seconds
    frequencies: Any  # (Q, subcarriers), Hz
    rho: Any  # (SNRs,)
    energy: Any  # (Q,): of a symbol, over the noise at 0 dB
    mean_capacity: Any  # (SNRs, Q)
    others: Any  # (Q, Q): each other user's share of the power that could interfere
    leakage: Leakage | None  # left out where it would not pay

    @classmethod
    def of(cls, system: System, loading: Loading, rho: np.ndarray, stream: Stream) -> "Probes":
        scheme, grid, rho = system.scheme, system.grid, rho.astype(float)
        owner, users = scheme._owner(grid), range(scheme.Q)

        def spread_over(used: np.ndarray, everywhere: int, count: int) -> np.ndarray:
            places = np.arange(everywhere) if everywhere else np.flatnonzero(used)
            return places[((np.arange(count) + 0.5) * len(places) / count).astype(int)]

        doppler, delay = scheme._domain
        # A wider band has more fades to see.
        wide = PROBED_SUBCARRIERS * min(1 + grid.M // 100, 6)
        slots = [spread_over((owner == q).any(1), doppler * grid.N, PROBED_SLOTS) for q in users]
        carriers = [spread_over((owner == q).any(0), delay * grid.M, wide) for q in users]
        cells = loading.amplitude.astype(float) ** 2
        energy = np.array([cells[owner == q].mean() for q in users])
        specular = stream.powers @ stream.specular
        others, leakage = energy * (1 - np.eye(scheme.Q)), None
        if scheme._domain == TF and (scattered := stream.powers * ~stream.specular).any():
            prefix = scheme._prefix(grid) / grid.delta_f
            still, moving = (_mean_leakage(system, cells, stream, flag) for flag in (False, True))
            still *= (scattered * (stream.delays > prefix)).any()
            parts = np.stack([still, np.maximum(moving - still, 0)], -1)
            parts[..., 1] *= stream.mean_square_doppler() > 0
            parts *= 1 - np.eye(scheme.Q)[..., None]
            if parts.any():
                # Doppler leakage comes first: a receiver can dodge much of that of the delays.
                others = parts[..., 1] + DELAY_WEIGHT * parts[..., 0]
                near = np.argsort(-others, 1, kind="stable")[
                    :, : min(MOST_NEIGHBOURS, scheme.Q - 1)
                ]
                means = np.take_along_axis(parts, near[..., None], 1)
                logs = mean_log_capacity(
                    0, 0, rho[:, None, None] * means.transpose(2, 0, 1)[:, None]
                )
                leakage = Leakage(
                    near,
                    means,
                    logs,
                    scattered,
                    stream.powers,
                    np.array(prefix),
                    stream.mean_square_doppler(),
                )
        return cls(
            times=np.array(slots) * (1 + scheme._prefix(grid)) / grid.delta_f,
            frequencies=np.array(carriers) * grid.delta_f,
            rho=rho,
            energy=energy,
            mean_capacity=mean_log_capacity(np.outer(rho, energy), specular),
            others=others / np.maximum(others.sum(1, keepdims=True), TINY),
            leakage=leakage,
        )


def _mean_log(rho: jax.Array, power: jax.Array) -> jax.Array:
    """(SNRs, Q): the mean of ln(1 + rho power) over the cells, with one log for each column."""
    rows = [1 + rho[:, None, None] * power[:, slot] for slot in range(power.shape[1])]
    return jnp.log(math.prod(rows)).mean(-1) / len(rows)


def _leaking_gains(paths: Paths, leakage: Leakage) -> jax.Array:
    """(Q, 2, P): the gains, weighted by delay and by Doppler shift to sum to unit Gaussians."""
    forms = jnp.stack([jnp.maximum(paths.delay - leakage.prefix, 0), paths.doppler], 1)
    size = (leakage.scattered * forms**2).sum(-1, keepdims=True)
    return paths.gain[:, None] * forms * (leakage.scattered > 0) / jnp.sqrt(jnp.maximum(size, TINY))


def fading_controls(solver: Solver, paths: Paths, probes: Probes) -> jax.Array:
    """(SNRs, Q, controls), each with a mean of zero. Every antenna sees the same law."""

    def at_antenna(gain: jax.Array) -> jax.Array:
        return _one_antenna(solver, paths._replace(gain=gain), probes)

    return jax.vmap(at_antenna, -1)(by_antenna(paths)).mean(0)


def _one_antenna(solver: Solver, paths: Paths, probes: Probes) -> jax.Array:
    def powers(gains: jax.Array, senders: Any) -> jax.Array:
        """(Q, senders, forms, slots, subcarriers), at each user's cells."""
        ramp = turn(probes.times[:, None, :, None] * paths.doppler[senders][:, :, None])
        tilt = turn(-probes.frequencies[:, None, None] * paths.delay[senders][..., None])
        ramp, tilt = solver.stored((ramp, tilt))
        return solver.stored(
            squared(
                product("qrfnp,qrpm->qrfnm", gains[senders][..., None, :] * ramp[:, :, None], tilt)
            )
        )

    own = powers(paths.gain[:, None], np.arange(len(paths.gain))[:, None])[:, 0, 0]
    signal, excess = own * probes.energy[:, None, None], own.mean((1, 2)) - 1
    capacity = _mean_log(probes.rho, signal)
    controls = [
        capacity / probes.mean_capacity - 1,
        excess,
        product("qr,r->q", probes.others, excess),
    ]
    if (leakage := probes.leakage) is not None:
        leaked = powers(_leaking_gains(paths, leakage), leakage.neighbours)
        interference = solver.stored((leakage.means[..., None, None] * leaked).sum(1))
        logs = jnp.stack([_mean_log(probes.rho, interference[:, form]) for form in (0, 1)])
        speed = product("p,qp->q", leakage.powers, paths.doppler**2) - leakage.square_doppler
        controls += [
            *(logs - leakage.mean_logs) / jnp.maximum(leakage.mean_logs, 1e-6),
            product("qr,r->q", probes.others, speed / jnp.maximum(leakage.square_doppler, TINY)),
        ]
    return jnp.stack(jnp.broadcast_arrays(*controls), -1)
