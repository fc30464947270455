"""The linear detectors, which each form of `LinearModel` computes in its own way."""

from collections.abc import Callable

from otfsjax._receiver.models.base import LinearModel
from otfsjax._receiver.priors import Prior
from otfsjax._receiver.soft import Detected, Soft
from otfsjax._transmitter.constellation import Constellation
from otfsjax._uplink.operators import ByAntenna


def _with_prior(
    detect: Callable[[ByAntenna, LinearModel], Detected],
    y: ByAntenna,
    model: LinearModel,
    prior: Prior | None,
) -> Detected:
    """Detect each symbol's distance from its prior mean.

    All share one variance. One for each loses more blocks, since a decoder is at times too sure.
    """
    if prior is None:
        return detect(y, model)
    pooled = model.mean_over_data(prior.variance)
    found = detect(*model.about(y, prior.mean, pooled))
    distance, variance = found.soft
    return found._replace(soft=Soft(prior.mean + pooled**0.5 * distance, pooled * variance))


def lmmse(
    y: ByAntenna, model: LinearModel, constellation: Constellation, prior: Prior | None = None
) -> Detected:
    resolution = constellation._half_distance
    return _with_prior(lambda y, model: model.lmmse(y, resolution), y, model, prior)


def one_tap(
    y: ByAntenna, model: LinearModel, constellation: Constellation, prior: Prior | None = None
) -> Detected:
    return _with_prior(lambda y, model: Detected(model.one_tap(y)), y, model, prior)
