"""From one round's estimates to the soft symbols that the next one starts from.

The channel's estimator and the neighbours take all that is believed of a symbol. Its own detector
takes only the *extrinsic* part, which did not come from the detector, lest it confirm itself.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from otfsjax._linalg.products import product
from otfsjax._receiver.priors import LEAST_VARIANCE, Prior, SoftSymbols, denoise
from otfsjax._receiver.soft import Soft
from otfsjax._transmitter.constellation import Constellation, Llrs, floor_variance
from otfsjax._transmitter.labels import bits_of


class Feedback(NamedTuple):
    posterior: SoftSymbols
    prior: Prior


def _from_the_constellation(soft: Soft, posterior: SoftSymbols) -> Prior:
    """The Gaussian that, times the estimate, has the posterior's moments, as in ``ep``."""
    of_estimate, of_posterior = 1 / soft.variance, 1 / floor_variance(posterior.variance)
    precision = of_posterior - of_estimate
    is_proper = precision > 1  # else it says less than the constellation's energy does
    variance = 1 / jnp.where(is_proper, precision, 1)
    mean = posterior.mean + variance * of_estimate * (posterior.mean - soft.estimate)
    return Prior(jnp.where(is_proper, mean, 0), variance + LEAST_VARIANCE, None)


def feed_back(
    constellation: Constellation, soft: Soft, extrinsic: Llrs | None, is_linear: bool
) -> Feedback:
    """For one user, from its detector's estimates and what any decoder has added to their bits."""
    soft = soft._replace(variance=floor_variance(soft.variance))
    signs = 0.5 - bits_of(np.arange(2**constellation.bits), constellation.bits)
    logs = None
    if extrinsic is not None:
        logs = product("pb,bs->ps", signs.astype(extrinsic.dtype), extrinsic)
    posterior = SoftSymbols(*denoise(constellation, soft.estimate, 1 / soft.variance, logs))
    if logs is None and is_linear:
        return Feedback(posterior, _from_the_constellation(soft, posterior))
    if logs is None:  # the detector has already learnt all that the constellation can teach
        logs = jnp.zeros((len(signs), len(soft.variance)), soft.variance.dtype)
    prior = Prior.of(constellation, logs)
    return Feedback(posterior, prior._replace(logs=None) if is_linear else prior)
