"""The multiple-access schemes: who owns which cells."""

from otfsjax._schemes.base import Scheme
from otfsjax._schemes.basis import AFDM, Basis
from otfsjax._schemes.custom import Custom
from otfsjax._schemes.guards import DelayGuard, DopplerGuard
from otfsjax._schemes.iddma import IDDMA
from otfsjax._schemes.itfma import ITFMA
from otfsjax._schemes.ofdma import OFDMA

_ALL: tuple[type[Scheme], ...] = (
    IDDMA,
    ITFMA,
    DelayGuard,
    DopplerGuard,
    OFDMA,
    Custom,
    AFDM,
    Basis,
)
SCHEMES = {scheme.name: scheme for scheme in _ALL}
