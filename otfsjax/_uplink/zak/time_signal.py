"""From a user's impulses to the antenna. With t in slots, and its tile centred on (t_q, f_q),

    s(t) = e(f_q (t - t_q)) sqrt(m / M) sum over instants i of  impulse[i] w(m (t - t_q) - i).

The samples span the frame, so what the filter sends before and after it is left out.
"""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex
from scipy.fft import next_fast_len

from otfsjax._channel.taps import DelayTaps
from otfsjax._linalg.products import phasors, product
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


def pass_channel(uplink: Uplink, paths: DelayTaps, samples: Signal, oversampling: int) -> Signals:
    """One user's samples at each antenna, within the frame. Each delay takes one FFT."""
    rate, real = oversampling * uplink.grid.M, paths.delay.dtype  # in samples a slot
    size = next_fast_len(len(samples) + rate)
    lowest = (uplink.bandwidth / uplink.grid.delta_f - rate) / 2
    frequencies = ((np.arange(size) * rate / size - lowest) % rate + lowest).astype(real)
    times = np.arange(len(samples), dtype=real) / rate
    delay = paths.delay[:, None] * uplink.grid.delta_f
    doppler = paths.doppler[..., None] / uplink.grid.delta_f
    spectra = jnp.fft.fft(samples, size)[None] * phasors(-delay * frequencies[None])
    turns = phasors(doppler * (times[None] - delay)[:, None])
    by_path = jnp.fft.ifft(spectra)[:, None, : len(samples)] * turns
    return product("lka,lkt->at", paths.gain, by_path)
