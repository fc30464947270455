"""Sums of convolutions that are each weighed at their output:

y[o, i] = sum over terms and lags of  weights[term, o, i] taps[term, lag] x[i - lag].
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Integer
from scipy.fft import next_fast_len

from otfsjax._base.types import AnyArray
from otfsjax._linalg.parts import join_parts, real_form
from otfsjax._linalg.periodic import fold
from otfsjax._linalg.products import product, take
from otfsjax._linalg.strategy import compute_once, sum_over

Samples = Complex[Array, " length"]
Outputs = Complex[Array, "outputs length"]


class Convolutions(NamedTuple):
    weights: Complex[Array, "terms outputs length"]
    taps: Complex[Array, "terms lags"]
    first_lag: Integer[AnyArray, ""]

    def spectra(self, size: int) -> Complex[Array, "terms size"]:
        """The taps' spectra, at this many frequencies."""
        return jnp.fft.fft(jnp.roll(fold(compute_once(self.taps), size), self.first_lag, -1))

    def operator(self, longest_lag: int) -> Callable[[Samples], Outputs]:
        """The map from x to y, by FFT. No tap that matters may lie beyond ``longest_lag``."""
        length = self.weights.shape[-1]
        size = next_fast_len(length + min(longest_lag, length - 1))
        terms = compute_once((self.weights, self.spectra(size)))

        def apply(x: Samples) -> Outputs:
            of_x = jnp.fft.fft(x, size)

            def one_term(term: tuple[Outputs, Complex[Array, " size"]]) -> Outputs:
                weights, spectrum = term
                return weights * jnp.fft.ifft(spectrum * of_x)[None, :length]

            return sum_over(one_term, terms)

        return apply

    def periodic_matrix(
        self, window: Float[Array, " length"], places: Integer[np.ndarray, " period"]
    ) -> Complex[Array, "outputs period period"]:
        """The matrix from one period of x, repeated under the window, to y, windowed and folded.

        The rows and the columns are these places of the period. The lags are folded before they
        are laid out as a matrix, so a long window costs little if the taps are few.
        """
        _, outputs, length = self.weights.shape
        period, lags = len(places), self.taps.shape[1]
        taps = compute_once(self.taps)
        weights = real_form(self.weights.transpose(1, 2, 0))
        by_lag = product("oit,tg->oig", weights, jnp.concatenate([taps.real, taps.imag]))
        sources = np.arange(length)[:, None] - np.arange(lags) - self.first_lag
        windows = window[:, None] * take(jnp.pad(window, 1), sources + 1)
        by_lag = by_lag.reshape(outputs, 2, length, lags) * windows[None, None]
        by_lag = compute_once(fold(fold(by_lag, period, 2), period, 3))

        lag = (places[:, None] - places - self.first_lag) % period
        parts = take(by_lag.reshape(outputs, 2, -1), places[:, None] * period + lag, 2)
        return join_parts(parts.swapaxes(0, 1))
