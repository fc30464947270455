"""Random paths from a profile: h = sqrt(p) CN(0, 1) and nu = nu_max cos(theta), theta uniform."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Integer, Key

from otfsjax._base.types import AnyArray
from otfsjax._channel.paths import Paths
from otfsjax._channel.taps import AnyPaths

LINE_OF_SIGHT_DOPPLER = 0.7
HALF_SECTOR = np.pi / 3  # a line of sight arrives within this angle of broadside
EXTRAS = 2**31
# Independent sequences of draws from one seed.
SCORING, TRAINING, LEVELS = 0, 2, 3
FRESH_LINES = 100  # added to the sequence that they serve
FRAMES = 1000  # bits and noise
PROBES, TRIALS = 1001, 1002  # a receiver's random numbers: in each frame, and before the first
IMPAIRMENTS = 1003

DrawIndex = Integer[AnyArray, ""]


class Drawn(NamedTuple):
    """A draw's paths with its index, from which a kernel can derive more random numbers."""

    paths: AnyPaths
    number: Integer[AnyArray, "*draws"]  # its index in the sequence


def key_of(
    seed: Integer[AnyArray, ""], sequence: Integer[AnyArray, ""] | int, index: DrawIndex
) -> Key[Array, ""]:
    """A draw's random key, which depends on its index and never on the batch or the device."""
    root = jax.random.key(seed, impl="threefry2x32")
    return jax.random.fold_in(jax.random.fold_in(root, sequence), index)


def correlation_root(antennas: int, alpha: float) -> Float[np.ndarray, "antennas antennas"]:
    """A square root of the antennas' correlation matrix in 3GPP TS 36.104, annex B.5."""
    if alpha == 0:
        return np.eye(antennas)
    positions = np.linspace(0, 1, antennas)
    # It can be too nearly singular for a Cholesky factor.
    values, vectors = np.linalg.eigh(alpha ** ((positions[:, None] - positions) ** 2))
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


class ChannelModel(NamedTuple):
    """How a sequence of draws is made. It is all arrays, so that changing it compiles nothing."""

    seed: Integer[AnyArray, ""]
    sequence: Integer[AnyArray, ""]
    delays: Float[AnyArray, " paths"]  # seconds
    powers: Float[AnyArray, " paths"]
    specular: Bool[AnyArray, " paths"]
    is_constant: Bool[AnyArray, ""]  # every gain is then 1
    nu_max: Float[AnyArray, " users"]  # Hz
    cfo_hz: Float[AnyArray, ""]
    timing_offset: Float[AnyArray, ""]  # seconds
    mixing: Float[AnyArray, "antennas antennas"]  # a root of the antennas' correlation

    def mean_square_doppler(self) -> Float[np.ndarray, " users"]:
        """Each user's mean square Doppler shift over paths and draws, in Hz squared."""
        cosines = self.powers @ np.where(self.specular, LINE_OF_SIGHT_DOPPLER**2, 0.5)
        return np.asarray(self.nu_max**2 * cosines + self.cfo_hz**2 / 3)

    def key(self, index: DrawIndex) -> Key[Array, ""]:
        return key_of(self.seed, self.sequence, index)


def _gains(
    channel_model: ChannelModel,
    size: Float[Array, "*antennas paths"],
    phase: Float[Array, "*antennas paths"],
) -> Complex[Array, "*antennas paths"]:
    """Path gains from uniform numbers: an exponential power with a uniform phase is Gaussian."""
    power = channel_model.powers * jnp.where(channel_model.specular, 1.0, -jnp.log1p(-size))
    return jnp.sqrt(power) * jnp.exp(2j * jnp.pi * phase)


def _at_all_antennas(
    channel_model: ChannelModel,
    first: Complex[Array, " paths"],
    bearing: Float[Array, ""],
    more: Float[Array, " more"],
) -> Complex[Array, "paths antennas"]:
    """The gains at all antennas: a plane wave for a line of sight, else correlated fading."""
    antennas = len(channel_model.mixing)
    sizes, phases = more.reshape(antennas - 1, 2, len(first)).swapaxes(0, 1)
    independent = jnp.concatenate([first[None], _gains(channel_model, sizes, phases)])
    faded = independent.T @ channel_model.mixing
    cycles = jnp.sin((2 * bearing - 1) * HALF_SECTOR) / 2 * jnp.arange(antennas)
    plane_wave = first[:, None] * jnp.exp(2j * jnp.pi * cycles)
    return jnp.where(channel_model.specular[:, None], plane_wave, faded)


def _one_user(channel_model: ChannelModel, key: Key[Array, ""], user: Integer[Array, ""]) -> Paths:
    P = len(channel_model.delays)
    R = len(channel_model.mixing)
    user_key = jax.random.fold_in(key, user)
    size, phase, angle = jax.random.uniform(user_key, (3, P), jnp.float64)
    # Offsets and further antennas take a separate key, so that they change no other number.
    extras_key = jax.random.fold_in(user_key, EXTRAS)
    extras = jax.random.uniform(extras_key, (3 + 2 * P * (R - 1),), jnp.float64)
    carrier_offset, lateness, bearing = extras[:3]

    gain = _gains(channel_model, size, phase)
    if R > 1:
        gain = _at_all_antennas(channel_model, gain, bearing, extras[3:])
    gain = jnp.where(channel_model.is_constant, 1, gain)
    cosine = jnp.where(channel_model.specular, LINE_OF_SIGHT_DOPPLER, jnp.cos(2 * jnp.pi * angle))
    doppler = channel_model.nu_max[user] * cosine + channel_model.cfo_hz * (2 * carrier_offset - 1)
    return Paths(gain, channel_model.delays + channel_model.timing_offset * lateness, doppler)


def draw(channel_model: ChannelModel, key: Key[Array, ""]) -> Paths:
    """One draw, in float64. A user's paths depend on the key and its index, not on Q."""
    return jax.vmap(partial(_one_user, channel_model, key))(jnp.arange(len(channel_model.nu_max)))


def nth_draw(index: DrawIndex, channel_model: ChannelModel) -> Paths:
    return draw(channel_model, channel_model.key(index))
