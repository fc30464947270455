"""The built-in detectors by name. They load JAX, so each is imported only once it is needed."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from otfsjax._receiver.models.base import Detector

Loader = Callable[[], "Detector"]
Method = Literal["one_tap", "lmmse", "factor", "whiten"]


class Needs(NamedTuple):
    """What a job must know of a detector to choose its `LinearModel`."""

    uses: Method = "whiten"  # the model's method. Only a dense model has this one
    is_linear: bool = False  # its estimates do not depend on the constellation
    takes_prior: bool = False  # as a fourth argument, which turbo rounds need


DETECTORS: dict[str, tuple[Loader, Needs]] = {}


def register(
    uses: Method, is_linear: bool = False, takes_prior: bool = False
) -> Callable[[Loader], None]:
    needs = Needs(uses, is_linear, takes_prior)
    return lambda loader: DETECTORS.update({loader.__name__: (loader, needs)})


@register(uses="lmmse", is_linear=True, takes_prior=True)
def lmmse() -> "Detector":
    from otfsjax._receiver.detectors.linear import lmmse

    return lmmse


@register(uses="whiten", takes_prior=True)
def ep() -> "Detector":
    from otfsjax._receiver.detectors.ep import detect

    return detect


@register(uses="one_tap", is_linear=True, takes_prior=True)
def one_tap() -> "Detector":
    from otfsjax._receiver.detectors.linear import one_tap

    return one_tap


@register(uses="factor", takes_prior=True)
def oamp() -> "Detector":
    from otfsjax._receiver.detectors.oamp import detect

    return detect


@register(uses="whiten", takes_prior=True)
def mp() -> "Detector":
    from otfsjax._receiver.detectors.mp import detect

    return detect
