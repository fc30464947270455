"""Random paths from a profile: h = sqrt(p) CN(0, 1) and nu = nu_max cos(theta), theta uniform."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from otfsjax._channel.paths import Paths
from otfsjax._settings.channel import Fading

LINE_OF_SIGHT_DOPPLER = 0.7
# Independent sequences of draws from one seed.
SCORING, TRAINING, LEVELS = 0, 2, 3
SURROGATES = 100  # added to the sequence that they serve


class Stream(NamedTuple):
    """A sequence of draws and their law, as arrays, so that changing them compiles nothing."""

    seed: Any
    sequence: Any
    delays: Any
    powers: Any
    specular: Any
    nu_max: Any

    @classmethod
    def of(cls, fading: Fading, seed: int, sequence: int) -> "Stream":
        profile = fading.profile
        return cls(
            np.array(seed, np.int64),
            np.array(sequence, np.uint32),
            np.array(profile.delays),
            profile.powers,
            np.arange(fading.path_count) == profile.specular_row,
            np.array(fading.doppler_limit, float),
        )

    def mean_square_doppler(self) -> np.ndarray:
        """Over paths and draws, in Hz squared."""
        return self.nu_max**2 * (
            self.powers @ np.where(self.specular, LINE_OF_SIGHT_DOPPLER**2, 0.5)
        )

    def key(self, index: jax.Array) -> jax.Array:
        """A draw's key depends on its index alone, never on the batch or the device."""
        root = jax.random.key(self.seed, impl="threefry2x32")
        return jax.random.fold_in(jax.random.fold_in(root, self.sequence), index)


def draw(key: jax.Array, stream: Stream, Q: int) -> Paths:
    """One draw, in float64. A user's paths depend on the key and its index, not on Q."""

    def one_user(user: jax.Array) -> Paths:
        shape = (3, len(stream.delays))
        size, phase, angle = jax.random.uniform(jax.random.fold_in(key, user), shape, jnp.float64)
        # An exponential power with a uniform phase is a complex Gaussian.
        power = stream.powers * jnp.where(stream.specular, 1.0, -jnp.log1p(-size))
        cosine = jnp.where(stream.specular, LINE_OF_SIGHT_DOPPLER, jnp.cos(2 * jnp.pi * angle))
        gain = jnp.sqrt(power) * jnp.exp(2j * jnp.pi * phase)
        return Paths(gain, jnp.asarray(stream.delays), stream.nu_max * cosine)

    return jax.vmap(one_user)(jnp.arange(Q))


def nth_draw(Q: int, index: jax.Array, stream: Stream) -> Paths:
    return draw(stream.key(index), stream, Q)
