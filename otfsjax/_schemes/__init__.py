"""The multiple-access schemes: who sends what, and where. No module here imports JAX."""

from collections.abc import Iterable

from otfsjax._schemes.afdm import AFDM
from otfsjax._schemes.base import Scheme
from otfsjax._schemes.basis import Basis
from otfsjax._schemes.custom import Custom
from otfsjax._schemes.guards import DelayGuard, DopplerGuard
from otfsjax._schemes.iddma import IDDMA
from otfsjax._schemes.itfma import ITFMA
from otfsjax._schemes.ofdma import OFDMA
from otfsjax._schemes.one_user import OFDM, OTFS, OneUser
from otfsjax._schemes.spread import CPOTFS, DFTsOFDM
from otfsjax._schemes.zak import Zak

# The order sets each scheme's colour in the figures, so a new one goes last.
_ALL: tuple[type[Scheme], ...] = (
    IDDMA,
    ITFMA,
    DelayGuard,
    DopplerGuard,
    OFDMA,
    Custom,
    AFDM,
    Basis,
    OTFS,
    OFDM,
    DFTsOFDM,
    CPOTFS,
    Zak,
)
SCHEMES = {scheme.name: scheme for scheme in _ALL}
WITHOUT_FILES = [kind.name for kind in _ALL if not issubclass(kind, Custom | Basis)]
# Of those, not the other names of a family with one user.
BUILT_IN_FAMILIES = [name for name in WITHOUT_FILES if not issubclass(SCHEMES[name], OneUser)]


def users_implied_by(names: Iterable[str]) -> int | None:
    """1 if any of these schemes has one user, and else ``None``."""
    return 1 if any(issubclass(SCHEMES[name], OneUser) for name in names) else None
