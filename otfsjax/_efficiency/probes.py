"""Where the controls of ``controls.py`` look at a draw, and what they find there on average."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Integer

from otfsjax._base.types import AnyArray
from otfsjax._channel.model import ChannelModel
from otfsjax._channel.pulses import PULSES
from otfsjax._efficiency.rates import Load
from otfsjax._schemes.maps import MapScheme
from otfsjax._schemes.patterns import TF
from otfsjax._transmitter.loading import loading_owner
from otfsjax._uplink.uplink import Uplink

PROBED_SLOTS, PROBED_SUBCARRIERS = 6, 12
MOST_NEIGHBOURS = 4
DELAY_WEIGHT = 0.1
TINY = np.finfo(float).tiny

Energy = Float[np.ndarray, "rows columns"]  # of each entry of a loading, over the noise at 0 dB


class Leakage(NamedTuple):
    """The strongest interferers' leakage, by two *causes*: their delays and Doppler shifts."""

    neighbours: Integer[AnyArray, "users neighbours"]
    means: Float[AnyArray, "users neighbours causes"]  # over the noise at 0 dB
    mean_logs: Float[AnyArray, "causes snrs users"]  # of ln(1 + I)
    scattered: Float[AnyArray, " paths"]  # each path's power, but for a line of sight
    powers: Float[AnyArray, " paths"]
    prefix: Float[AnyArray, ""]  # seconds
    square_doppler: Float[AnyArray, " users"]  # the mean over draws


class Probes(NamedTuple):
    times: Float[AnyArray, "users slots"]  # seconds
    frequencies: Float[AnyArray, "users subcarriers"]  # Hz
    rho: Float[AnyArray, " snrs"]
    energy: Float[AnyArray, " users"]  # of a symbol, over the noise at 0 dB
    mean_capacity: Float[AnyArray, "snrs users"]
    others: Float[AnyArray, "users senders"]  # each one's share of the power that could interfere
    leakage: Leakage | None  # left out where it would not pay


def mean_log_capacity(
    snr: Float[np.ndarray, "*points"] | float,
    specular_power: float,
    others: Float[np.ndarray, "... others"] | Sequence[float] = (),
) -> Float[np.ndarray, "..."]:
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


def _mean_leakage(
    uplink: Uplink, energy: Energy, channel_model: ChannelModel, doppler_hz: float
) -> Float[np.ndarray, "users senders"]:
    """The mean leakage into a cell, if every path had this Doppler shift."""
    Q, M, delta_f = uplink.scheme.Q, uplink.grid.M, uplink.grid.delta_f
    owns = uplink.map_scheme._owner(uplink.grid) == np.arange(Q)[:, None, None]
    delays = (channel_model.delays[:, None] + channel_model.timing_offset / 2) * delta_f
    dopplers = np.full_like(delays, doppler_hz / delta_f)
    offsets = np.arange(M - 1.0, -M, -1)
    arriving = np.zeros(owns.shape)
    for lag, taps in enumerate(PULSES[uplink.pulse](offsets, delays, dopplers, uplink.prefix, M)):
        is_leak = (offsets != 0) | (lag > 0)
        spread = np.fft.rfft(channel_model.powers @ np.abs(taps) ** 2 * is_leak, 2 * M)
        sent = np.fft.rfft(np.roll(owns * energy, lag, 1), 2 * M)
        arriving += np.fft.irfft(sent * spread)[..., M - 1 : -1]
    leakage = owns.reshape(Q, -1) @ arriving.reshape(Q, -1).T / owns.sum((1, 2))[:, None]
    return np.where(leakage > 1e-12 * energy.max(), leakage, 0)


def _leakage_by_cause(
    uplink: Uplink, energy: Energy, channel_model: ChannelModel
) -> Float[np.ndarray, "users senders causes"]:
    """The mean leakage by delay and by Doppler: zero unless TF cells are mapped and paths fade."""
    scheme = uplink.scheme
    fades = (channel_model.powers > 0) & ~channel_model.specular
    if not (isinstance(scheme, MapScheme) and scheme._domain == TF and fades.any()):
        return np.zeros((scheme.Q, scheme.Q, 2))
    outlasts_prefix = channel_model.delays > uplink.prefix / uplink.grid.delta_f
    square_doppler = channel_model.mean_square_doppler()
    by_delay = _mean_leakage(uplink, energy, channel_model, 0.0) * (fades & outlasts_prefix).any()
    by_both = _mean_leakage(uplink, energy, channel_model, np.sqrt(square_doppler.mean()))
    by_doppler = np.maximum(by_both - by_delay, 0) * (square_doppler > 0)
    return np.stack([by_delay, by_doppler], -1) * (1 - np.eye(scheme.Q)[..., None])


def _leakage(
    uplink: Uplink,
    by_cause: Float[np.ndarray, "users senders causes"],
    harm: Float[np.ndarray, "users senders"],
    rho: Float[np.ndarray, " snrs"],
    channel_model: ChannelModel,
) -> Leakage:
    count = min(MOST_NEIGHBOURS, len(harm) - 1)
    neighbours = np.argsort(-harm, 1, kind="stable")[:, :count]
    means = np.take_along_axis(by_cause, neighbours[..., None], 1)
    at_every_snr = rho[:, None, None] * means.transpose(2, 0, 1)[:, None]
    return Leakage(
        neighbours=neighbours,
        means=means,
        mean_logs=mean_log_capacity(0.0, 0.0, at_every_snr),
        scattered=channel_model.powers * ~channel_model.specular,
        powers=channel_model.powers,
        prefix=np.array(uplink.prefix / uplink.grid.delta_f),
        square_doppler=channel_model.mean_square_doppler(),
    )


def _evenly_among(used: Bool[np.ndarray, " all"], count: int) -> Integer[np.ndarray, " count"]:
    indices = np.flatnonzero(used)
    return indices[((np.arange(count) + 0.5) * len(indices) / count).astype(int)]


def probes_of(uplink: Uplink, load: Load, channel_model: ChannelModel) -> Probes:
    scheme, grid, _ = uplink
    users = range(scheme.Q)
    rho = np.asarray(load.rho, float)
    used = np.array([scheme._cells_used(grid, user) for user in users])
    width = PROBED_SUBCARRIERS * min(1 + grid.M // 100, 6)  # a wider band has more fades to see
    slots = np.array([_evenly_among(is_used, PROBED_SLOTS) for is_used in np.any(used, 2)])
    subcarriers = np.array([_evenly_among(is_used, width) for is_used in np.any(used, 1)])

    owner = loading_owner(scheme, grid)
    energy = np.asarray(load.loading.amplitude, float) ** 2
    symbol_energy = np.array([energy[owner == user].mean() for user in users])
    by_cause = _leakage_by_cause(uplink, energy, channel_model)
    if by_cause.any():
        # Doppler leakage comes first: a receiver can dodge much of that of the delays.
        harm = by_cause[..., 1] + DELAY_WEIGHT * by_cause[..., 0]
        leakage = _leakage(uplink, by_cause, harm, rho, channel_model)
    else:
        harm = symbol_energy * (1 - np.eye(scheme.Q))
        leakage = None
    specular_power = float(channel_model.powers @ channel_model.specular)
    return Probes(
        times=slots * uplink.duration / grid.N,
        frequencies=subcarriers * scheme._stretch * grid.delta_f,
        rho=rho,
        energy=symbol_energy,
        mean_capacity=mean_log_capacity(np.outer(rho, symbol_energy), specular_power),
        others=harm / np.maximum(harm.sum(1, keepdims=True), TINY),
        leakage=leakage,
    )
