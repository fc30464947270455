"""From one user's impulses to the samples of another's matched filter.

The sender's tile is centred on (t_r, f_r), and the receiver's on (t_q, f_q). A path with the delay
d and the Doppler shift v takes instant i to instant i' by a weight times a tap,

    h e(f_r (t_q - t_r) + v (t_q - d) - f_r d + b i')  times  e(-a b / 2) chi(a, b),
    a = i' - i + m (t_q - t_r - d),    b = (f_r - f_q + v) / m.

So each path is a diagonal matrix times a Toeplitz one, whose *lag* is i' - i.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Integer
from scipy.fft import next_fast_len

from otfsjax._base.grid import Grid
from otfsjax._base.types import AnyArray
from otfsjax._channel.echoes import Echoes
from otfsjax._linalg.parts import real_form
from otfsjax._linalg.periodic import folded
from otfsjax._linalg.products import phasors, product, take
from otfsjax._linalg.strategy import computed_once, summed
from otfsjax._linalg.trig import fourier_matrix, turn
from otfsjax._schemes.zak import Zak
from otfsjax._uplink.zak.pulsones import Pulsones


class Pair(NamedTuple):
    """The tiles of a receiver and a sender, in slots and subcarrier spacings."""

    time: Float[AnyArray, "*pairs"]  # t_q
    frequency: Float[AnyArray, "*pairs"]  # f_r
    later: Float[AnyArray, "*pairs"]  # t_q - t_r
    higher: Float[AnyArray, "*pairs"]  # f_r - f_q
    phase: Complex[AnyArray, "*pairs"]  # e(f_r (t_q - t_r)), which float32 would lose

    @classmethod
    def of_all(cls, scheme: Zak, grid: Grid) -> "Pair":
        """Over receivers and senders."""
        m, n = scheme._bins(grid)
        across, along = np.divmod(np.indices((scheme.Q, scheme.Q)), scheme.g2)
        t_q, t_r = scheme._stretch * n * (along + 0.5)
        f_q, f_r = scheme._stretch * m * (across + 0.5) - 0.5
        return cls(t_q, f_r, t_q - t_r, f_r - f_q, turn(f_r * (t_q - t_r)))


def _lags(pulsones: Pulsones, pair: Pair) -> tuple[Integer[AnyArray, ""], int]:
    """The first of those that any delay below a slot can reach, and how many they are."""
    longest, reach = len(pulsones.window) - 1, pulsones.filter.reach
    if reach is None or pulsones.m + 2 * reach >= 2 * longest:
        return np.array(-longest, np.int32), 2 * longest + 1
    count = pulsones.m + 2 * reach + 1
    first = jnp.round(-pulsones.m * pair.later).astype(jnp.int32) - reach
    return jnp.clip(first, -longest, longest + 1 - count), count


class Coupling(NamedTuple):
    """A sum of *terms*: one for each path, or for each pivot of each delay."""

    weights: Complex[Array, "terms antennas instants"]
    taps: Complex[Array, "terms lags"]
    first_lag: Integer[AnyArray, ""]

    @classmethod
    def of(cls, pulsones: Pulsones, pair: Pair, echoes: Echoes, delta_f: float) -> "Coupling":
        m = pulsones.m
        pivots, shares = echoes.interpolation(slot=0.0)
        delay, doppler = echoes.delay[:, None] * delta_f, echoes.doppler / delta_f

        first_lag, lags = _lags(pulsones, pair)
        undelayed = (first_lag + np.arange(lags)).astype(delay.dtype) + m * pair.later
        a = (undelayed[None] - m * delay)[:, None]
        b = (pair.higher + pivots.doppler / delta_f)[..., None] / m
        taps = computed_once(turn(-a * b / 2) * pulsones.filter.ambiguity(a, b))

        # e(b i') is one table over rows of m instants, times another within a row.
        ramp = (pair.higher + doppler)[..., None] / m
        start = doppler * (pair.time - delay) - pair.frequency * delay
        by_row = phasors(
            start[..., None] + ramp * pulsones.instants[None, None, ::m].astype(a.dtype)
        )
        in_row = phasors(ramp * np.arange(m, dtype=a.dtype)[None, None])
        gains = product("lsa,lsp,lsj->lpajs", pair.phase * echoes.gain, shares, by_row)
        weights = product("lpajs,lsk->lpajk", gains, in_row)
        terms = math.prod(taps.shape[:2])
        return cls(
            weights.reshape(terms, -1, len(pulsones.window)), taps.reshape(terms, -1), first_lag
        )

    def spectra(self, size: int) -> Complex[Array, "terms size"]:
        """Of the taps, at this many frequencies."""
        return jnp.fft.fft(jnp.roll(folded(self.taps, size), self.first_lag, -1))

    def operator(
        self, longest_lag: int
    ) -> Callable[[Complex[Array, " instants"]], Complex[Array, "antennas instants"]]:
        """By FFT. No tap may lie beyond ``longest_lag`` either way."""
        instants = self.weights.shape[-1]
        size = next_fast_len(instants + min(longest_lag, instants - 1))
        terms = computed_once((self.weights, self.spectra(size)))

        def applied(impulses: Complex[Array, " instants"]) -> Complex[Array, "antennas instants"]:
            sent = jnp.fft.fft(impulses, size)

            def one_term(term: tuple[Array, Array]) -> Complex[Array, "antennas instants"]:
                weights, spectrum = term
                return weights * jnp.fft.ifft(spectrum * sent)[None, :instants]

            return summed(one_term, terms)

        return applied

    def matrix(self, pulsones: Pulsones) -> Complex[Array, "antennas symbols symbols"]:
        """Between the two users' symbols."""
        m, n, period = pulsones.m, pulsones.n, pulsones.period
        _, antennas, instants = self.weights.shape
        lags = self.taps.shape[1]
        weights = real_form(self.weights.transpose(1, 2, 0))
        by_lag = product("aip,pg->aig", weights, jnp.concatenate([self.taps.real, self.taps.imag]))
        by_lag = by_lag.reshape(antennas, 2, instants, lags)
        sent_at = np.arange(instants)[:, None] - np.arange(lags) - self.first_lag
        window = jnp.asarray(pulsones.window)
        windows = window[:, None] * take(jnp.pad(window, 1), sent_at + 1)
        by_lag = folded(folded(by_lag * windows[None, None], period, 2), period, 3)
        k, j = np.indices((m, n)).reshape(2, -1)
        place = (j * m + k - pulsones.instants[0]) % period
        lag = (place[:, None] - place - self.first_lag) % period
        parts = take(by_lag.reshape(antennas, 2, -1), place[:, None] * period + lag, 2)
        G = (parts[:, 0] + 1j * parts[:, 1]).reshape(antennas, m, n, m, n)
        F = fourier_matrix(n).astype(G.dtype)
        return product("aKJkj,JL,jl->aKLkl", G, F, F.conj()).reshape(antennas, period, period)
