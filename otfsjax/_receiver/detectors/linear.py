"""The linear detectors, which each form of `LinearModel` computes in its own way."""

from otfsjax._receiver.models.base import LinearModel
from otfsjax._receiver.soft import Detected
from otfsjax._transmitter.constellation import Constellation
from otfsjax._uplink.operators import ByAntenna


def lmmse(y: ByAntenna, model: LinearModel, constellation: Constellation) -> Detected:
    return model.lmmse(y, constellation._half_distance)


def one_tap(y: ByAntenna, model: LinearModel, constellation: Constellation) -> Detected:
    return Detected(model.one_tap(y))
