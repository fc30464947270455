"""Control variates whose means are known: functions of a draw that follow a user's rate.

At a few of a user's cells, S is its own power, and I the others' leakage by their delays or by
their Doppler shifts. Scaled for the draw's delays and shifts, I is a sum of independent
exponentials. So the means of ln(1 + S) and ln(1 + I) follow from their Laplace transforms.
"""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Integer

from otfsjax._base.types import AnyArray
from otfsjax._channel.taps import AnyPaths, DelayTaps
from otfsjax._efficiency.probes import TINY, Leakage, Probes
from otfsjax._linalg.products import abs2, phasors, product

Gain = Complex[AnyArray, "users delays shifts"]  # at one antenna
Control = Float[Array, "*snrs users"]
Controls = Float[Array, "snrs users controls"]  # each has a mean of zero


def _mean_log(
    rho: Float[AnyArray, " snrs"], power: Float[Array, "users slots subcarriers"]
) -> Float[Array, "snrs users"]:
    """The mean of ln(1 + rho power) over the cells. For speed, all slots share one log."""
    slots = power.shape[1]
    factors = [1 + rho[:, None, None] * power[:, slot] for slot in range(slots)]
    return jnp.log(reduce(jnp.multiply, factors)).mean(-1) / slots


def _probed_powers(
    paths: DelayTaps,
    probes: Probes,
    gains: Complex[AnyArray, "users causes delays shifts"],
    senders: Integer[AnyArray, "users senders"],
) -> Float[Array, "users senders causes slots subcarriers"]:
    """What these senders' paths, with these gains, put into each user's probed cells."""
    ramp = phasors(probes.times[:, None, :, None, None] * paths.doppler[senders][:, :, None])
    tilt = phasors(-probes.frequencies[:, None, None] * paths.delay[senders][..., None])
    over_slots = (gains[senders][:, :, :, None] * ramp[:, :, None]).sum(-1)
    return abs2(product("qrcnp,qrpm->qrcnm", over_slots, tilt))


def _signal_controls(paths: DelayTaps, gain: Gain, probes: Probes) -> list[Control]:
    itself = np.arange(len(paths.gain))[:, None]
    power = _probed_powers(paths, probes, gain[:, None], itself)[:, 0, 0]
    capacity = _mean_log(probes.rho, power * probes.energy[:, None, None])
    excess = power.mean((1, 2)) - 1
    others_excess = product("qr,r->q", probes.others, excess)
    return [capacity / probes.mean_capacity - 1, excess, others_excess]


def _leaking_gains(
    paths: DelayTaps, gain: Gain, leakage: Leakage
) -> Complex[Array, "users causes delays shifts"]:
    """The gains, weighted by delay and by Doppler shift, so that each sum is a unit Gaussian."""
    beyond_prefix = jnp.maximum(paths.delay - leakage.prefix, 0)[..., None]
    weights = jnp.stack(jnp.broadcast_arrays(beyond_prefix, paths.doppler), 1)
    scattered = leakage.scattered.reshape(gain.shape[1:])
    size = (scattered * weights**2).sum((-2, -1), keepdims=True)
    weighted = weights * gain[:, None] * (scattered > 0)
    return weighted / jnp.sqrt(jnp.maximum(size, TINY))


def _leakage_controls(
    paths: DelayTaps, gain: Gain, probes: Probes, leakage: Leakage
) -> list[Control]:
    leaked = _probed_powers(paths, probes, _leaking_gains(paths, gain, leakage), leakage.neighbours)
    interference = (leaked * leakage.means[..., None, None]).sum(1)
    logs = jnp.stack([_mean_log(probes.rho, interference[:, cause]) for cause in (0, 1)])
    by_delay, by_doppler = (logs - leakage.mean_logs) / jnp.maximum(leakage.mean_logs, 1e-6)
    square_doppler = product("p,qp->q", leakage.powers, paths.flatten().doppler ** 2)
    excess = (square_doppler - leakage.square_doppler) / jnp.maximum(leakage.square_doppler, TINY)
    return [by_delay, by_doppler, product("qr,r->q", probes.others, excess)]


def fading_controls(paths: AnyPaths, probes: Probes) -> Controls:
    """A draw's control variates, averaged over the antennas, which share one channel model."""
    rows = DelayTaps.of_paths(paths)

    def at_antenna(gain: Gain) -> Controls:
        controls = _signal_controls(rows, gain, probes)
        if probes.leakage is not None:
            controls += _leakage_controls(rows, gain, probes, probes.leakage)
        return jnp.stack(jnp.broadcast_arrays(*controls), -1)

    return jax.vmap(at_antenna, in_axes=-1)(rows.gain).mean(0)
