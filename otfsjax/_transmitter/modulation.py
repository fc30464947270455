"""The constellations by name. Imports no JAX."""

import re

from otfsjax._base.checks import one_of
from otfsjax._base.settings import Setting

BITS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}  # in a symbol
MODULATIONS = {bits: name for name, bits in BITS.items()}


def modulation_name(key: str, name: object) -> str:
    """However it is spelt: 16qam, QAM16 or 16-QAM."""
    spelt = re.sub(r"[\s_-]", "", str(name).lower())
    spelt = re.sub(r"^qam(\d+)$", r"\1qam", spelt)
    spelt = {"2psk": "bpsk", "4qam": "qpsk", "4psk": "qpsk"}.get(spelt, spelt)
    return spelt if spelt in BITS else one_of(key, name, BITS)


MODULATION: Setting[str, str] = Setting(
    "qpsk", modulation_name, f"the constellation: {', '.join(BITS)}", key="modulation", unset="qpsk"
)
