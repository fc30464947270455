"""What an amplifier adds to one user's signal x. Its output is y = alpha x + d.

alpha leaves d uncorrelated with x. The frames are taken together, and follow each other in time.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float
from scipy.fft import next_fast_len

from otfsjax._base.types import AnyArray
from otfsjax._linalg.products import abs2
from otfsjax._peaks.resolution import OVERSAMPLING
from otfsjax._peaks.spectrum import band_centre
from otfsjax._transmitter.frame import Frame
from otfsjax._uplink.uplink import Uplink
from otfsjax._uplink.waveform import User, Waveform

OCCUPIED_SHARE = 0.9  # of a channel, by the band
LEAST_SHARE = 1e-30  # of the power, so that a linear amplifier has finite figures

Frames = Complex[Array, "frames samples"]


class Distortion(NamedTuple):
    gain: Complex[Array, "*users"]  # alpha
    evm: Float[Array, "*users"]
    aclr_db: Float[Array, "*users"]


class Passband(NamedTuple):
    """The band that all users share, in cycles a sample."""

    centre: float
    width: float

    @classmethod
    def of(cls, uplink: Uplink) -> "Passband":
        M, stretch = uplink.grid.M, uplink.scheme._stretch
        return cls(band_centre(M, stretch), stretch / OVERSAMPLING)


def data_cells(uplink: Uplink, frame: Frame) -> Bool[np.ndarray, "users symbols"]:
    """The received symbols that hold data, or an extension's repeats of them."""
    scheme, grid, _ = uplink
    if not scheme._edge(grid):
        return np.asarray(frame.is_data)
    slots = frame.arrange(np.array([scheme._symbol_slots(grid, user) for user in range(scheme.Q)]))
    return np.array(
        [np.isin(own, own[is_data]) for own, is_data in zip(slots, frame.is_data, strict=True)]
    )


def split(clean: Frames, sent: Frames) -> tuple[Complex[Array, ""], Frames]:
    """The gain alpha, and the distortion d."""
    gain = (clean.conj() * sent).sum() / abs2(clean).sum()
    return gain, sent - gain * clean


def _worse_leakage(band: Passband, signal: Complex[Array, " all_samples"]) -> Float[Array, ""]:
    """The energy in the adjacent channel that has more, as far as the samples reach."""
    size = next_fast_len(len(signal))
    energy = abs2(jnp.fft.fft(signal, size)) / size
    offset = (jnp.arange(size, dtype=energy.dtype) / size - band.centre + 0.5) % 1 - 0.5
    inside = band.width / 2 - abs(abs(offset) - band.width / OCCUPIED_SHARE)
    leaked = energy * jnp.clip(inside * size + 0.5, 0, 1)
    return jnp.maximum(leaked.sum(where=offset < 0), leaked.sum(where=offset > 0))


def energy_in_cells(
    waveform: Waveform, user: User, is_counted: Bool[AnyArray, " symbols"], frames: Frames
) -> Float[Array, ""]:
    cells = jax.vmap(lambda frame: waveform.correlate(user, frame, OVERSAMPLING))(frames)
    return (abs2(cells) * is_counted[None]).sum()


def measure_distortion(
    band: Passband,
    waveform: Waveform,
    user: User,
    is_counted: Bool[AnyArray, " symbols"],
    clean: Frames,
    sent: Frames,
    clean_energy: Float[Array, ""],  # in the counted cells
) -> Distortion:
    gain, rest = split(clean, sent)
    share = energy_in_cells(waveform, user, is_counted, rest) / (abs2(gain) * clean_energy)
    leaked = _worse_leakage(band, rest.ravel()) / abs2(sent).sum()
    return Distortion(gain, (share + LEAST_SHARE) ** 0.5, -10 * jnp.log10(leaked + LEAST_SHARE))
