"""The noise behind a matched filter whose pulsones are not orthonormal.

With P(f) the filter's aliased power, the filter gives white noise the spectrum P over the instants.
The window then weighs the period's values by the root of P too, as a function of time.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Key

from otfsjax._base.types import AnyArray, DType
from otfsjax._linalg.fourier import unitary_ifft
from otfsjax._uplink.waveform import white_noise
from otfsjax._uplink.zak.pulsones import Pulsones


class Colour(NamedTuple):
    """Roots of P."""

    over_time: Float[AnyArray, " period"]
    over_frequency: Float[AnyArray, " period"]
    # Over a finer grid of frequencies: noise drawn on it does not wrap around within the window.
    over_fine_frequency: Float[AnyArray, " samples"]

    @classmethod
    def of(cls, pulsones: Pulsones) -> "Colour":
        period, filter = pulsones.period, pulsones.filter
        # A power of two, and not the FFT's best size: a seed's noise must never change.
        samples = 1 << (len(pulsones.window) + (filter.reach or 0)).bit_length()
        times = pulsones.instants[:period] / period % 1
        places = times, np.fft.fftfreq(period), np.fft.fftfreq(samples)
        return cls(*(np.sqrt(filter.aliased_power(f)) for f in places))

    def filtered_noise(
        self, key: Key[Array, ""], count: int, dtype: DType
    ) -> Complex[Array, "count samples"]:
        """Independent draws of the filter's output, with their exact covariance."""
        white = white_noise(key, (count, len(self.over_fine_frequency)), dtype)
        return unitary_ifft(white * self.over_fine_frequency[None])

    def whiten(
        self, periods: Complex[Array, "antennas period"]
    ) -> Complex[Array, "antennas period"]:
        """Undoes the window, then the filter. The colour that is left falls as 1 / period."""
        spectra = jnp.fft.fft(periods / self.over_time[None])
        return jnp.fft.ifft(spectra / self.over_frequency[None])

    def by_cell(self, n: int, m: int) -> Float[AnyArray, "height width"]:
        """The noise's size in each cell, or nearly so."""
        return self.over_time.reshape(n, m).mean(1)[:, None] * self.over_frequency[None, ::n]
