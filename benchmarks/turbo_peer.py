"""A plain turbo receiver in NumPy, for one user of OFDM or CP-OTFS with a prefix on each slot.

It shares only the code, the constellation and the channel's draws with otfsjax. Its estimator
regresses the received cells on the soft symbols' response to each mode of the prior, with their
variances added to the noise. Its detector is LMMSE with the decoder's extrinsic part as the prior,
and spread symbols share one variance. Its superimposed pilots are random QPSK.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import jax
import numpy as np

import otfsjax as oj
from otfsjax import phy
from otfsjax._coding.codec import codec_of
from otfsjax._coding.mcs import mcs_table
from otfsjax._coding.segmentation import Segmentation
from otfsjax._transmitter.modulation import MODULATIONS

GRID = oj.Grid(48, 14)
CHANNEL = {"channel": "tdlc300", "channel_rays": 20}
PREFIX = oj.OFDM()._prefix(GRID)
PILOT_ENERGY, DMRS_SLOTS = 0.2, [2, 5, 8, 11]
SHIFTS, LEAST_MODE = 32, 1e-6


def slot_matrices(delay: np.ndarray, doppler: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each path's turn in each slot, and its matrix between the subcarriers of one."""
    m, v = np.arange(GRID.M), doppler[:, None] / GRID.delta_f
    offsets = np.arange(1 - GRID.M, GRID.M) + v
    leaks = (np.exp(1j * np.pi * offsets) * np.sinc(offsets))[:, m - m[:, None] + GRID.M - 1]
    within = leaks * np.exp(-2j * np.pi * m * GRID.delta_f * delay[:, None, None])
    return np.exp(2j * np.pi * v * (1 + PREFIX) * np.arange(GRID.N)), within


@cache
def prior_modes(nu_max: float) -> np.ndarray:
    """(modes, N, M, M): the channel is their sum with independent gains of unit variance."""
    taps = oj.draw_paths(1, 20_000, channel=CHANNEL["channel"], nu_max=nu_max)
    power, delay = (abs(taps.gain[:, 0]) ** 2).mean(0), taps.delay[0, 0]
    shifts = nu_max * np.cos(np.pi * (np.arange(SHIFTS) + 0.5) / SHIFTS)
    turns, within = slot_matrices(delay.repeat(SHIFTS), np.tile(shifts, len(delay)))
    turns *= np.sqrt(power.repeat(SHIFTS) / SHIFTS)[:, None]
    flat = within.reshape(len(within), -1)
    sizes, mixes = np.linalg.eigh((turns.conj() @ turns.T) * (flat.conj() @ flat.T))
    mixes = mixes[:, sizes > LEAST_MODE * sizes[-1]]
    return np.ascontiguousarray(np.einsum("pb,pn,pij->bnij", mixes, turns, within, optimize=True))


@lru_cache(maxsize=1)
def channels(nu_max: float, draws: int) -> list[np.ndarray]:
    """Each draw's (N, M, M) matrices."""
    paths, found = oj.draw_paths(1, draws, GRID, nu_max=nu_max, **CHANNEL), []
    for gain, delay, doppler in zip(*(field[:, 0] for field in paths), strict=True):
        turns, within = slot_matrices(delay, doppler)
        found.append(np.tensordot((gain[:, None] * turns).T, within, 1))
    return found


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


