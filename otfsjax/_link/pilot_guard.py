"""Whether the guard of a DD pilot covers the channel. Imports no JAX."""

import numpy as np
from jaxtyping import Float

from otfsjax._channel.paths import by_antenna
from otfsjax._scenario.fading import Fading
from otfsjax._scenario.given_draws import Channel
from otfsjax._scenario.scenario import Scenario
from otfsjax._schemes.base import Scheme
from otfsjax._schemes.pilots import TakesPilots
from otfsjax._transmitter.pilots import Pilots, unused_pilot_settings

NEGLIGIBLE_SHARE = 1e-3  # of a user's power, if that is also below the noise


def _span(
    delays: Float[np.ndarray, " paths"], powers: Float[np.ndarray, " paths"], negligible: float
) -> float:
    """The time from the first path to the last, without a negligible share at either end."""
    order = np.argsort(delays)
    delays, powers = delays[order], powers[order]
    least = negligible * powers.sum()
    counts = (powers.cumsum() > least) & (powers[::-1].cumsum()[::-1] > least)
    return float(np.ptp(delays[counts])) if counts.any() else 0.0


def _delay_span(channel: Channel, negligible: float) -> float:
    """The longest span of any user, in seconds. The receiver knows where it starts."""
    if isinstance(channel, Fading):
        profile = channel.profile
        return _span(np.array(profile.delays), profile.powers, negligible) + channel.timing_offset
    powers = (abs(np.asarray(by_antenna(channel.paths), complex)) ** 2).sum(-1)
    delays = np.asarray(channel.paths.delay)
    users = range(delays.shape[1])
    return max(_span(delays[:, q].ravel(), powers[:, q].ravel(), negligible) for q in users)


def guard_warning(scenario: Scenario, scheme: Scheme, pilots: Pilots) -> str | None:
    """Why the guard is too short for a definite variant of the scenario's scheme, if it is."""
    if not isinstance(scheme, TakesPilots) or "pilot_guard" in unused_pilot_settings(
        pilots, scheme
    ):
        return None
    channel, budget = scenario.channel, scenario.budget
    highest_db = max(budget.snr_db) + (channel.levels_db() + budget.power_db).max()
    negligible = 10 ** (-max(highest_db / 10, -np.log10(NEGLIGIBLE_SHARE)))
    reach = channel.reach()._replace(delay=_delay_span(channel, negligible))
    return scheme._guard_warning(scenario.grid, pilots.pilot_guard, reach)
