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
from jaxtyping import Array, Float, Integer

from otfsjax._receiver.base import Soft
from otfsjax._receiver.demapper import nearest_points, posterior
from otfsjax._receiver.detectors.linear_model import (
    DenseModel,
    Detected,
    LinearModel,
    Step,
    Variance,
)
from otfsjax._receiver.detectors.observation import Observation
from otfsjax._uplink.cell_basis import UserSymbols

ROUNDS = 8
STEP = 0.5  # the share of the way that the sites move in a round
LEAST_VARIANCE = 1e-4  # of the posterior, over that of the linear estimate
MOST_MISFIT = 1.5  # over the least so far. Beyond, a round has gone astray


class Sites(NamedTuple):
    mean: UserSymbols
    variance: Variance


class _State(NamedTuple):
    sites: Sites
    detected: Detected
    least_misfit: Float[Array, ""]  # of the decisions of any round so far


def _cavities(sites: Sites, step: Step) -> Soft:
    offset, variance = step.unbiased()
    return Soft(sites.mean + offset, sites.variance * variance)


def _wanted(model: LinearModel, bits: int, sites: Sites, step: Step) -> Sites:
    """The sites that would give the linear estimate the posterior's means and mean variance."""
    cavities = _cavities(sites, step)
    mean, variances = posterior(bits, cavities.estimate, 1 / cavities.variance)
    linear_mean = sites.mean + step.shift
    unexplained = jnp.maximum(1 - step.bias, jnp.finfo(step.bias.dtype).eps)
    linear_variance = sites.variance * model.over_data(unexplained)
    variance = jnp.maximum(model.over_data(variances), LEAST_VARIANCE * linear_variance)

    precision = 1 / sites.variance + 1 / variance - 1 / linear_variance
    shift = sites.mean / sites.variance + mean / variance - linear_mean / linear_variance
    # Sites that would say less than the constellation's energy does go back to that.
    is_proper = (precision > 1) & jnp.isfinite(precision)
    return Sites(
        mean=jnp.where(is_proper & model.is_data, shift / precision, 0),
        variance=jnp.where(is_proper, 1 / precision, 1),
    )


def iterated(model: LinearModel, bits: int) -> Detected:
    """The cavities of the last round that did not go astray."""

    def one_round(_: Integer[Array, ""], state: _State) -> _State:
        sites, before, least_misfit = state
        step = model.step(*sites)
        wanted = _wanted(model, bits, sites, step)
        moved = jax.tree.map(lambda old, new: old + STEP * (new - old), sites, wanted)
        soft = _cavities(sites, step)
        misfit = model.misfit(nearest_points(bits, soft.estimate))
        if misfit is not None:
            is_astray = misfit > MOST_MISFIT * least_misfit
            soft = jax.tree.map(partial(jnp.where, is_astray), before.soft, soft)
            least_misfit = jnp.minimum(misfit, least_misfit)
        return _State(moved, Detected(soft, before.is_converged & step.is_converged), least_misfit)

    zeros = jnp.zeros(model.is_data.shape, model.dtype)
    prior = Sites(zeros, jnp.ones((), zeros.real.dtype))
    start = _State(
        prior, Detected(Soft(zeros, zeros.real), jnp.array(True)), jnp.inf * prior.variance
    )
    return lax.fori_loop(0, ROUNDS, one_round, start).detected


def detect(observation: Observation) -> Soft:
    return iterated(DenseModel(observation), observation.bits).soft
