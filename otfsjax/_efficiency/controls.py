"""Control variates: functions of a draw that follow a user's rate, with a mean of exactly zero."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from otfsjax._channel.paths import Paths
from otfsjax._channel.profiles import Profile
from otfsjax._grid import Grid
from otfsjax._pulses import turn
from otfsjax._rates.linalg import product, squared
from otfsjax._schemes import Scheme
from otfsjax._settings.link import Link

PROBED_SLOTS, PROBED_SUBCARRIERS = 8, 12


def mean_log_capacity(snr: np.ndarray, specular_power: float) -> np.ndarray:
    """E ln(1 + snr |H|^2), for a Rician H of power 1.

    ln(1 + x) is the integral of (1 - exp(-s x)) exp(-s) / s over s > 0, and the mean of
    exp(-s |H|^2) is known. In log s the trapezoid rule converges to rounding error.
    """
    step = 0.2
    s = np.exp(np.arange(-75, 4, step))
    load = np.asarray(snr)[..., None] * s
    scattered = load * (1 - specular_power)
    missing = -np.expm1(-load * specular_power / (1 + scattered) - np.log1p(scattered))
    return step * missing @ np.exp(-s)


class Probes(NamedTuple):
    """Where on the TF grid each user's channel is looked at."""

    times: Any  # (Q, slots), seconds
    frequencies: Any  # (Q, subcarriers), Hz
    snr: Any  # (SNRs, Q): a symbol's energy over the noise
    mean_capacity: Any  # (SNRs, Q)
    others: Any  # (Q, Q): each other user's share of the power that could interfere

    @classmethod
    def of(cls, scheme: Scheme, grid: Grid, link: Link, profile: Profile) -> "Probes":
        owner, users = scheme._owner(grid), range(scheme.Q)

        def spread_over(used: np.ndarray, everywhere: bool, count: int) -> np.ndarray:
            places = np.flatnonzero(used | everywhere)
            return places[((np.arange(count) + 0.5) * len(places) / count).astype(int)]

        doppler, delay = scheme._domain
        slots = [spread_over((owner == q).any(1), doppler, PROBED_SLOTS) for q in users]
        carriers = [spread_over((owner == q).any(0), delay, PROBED_SUBCARRIERS) for q in users]
        power = 10 ** (np.array(link.power_db) / 10)
        energy = power * owner.size / np.bincount(owner[owner >= 0])
        snr = np.outer(10 ** (np.array(link.snr_db) / 10), energy)
        row = profile.specular_row
        others = power * (1 - np.eye(scheme.Q))
        return cls(
            times=np.array(slots) * (1 + scheme._prefix(grid)) / grid.delta_f,
            frequencies=np.array(carriers) * grid.delta_f,
            snr=snr,
            mean_capacity=mean_log_capacity(snr, 0 if row is None else profile.powers[row]),
            others=others / np.maximum(others.sum(1, keepdims=True), np.finfo(float).tiny),
        )


def fading_controls(paths: Paths, probes: Probes) -> jax.Array:
    """(SNRs, Q, 3): a user's capacity without interference, its power, and the others' power."""
    ramp = paths.gain[:, None] * turn(probes.times[..., None] * paths.doppler[:, None])
    tilt = turn(-probes.frequencies[..., None] * paths.delay[:, None])
    gains = squared(product("qnp,qmp->qnm", ramp, tilt)).reshape(len(ramp), -1)
    capacity = jnp.log1p(probes.snr[..., None] * gains).mean(-1) / probes.mean_capacity - 1
    power = gains.mean(-1) - 1
    others = product("qr,r->q", probes.others, power)
    return jnp.stack(jnp.broadcast_arrays(capacity, power, others), -1)
