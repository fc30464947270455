"""Under ``power_limit=peak``, each user's mean power is lower by its own ``papr_db``."""

from dataclasses import replace

import numpy as np

from otfsjax._base.grid import Grid
from otfsjax._scenario.link import Link
from otfsjax._schemes.base import Scheme
from otfsjax._transmitter.pilots import Pilots


def backed_off(
    link: Link, scheme: Scheme, grid: Grid, pilots: Pilots, bits: int, progress: bool | None
) -> Link:
    """The same link, with the back-off in its ``power_db``."""
    if link.power_limit != "peak":
        return link
    from otfsjax._peaks.backoff import peaks_of

    power_db = np.array(link.power_db) - peaks_of(scheme, grid, pilots, bits, progress).papr_db
    return replace(link, power_limit="average", power_db=power_db.tolist())
