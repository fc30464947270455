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


DETECTORS: dict[str, tuple[Loader, Needs]] = {}


def register(uses: Method, is_linear: bool = False) -> Callable[[Loader], None]:
    return lambda loader: DETECTORS.update({loader.__name__: (loader, Needs(uses, is_linear))})


@register(uses="lmmse", is_linear=True)
def lmmse() -> "Detector":
    from otfsjax._receiver.detectors.linear import lmmse

    return lmmse


@register(uses="whiten")
def ep() -> "Detector":
    from otfsjax._receiver.detectors.ep import detect

    return detect


@register(uses="one_tap", is_linear=True)
def one_tap() -> "Detector":
    from otfsjax._receiver.detectors.linear import one_tap

    return one_tap


@register(uses="factor")
def oamp() -> "Detector":
    from otfsjax._receiver.detectors.oamp import detect

    return detect
