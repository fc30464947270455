"""The built-in detectors by name. They load JAX, so each is imported only once it is needed."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from otfsjax._receiver.detectors.observation import Detector

DETECTORS = ("lmmse", "ep", "one_tap")


def built_in_detector(name: str) -> "Detector":
    from otfsjax._receiver.detectors import ep, lmmse, one_tap

    return {"lmmse": lmmse.detect, "ep": ep.detect, "one_tap": one_tap.detect}[name]
