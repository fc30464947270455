"""The built-in constellations: their names and their points. Imports no JAX."""

import re

import numpy as np
from jaxtyping import Complex, Float

from otfsjax._base.checks import one_of
from otfsjax._base.settings import Setting
from otfsjax._transmitter.labels import label_levels

PI2_BPSK = "pi2_bpsk"
BITS = {"bpsk": 1, PI2_BPSK: 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}  # in a symbol
MODULATIONS = {bits: name for name, bits in BITS.items()}  # of the MCS tables
CUSTOM = "custom"  # the name of a user's own constellation, in a result


def modulation_name(key: str, name: object) -> str:
    """The name of a modulation, however it is spelt: 16qam, QAM16 or 16-QAM."""
    spelt = re.sub(r"[\s_/-]", "", str(name).lower().replace("π", "pi"))
    spelt = re.sub(r"^qam(\d+)$", r"\1qam", spelt)
    spelt = {"2psk": "bpsk", "4qam": "qpsk", "4psk": "qpsk", "pi2bpsk": PI2_BPSK}.get(spelt, spelt)
    return spelt if spelt in BITS else one_of(key, name, BITS)


MODULATION: Setting[str, str] = Setting(
    "qpsk", modulation_name, f"the constellation: {', '.join(BITS)}", key="modulation", unset="qpsk"
)


def axis_count(bits: int) -> int:
    """Square QAM has a real and an imaginary axis. BPSK has only the real one."""
    return min(bits, 2)


def qam_levels(bits: int) -> Float[np.ndarray, " levels"]:
    """The values of one axis, rising, for a constellation of unit energy."""
    count = 2 ** (bits // axis_count(bits))
    return np.arange(1 - count, count, 2) * np.sqrt(3 / axis_count(bits) / (count**2 - 1))


def qam_points(bits: int) -> Complex[np.ndarray, " points"]:
    """The points of the built-in constellation of these bits, in the order of their labels."""
    levels, axes = qam_levels(bits), axis_count(bits)
    indices = np.indices([len(levels)] * axes).reshape(axes, -1)
    points = np.array([1, 1j])[:axes] @ levels[indices]
    return points[np.argsort(label_levels(indices, bits // axes))]
