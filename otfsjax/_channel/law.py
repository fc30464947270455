"""Random paths from a profile: h = sqrt(p) CN(0, 1) and nu = nu_max cos(theta), theta uniform."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from otfsjax._channel.paths import Paths
from otfsjax._scenario.fading import Fading

LINE_OF_SIGHT_DOPPLER = 0.7
HALF_SECTOR = np.pi / 3  # a line of sight arrives within this angle of broadside
EXTRAS = 2**31
# Independent sequences of draws from one seed.
SCORING, TRAINING, LEVELS = 0, 2, 3
SURROGATES = 100  # added to the sequence that they serve
FRAMES = 1000  # bits and noise


def key_of(seed: Any, sequence: Any, index: jax.Array) -> jax.Array:
    """A draw's key depends on its index alone, never on the batch or the device."""
    root = jax.random.key(seed, impl="threefry2x32")
    return jax.random.fold_in(jax.random.fold_in(root, sequence), index)


def _correlation_root(antennas: int, alpha: float) -> np.ndarray:
    """Of 3GPP's matrix, TS 36.104 annex B.5. By eigenvalues, as it can be nearly singular."""
    places = np.linspace(0, 1, antennas)
    if alpha == 0:
        return np.eye(antennas)
    values, vectors = np.linalg.eigh(alpha ** ((places[:, None] - places) ** 2))
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


class Stream(NamedTuple):
    """A sequence of draws and their law, as arrays, so that changing them compiles nothing."""

    seed: Any
    sequence: Any
    delays: Any
    powers: Any
    specular: Any
    nu_max: Any  # (Q,)
    cfo_hz: Any
    timing_offset: Any
    mixing: Any  # (R, R): a root of the antennas' correlation

    @classmethod
    def of(cls, fading: Fading, Q: int, seed: int, sequence: int) -> "Stream":
        profile = fading.profile
        return cls(
            np.array(seed, np.int64),
            np.array(sequence, np.uint32),
            np.array(profile.delays),
            profile.powers,
            np.arange(fading.path_count) == profile.specular_row,
            np.broadcast_to(fading.doppler_limit, Q).astype(float),
            np.array(fading.cfo_hz),
            np.array(fading.timing_offset),
            _correlation_root(fading.antennas, fading.antenna_correlation),
        )

    def mean_square_doppler(self) -> np.ndarray:
        """(Q,): over paths and draws, in Hz squared."""
        cosines = self.powers @ np.where(self.specular, LINE_OF_SIGHT_DOPPLER**2, 0.5)
        return self.nu_max**2 * cosines + self.cfo_hz**2 / 3

    def key(self, index: jax.Array) -> jax.Array:
        return key_of(self.seed, self.sequence, index)


def draw(key: jax.Array, stream: Stream, Q: int) -> Paths:
    """One draw, in float64. A user's paths depend on the key and its index, not on Q."""

    P, R = len(stream.delays), len(stream.mixing)

    def gains(size: jax.Array, phase: jax.Array) -> jax.Array:
        # An exponential power with a uniform phase is a complex Gaussian.
        power = stream.powers * jnp.where(stream.specular, 1.0, -jnp.log1p(-size))
        return jnp.sqrt(power) * jnp.exp(2j * jnp.pi * phase)

    def one_user(user: jax.Array) -> Paths:
        own = jax.random.fold_in(key, user)
        size, phase, angle = jax.random.uniform(own, (3, P), jnp.float64)
        # The cell's extras have a key of their own, so that they never disturb the first three.
        extra = jax.random.uniform(
            jax.random.fold_in(own, EXTRAS), (3 + 2 * P * (R - 1),), jnp.float64
        )
        gain = gains(size, phase)
        if R > 1:
            more = gains(*extra[3:].reshape(R - 1, 2, P).swapaxes(0, 1))
            faded = jnp.concatenate([gain[None], more]).T @ stream.mixing
            steps = jnp.sin((2 * extra[2] - 1) * HALF_SECTOR) / 2 * jnp.arange(R)
            gain = jnp.where(
                stream.specular[:, None], gain[:, None] * jnp.exp(2j * jnp.pi * steps), faded
            )
        cosine = jnp.where(stream.specular, LINE_OF_SIGHT_DOPPLER, jnp.cos(2 * jnp.pi * angle))
        doppler = stream.nu_max[user] * cosine + stream.cfo_hz * (2 * extra[0] - 1)
        return Paths(gain, stream.delays + stream.timing_offset * extra[1], doppler)

    return jax.vmap(one_user)(jnp.arange(Q))


def nth_draw(Q: int, index: jax.Array, stream: Stream) -> Paths:
    return draw(stream.key(index), stream, Q)
