"""Sums of convolutions that are each weighed at their output:

y[o, i] = sum over terms and lags of  weights[term, o, i] taps[term, lag] x[i - lag].

The first terms may also be weighed at their input, and then add  taps[term, lag] (w x)[i - lag].
Each output may have taps of its own, and the sum is then only an operator, with no matrix.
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
_Term = tuple[Outputs, Complex[Array, "#outputs size"]]  # its weights, and its taps' spectrum


class Convolutions(NamedTuple):
    weights: Complex[Array, " terms #outputs length"]
    taps: Complex[Array, "terms *own_outputs lags"]
    first_lag: Integer[AnyArray, ""]
    input_weights: Complex[Array, "first_terms outputs length"] | None = None

    def spectra(self, size: int) -> Complex[Array, " terms #outputs size"]:
        """The taps' spectra, at this many frequencies."""
        taps = compute_once(self.taps).reshape(len(self.taps), -1, self.taps.shape[-1])
        return jnp.fft.fft(jnp.roll(fold(taps, size), self.first_lag, -1))

    def operator(self, longest_lag: int) -> Callable[[Samples], Outputs]:
        """The map from x to y, by FFT. No tap that matters may lie beyond ``longest_lag``."""
        length = self.weights.shape[-1]
        size = next_fast_len(length + min(longest_lag, length - 1))
        weights, spectra, at_input = compute_once(
            (self.weights, self.spectra(size), self.input_weights)
        )

        def apply(x: Samples) -> Outputs:
            of_x = jnp.fft.fft(x[None], size)

            def one_term(term: _Term) -> Outputs:
                weights, spectrum = term
                return weights * jnp.fft.ifft(spectrum * of_x)[:, :length]

            def weighed_first(term: _Term) -> Complex[Array, "outputs size"]:
                weights, spectrum = term
                return spectrum * jnp.fft.fft(weights * x[None], size)

            y = sum_over(one_term, (weights, spectra))
            if at_input is None:
                return y
            of_the_rest = sum_over(weighed_first, (at_input, spectra[: len(at_input)]))
            return y + jnp.fft.ifft(of_the_rest)[:, :length]

        return apply

    def periodic_matrix(
        self, window: Float[Array, " length"], places: Integer[np.ndarray, " period"]
    ) -> Complex[Array, "outputs period period"]:
        """The matrix from one period of x, repeated under the window, to y, windowed and folded.

        The rows and the columns are these places of the period. The lags are folded before they
        are laid out as a matrix, so a long window costs little if the taps are few.
        """
        period = len(places)
        lag = (places[:, None] - places - self.first_lag) % period
        by_output = self._fold_lags(self.weights, -1, window, period)
        parts = take(by_output, places[:, None] * period + lag, 2)
        if self.input_weights is not None:
            by_input = self._fold_lags(self.input_weights, 1, window, period)
            parts += take(by_input, places[None] * period + lag, 2)
        return join_parts(parts.swapaxes(0, 1))

    def _fold_lags(
        self,
        weights: Complex[Array, "weighed outputs length"],
        direction: int,
        window: Float[Array, " length"],
        period: int,
    ) -> Float[Array, "outputs 2 places_by_lags"]:
        """Each weighed sample's coupling to the one that lies each lag away in this direction."""
        (terms, outputs, length), lags = weights.shape, self.taps.shape[1]
        taps = compute_once(self.taps[:terms])
        real_weights = real_form(weights.transpose(1, 2, 0))
        by_lag = product("oit,tg->oig", real_weights, jnp.concatenate([taps.real, taps.imag]))
        others = np.arange(length)[:, None] + direction * (np.arange(lags) + self.first_lag)
        windows = window[:, None] * take(jnp.pad(window, 1), others + 1)
        by_lag = by_lag.reshape(outputs, 2, length, lags) * windows[None, None]
        return compute_once(fold(fold(by_lag, period, 2), period, 3)).reshape(outputs, 2, -1)

    def slow_weights(self) -> Complex[Array, " terms #outputs length"]:
        """Weights at the output alone, which do as well if they hardly change within the taps."""
        if self.input_weights is None:
            return self.weights
        others = len(self.weights) - len(self.input_weights)
        return self.weights + jnp.pad(self.input_weights, ((0, others), (0, 0), (0, 0)))
