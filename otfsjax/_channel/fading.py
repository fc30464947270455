"""Random paths from a profile."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from otfsjax._channel.paths import Paths
from otfsjax._channel.profiles import Profile

LINE_OF_SIGHT_DOPPLER = 0.7


class Fading(NamedTuple):
    """A profile and a Doppler limit as arrays, so that changing them compiles nothing."""

    delays: np.ndarray
    powers: np.ndarray
    specular: np.ndarray
    nu_max: np.ndarray

    @classmethod
    def of(cls, profile: Profile, nu_max: float) -> "Fading":
        specular = np.arange(len(profile.delays)) == profile.specular_row
        return cls(np.array(profile.delays), profile.powers, specular, np.array(nu_max, float))


def draw(key: jax.Array, fading: Fading, Q: int) -> Paths:
    """One draw, in float64. A user's paths depend on the key and its index, not on Q."""

    def one_user(user: jax.Array) -> Paths:
        shape = (3, len(fading.delays))
        size, phase, angle = jax.random.uniform(jax.random.fold_in(key, user), shape, jnp.float64)
        # An exponential power with a uniform phase is a complex Gaussian.
        power = fading.powers * jnp.where(fading.specular, 1.0, -jnp.log1p(-size))
        cosine = jnp.where(fading.specular, LINE_OF_SIGHT_DOPPLER, jnp.cos(2 * jnp.pi * angle))
        gain = jnp.sqrt(power) * jnp.exp(2j * jnp.pi * phase)
        return Paths(gain, jnp.asarray(fading.delays), fading.nu_max * cosine)

    return jax.vmap(one_user)(jnp.arange(Q))