class Frame(NamedTuple):
    is_spread: bool
    slots: np.ndarray  # that carry data
    amplitude: float
    pilots: np.ndarray  # on the (N, M) cells

    @classmethod
    def of(cls, is_spread: bool, layout: str | None) -> "Frame":
        slots = np.arange(GRID.N)
        pilots = 1j ** np.random.default_rng(0).integers(4, size=(GRID.N, GRID.M))
        if layout == "superimposed":
            return cls(is_spread, slots, (1 - PILOT_ENERGY) ** 0.5, PILOT_ENERGY**0.5 * pilots)
        if layout == "dmrs":
            is_pilot = np.outer(np.isin(slots, DMRS_SLOTS), np.arange(GRID.M) % 2 == 0)
            return cls(is_spread, np.delete(slots, DMRS_SLOTS), 1, 2**0.5 * is_pilot * pilots)
        return cls(is_spread, slots, 1, 0 * pilots)

    def to_cells(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean of what is sent in each cell, and its variance."""
        mean, variance = (field.reshape(len(self.slots), -1) for field in (mean, variance))
        if self.is_spread:
            mean, variance = np.fft.fft2(mean, norm="ortho"), variance.mean()
        cells, variances = self.pilots.copy(), np.zeros(self.pilots.shape)
        cells[self.slots] += self.amplitude * mean
        variances[self.slots] = self.amplitude**2 * variance
        return cells, variances


def estimate(
    modes: np.ndarray, y: np.ndarray, power: np.ndarray, sent: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The channel, and what it misses in each cell. ``power`` is |H|^2, as far as it is known."""
    weights = 1 / (1 + times(power, variance)).ravel()
    F = times(modes, sent).reshape(len(modes), -1).T
    errors = np.linalg.inv(np.eye(len(modes)) + (F.conj().T * weights) @ F)
    taps = np.einsum("bnii->nib", modes)
    missed = ((taps @ errors) * taps.conj()).real.sum(-1) * (abs(sent) ** 2 + variance)
    return np.tensordot(errors @ (F.conj().T @ (weights * y.ravel())), modes, 1), missed


def detect(
    frame: Frame, y: np.ndarray, H: np.ndarray, noise: np.ndarray, mean: np.ndarray, v: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each symbol's extrinsic estimate, and its variance."""
    sent, variance = frame.to_cells(mean, v)
    rest, H, noise, variance = (a[frame.slots] for a in (y - times(H, sent), H, noise, variance))
    covariance = (H * variance[:, None]) @ H.conj().mT + noise[..., None] * np.eye(GRID.M)
    filters = np.linalg.solve(covariance, frame.amplitude * H).conj()
    matched, gain = times(filters.mT, rest), (filters * frame.amplitude * H).real.sum(1)
    if frame.is_spread:
        matched, gain, v = np.fft.ifft2(matched, norm="ortho"), gain.mean(), v.mean()
    variance = np.maximum(1 / np.ravel(gain) - v, 1e-6)
    return mean + (matched / gain).ravel(), np.broadcast_to(variance, mean.shape)


def throughputs(
    is_spread: bool, layout: str | None, nu_max: float, snr_db: float, mcs: int, draws: int
) -> np.ndarray:
    """In bit/s/Hz, after the first detection and after each of three rounds."""
    frame, code = Frame.of(is_spread, layout), mcs_table(1)[mcs]
    symbols, rng, scale = len(frame.slots) * GRID.M, np.random.default_rng(1), 10 ** (snr_db / 20)
    block = Segmentation.of(symbols, code)
    codec, qam = codec_of(block, symbols), phy.Constellation.qam(MODULATIONS[code.bits])
    encode = jax.jit(lambda codec, message: qam.map(codec.encode(message)))
    decode = jax.jit(lambda codec, llrs: codec.decode_softly(codec.fill_buffer(llrs), llrs))
    modes, right = scale * prior_modes(nu_max), np.zeros(4)
    mean_power = (abs(modes) ** 2).sum(0)
    for truth in (scale * H for H in channels(nu_max, draws)):
        message = rng.integers(2, size=codec.room, dtype=np.uint8)
        sent, _ = frame.to_cells(np.array(encode(codec, message)), np.zeros(symbols))
        y = times(truth, sent) + rng.normal(size=(*sent.shape, 2)) @ [1, 1j] / 2**0.5
        prior = posterior = np.zeros(symbols, complex), np.ones(symbols)
        H, missed = truth, np.zeros(y.shape)
        for turn in range(len(right)):
            if layout:
                power = abs(H) ** 2 if turn else mean_power
                H, missed = estimate(modes, y, power, *frame.to_cells(*posterior))
            llrs = qam.llrs(*detect(frame, y, H, 1 + missed, *prior))
            decoded, _, extrinsic = decode(codec, llrs)
            if ((np.array(decoded) < 0) == message)[: block.size].all():
                right[turn:] += block.size
                break
            prior, posterior = (
                tuple(map(np.array, qam.moments(L))) for L in (extrinsic, extrinsic + llrs)
            )
    return right / draws / (GRID.M * GRID.N * (1 + PREFIX))
