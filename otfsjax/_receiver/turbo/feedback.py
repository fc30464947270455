"""From one round's estimates to the soft symbols that the next one starts from.

The channel's estimator and the neighbours take all that is believed of a symbol. Its own detector
takes only the *extrinsic* part, which did not come from the detector, lest it confirm itself.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from otfsjax._linalg.products import product
from otfsjax._receiver.priors import LEAST_VARIANCE, Prior, SoftSymbols, denoise
from otfsjax._receiver.soft import Soft
from otfsjax._transmitter.constellation import Constellation, Llrs, floor_variance
from otfsjax._transmitter.labels import bits_of

# The share of its mean that a prior without a code keeps. With all of it, the one variance misses
# a frame's last few errors, and the LLRs grow too sure.
TRUST = 0.7

IsData = Bool[Array, " symbols"]


class Feedback(NamedTuple):
    posterior: SoftSymbols
    # The slope of each mean in its own estimate: how far it has followed the detector's error.
    slope: Float[Array, "*users symbols"]
    prior: Prior


def _from_the_constellation(soft: Soft, posterior: SoftSymbols, is_data: IsData) -> Prior:
    """What the constellation adds to the linear estimate, as in a round of ``oamp``."""
    linear, of_linear = soft.estimate / (1 + soft.variance), 1 - 1 / (1 + soft.variance)
    before, after = (floor_variance(v.mean(where=is_data)) for v in (of_linear, posterior.variance))
    precision = 1 + 1 / after - 1 / before
    is_proper = precision > 1  # else it says less than the constellation's energy does
    variance = 1 / jnp.where(is_proper, precision, 1)
    mean = jnp.where(is_proper, variance * (posterior.mean / after - linear / before), 0)
    variance = 1 - TRUST * (2 - TRUST) * (1 - variance) + LEAST_VARIANCE
    return Prior(TRUST * mean, jnp.full_like(soft.variance, variance), None)


def feed_back(
    constellation: Constellation,
    soft: Soft,
    is_data: IsData,
    extrinsic: Llrs | None,
    is_linear: bool,
) -> Feedback:
    """For one user, from its detector's estimates and what any decoder has added to their bits."""
    soft = Soft(soft.estimate, floor_variance(soft.variance)).where(is_data)
    signs = 0.5 - bits_of(np.arange(2**constellation.bits), constellation.bits)
    logs = None
    if extrinsic is not None:
        logs = product("pb,bs->ps", signs.astype(extrinsic.dtype), extrinsic)
    posterior = SoftSymbols(*denoise(constellation, soft.estimate, 1 / soft.variance, logs))
    slope = jnp.where(is_data, posterior.variance / soft.variance, 0)
    if logs is None and is_linear:
        return Feedback(posterior, slope, _from_the_constellation(soft, posterior, is_data))
    if logs is None:  # the detector has already learnt all that the constellation can teach
        logs = jnp.zeros((len(signs), len(soft.variance)), soft.variance.dtype)
    prior = Prior.of(constellation, logs)
    return Feedback(posterior, slope, prior._replace(logs=None) if is_linear else prior)
