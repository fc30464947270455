"""The built-in detectors by name. They load JAX, so each is imported only once it is needed."""

from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from otfsjax._receiver.detectors.observation import Detector

Loader = Callable[[], "Detector"]
DETECTORS: dict[str, Loader] = {}


def _listed(loader: Loader) -> Loader:
    DETECTORS[loader.__name__] = loader
    return loader


@_listed
def lmmse() -> "Detector":
    from otfsjax._receiver.detectors.lmmse import detect

    return detect


@_listed
def ep() -> "Detector":
    from otfsjax._receiver.detectors.ep import detect

    return detect


@_listed
def one_tap() -> "Detector":
    from otfsjax._receiver.detectors.one_tap import detect

    return detect


@_listed
def oamp() -> "Detector":
    from otfsjax._receiver.detectors.oamp import detect

    return detect
