"""Orthogonal approximate message passing (Ma and Ping, IEEE Access 5, 2017).

This is ``ep`` with one variance for all symbols' sites, so that a round needs only a linear solve.
Each round takes the LMMSE estimate about the sites, puts what it adds to them on the constellation,
and feeds back only what the constellation adds in turn.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Integer

from otfsjax._receiver.models.base import LinearModel, Step, Variance
from otfsjax._receiver.priors import Logs, Prior, denoise
from otfsjax._receiver.soft import Detected, Soft
from otfsjax._transmitter.constellation import Constellation
from otfsjax._uplink.cell_basis import UserSymbols
from otfsjax._uplink.operators import ByAntenna

ROUNDS = 8
STEP = 0.5  # the share of the way that the sites move in a round
LEAST_VARIANCE = 1e-4  # of the posterior, over that of the linear estimate
MOST_MISFIT = 1.5  # over the least so far. Beyond, a round has gone astray


class Sites(NamedTuple):
    mean: UserSymbols
    variance: Variance


class _State(NamedTuple):
    sites: Sites
    cavities: Soft
    is_converged: Bool[Array, ""]
    least_misfit: Float[Array, ""]  # of the decisions of any round so far


def _match_moments(
    model: LinearModel,
    constellation: Constellation,
    logs: Logs | None,
    first: Sites,
    sites: Sites,
    step: Step,
) -> Sites:
    """The sites that would give the linear estimate the posterior's means and mean variance."""
    cavities = step.extrinsic(*sites)
    mean, variances = denoise(constellation, cavities.estimate, 1 / cavities.variance, logs)
    linear_mean = sites.mean + step.shift
    unexplained = jnp.maximum(1 - step.gain, jnp.finfo(step.gain.dtype).eps)
    linear_variance = sites.variance * model.mean_over_data(unexplained)
    variance = jnp.maximum(model.mean_over_data(variances), LEAST_VARIANCE * linear_variance)

    precision = 1 / sites.variance + 1 / variance - 1 / linear_variance
    shift = sites.mean / sites.variance + mean / variance - linear_mean / linear_variance
    # Sites that would say less than the first ones do go back to those.
    is_proper = (precision > 1 / first.variance) & jnp.isfinite(precision)
    return Sites(
        mean=jnp.where(is_proper & model.is_data, shift / precision, first.mean),
        variance=jnp.where(is_proper, 1 / precision, first.variance),
    )


def detect(
    y: ByAntenna, model: LinearModel, constellation: Constellation, prior: Prior | None = None
) -> Detected:
    """The cavities of the last round that did not go astray."""
    solve = model.factor(y, constellation._half_distance)
    zeros = jnp.zeros(model.is_data.shape, y.dtype)
    first, logs = Sites(zeros, jnp.ones((), zeros.real.dtype)), None
    if prior:
        first, logs = Sites(prior.mean, model.mean_over_data(prior.variance)), prior.logs

    def one_round(_: Integer[Array, ""], state: _State) -> _State:
        sites, before, is_converged, least_misfit = state
        step = solve(*sites)
        wanted = _match_moments(model, constellation, logs, first, sites, step)
        moved = jax.tree.map(lambda old, new: old + STEP * (new - old), sites, wanted)
        cavities = step.extrinsic(*sites)
        misfit = model.misfit(y, constellation._nearest(cavities.estimate))
        if misfit is not None:
            is_astray = misfit > MOST_MISFIT * least_misfit
            cavities = jax.tree.map(partial(jnp.where, is_astray), before, cavities)
            least_misfit = jnp.minimum(misfit, least_misfit)
        return _State(moved, cavities, is_converged & step.is_converged, least_misfit)

    start = _State(first, Soft(zeros, zeros.real), jnp.array(True), jnp.inf * first.variance)
    end = lax.fori_loop(0, ROUNDS, one_round, start)
    return Detected(end.cavities, end.is_converged)
