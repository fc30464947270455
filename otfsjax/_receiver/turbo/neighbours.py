"""What the other users leak into a receiver, and how much of that is left once it is cancelled."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from otfsjax._base.types import AnyArray
from otfsjax._channel.taps import DelayTaps
from otfsjax._engine.set_up import SetUp
from otfsjax._linalg.products import abs2, row_of
from otfsjax._linalg.strategy import each
from otfsjax._receiver.interference import BySymbol, InterferenceTable, Uneven
from otfsjax._receiver.priors import TINY
from otfsjax._receiver.trials import measure_interference
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.waveform import User, Waveform

TABLE_DB = np.arange(-10, 51, 10)

Frames = Complex[Array, "frames users symbols"]


def leakage(
    waveform: Waveform, channel: DelayTaps, frames: Frames
) -> Complex[Array, "users frames antennas symbols"]:
    """What each receiver gets of the other users' symbols, at 0 dB."""
    received = jax.vmap(lambda symbols: waveform.propagate(channel, symbols), out_axes=1)(frames)

    def of_own(user: User) -> Complex[Array, "frames antennas symbols"]:
        operator = waveform.symbol_operator(user, row_of(channel, user))
        return jax.vmap(operator.apply_unwhitened)(frames[:, user])

    return received - each(of_own, jnp.arange(frames.shape[1]))


def mean_power(
    air: AirInterface, user: User, received: Complex[Array, "antennas symbols"]
) -> Float[Array, ""]:
    """Over the user's symbols, after whitening."""
    powers = abs2(air.waveform.whiten(user, received)).mean(0)
    return powers.mean(where=row_of(air.frame.present, user))


class LeakagePattern(NamedTuple):
    """Where in a user's cells and symbols the others' leakage lies, on average over the prior."""

    table: InterferenceTable

    @classmethod
    def of(cls, air: AirInterface, prior: DelayTaps, set_up: SetUp) -> "LeakagePattern":
        return cls(set_up.keep(measure_interference, air, prior, None, 10 ** (TABLE_DB / 10)))

    def with_power(self, air: AirInterface, user: User, power: Float[Array, ""]) -> Uneven:
        """The noise, plus leakage of this mean power over it."""
        highest = row_of(self.table.powers, user).by_cell[-1]
        by_symbol = air.waveform.cell_basis(user).pool(highest - 1) / self.table.rho[-1]
        at_0_db = by_symbol.mean(where=row_of(air.frame.present, user))
        found = self.table.look_up(user, power / (at_0_db + TINY))
        assert isinstance(found, Uneven)
        return found


class LeakageCovariance(NamedTuple):
    """The same for the exact solver, which has the leakage's whole mean covariance."""

    others: Complex[AnyArray, "users symbols symbols"]

    def scaled(
        self, air: AirInterface, user: User, power: Float[Array, ""]
    ) -> Complex[Array, "symbols symbols"]:
        """The covariance of leakage with this mean power."""
        others = row_of(jnp.asarray(self.others), user)
        at_0_db = jnp.diagonal(others).real.mean(where=row_of(air.frame.present, user))
        return others * (power / (at_0_db + TINY))

    def with_power(self, air: AirInterface, user: User, power: Float[Array, ""]) -> BySymbol:
        return BySymbol(1 + jnp.diagonal(self.scaled(air, user, power)).real)
