"""The unbiased LMMSE estimate.

x = H^H C^-1 y / mu, with C = K + H H^H and mu = diag(H^H C^-1 H). Its variance is 1 / mu - 1.
"""

from otfsjax._linalg.parts import gram
from otfsjax._linalg.products import abs2, product
from otfsjax._receiver.base import Soft
from otfsjax._receiver.detectors.observation import Observation


def detect(observation: Observation) -> Soft:
    y, H = observation.whiten(observation.noise + gram(observation.H))
    return Soft.unbiased(product("id,i->d", H.conj(), y), abs2(H).sum(0))
