"""From a user's impulses to the antenna. With t in slots, and its tile centred on (t_q, f_q),

    s(t) = e(f_q (t - t_q)) sqrt(m / M) sum over instants i of  impulse[i] w(m (t - t_q) - i).

The samples span the frame, so what the filter sends before and after it is left out.
"""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float
from scipy.fft import next_fast_len

from otfsjax._channel.taps import DelayTaps
from otfsjax._linalg.parts import combine
from otfsjax._linalg.products import phasors
from otfsjax._linalg.strategy import sum_over
from otfsjax._uplink.time_signal import Signal, Signals, count_samples
from otfsjax._uplink.uplink import Uplink
from otfsjax._uplink.zak.coupling import Pair
from otfsjax._uplink.zak.pulsones import Pulsones


def shape_impulses(
    uplink: Uplink,
    pulsones: Pulsones,
    tile: Pair,  # the user's, with itself
    impulses: Complex[Array, " instants"],
    oversampling: int,
) -> Signal:
    m, M = pulsones.m, uplink.grid.M
    real = pulsones.window.dtype
    samples = count_samples(uplink, oversampling)
    step = oversampling * M // m  # samples from one instant to the next
    rows, instants = math.ceil(samples / step), len(impulses)
    lags = np.arange(1 - instants, rows) - pulsones.instants[0]
    whole = lags.astype(real) - m * tile.receiver_time
    taps = pulsones.filter.response(whole[None] + np.arange(step, dtype=real)[:, None] / step)
    # Every step-th sample meets the same taps, so each such phase is one convolution.
    size = next_fast_len(len(lags))
    spectra = jnp.fft.fft(taps, size) * jnp.fft.fft(impulses, size)[None]
    by_phase = jnp.fft.ifft(spectra)[:, instants - 1 : len(lags)]

    times = np.arange(samples, dtype=real) / (oversampling * M) - tile.receiver_time
    return by_phase.T.ravel()[:samples] * phasors(tile.sender_frequency * times) * math.sqrt(m / M)


def _waves(
    cycles: Float[Array, "*shape"], count: int
) -> tuple[Complex[Array, "*shape rows"], Complex[Array, "*shape width"]]:
    """e(cycles i) for so many steps i, as a table over rows times one within a row."""
    width = math.isqrt(count)
    steps = np.arange(0, count, width), np.arange(width)
    by_row, in_row = (phasors(jnp.tensordot(cycles, own.astype(cycles.dtype), 0)) for own in steps)
    return by_row, in_row


def pass_channel(uplink: Uplink, paths: DelayTaps, samples: Signal, oversampling: int) -> Signals:
    """One user's samples at each antenna, within the frame. Each delay takes one FFT."""
    rate, count = oversampling * uplink.grid.M, len(samples)  # in samples a slot
    size, delta_f = next_fast_len(count + rate), uplink.grid.delta_f
    lowest = math.ceil((uplink.bandwidth / delta_f / rate - 1) / 2 * size)  # a bin of the FFT
    rising = jnp.roll(jnp.fft.fft(samples, size), -lowest)

    def one_delay(row: DelayTaps) -> Signals:
        delay, doppler = jnp.asarray(row.delay * delta_f), jnp.asarray(row.doppler / delta_f)
        tilt = jnp.outer(*_waves(-delay * rate / size, size)).ravel()[:size]
        delayed = jnp.fft.ifft(jnp.roll(rising * tilt, lowest))[:count]
        gain = row.gain * phasors(-delay * (doppler + lowest * rate / size))[:, None]
        by_row, in_row = _waves(doppler / rate, count)
        weights = combine((gain[:, :, None] * by_row[:, None]).reshape(len(gain), -1).T, in_row)
        return weights.reshape(gain.shape[1], -1)[:, :count] * delayed[None]

    return sum_over(one_delay, paths)
