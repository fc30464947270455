"""Under ``power_limit=peak``, each user's mean power is lower by its own ``papr_db``."""

from dataclasses import replace

import numpy as np

from otfsjax._base.grid import Grid
from otfsjax._engine.machine import Machine
from otfsjax._scenario.budget import LinkBudget
from otfsjax._schemes.base import Scheme
from otfsjax._transmitter.pilots import Pilots


def back_off(
    budget: LinkBudget,
    scheme: Scheme,
    grid: Grid,
    pilots: Pilots,
    modulation: str,
    machine: Machine,
) -> LinkBudget:
    """The same budget, with the back-off in its ``power_db``."""
    if budget.power_limit != "peak":
        return budget
    from otfsjax._peaks.backoff import peaks_of

    power_db = (
        np.array(budget.power_db) - peaks_of(scheme, grid, pilots, modulation, machine).papr_db
    )
    return replace(budget, power_limit="average", power_db=power_db.tolist())
