"""A user's symbols, slot by slot. There its channel is a block for each slot and lag.

That suits users whose time factor is square, and whose data fill some columns of some slots
evenly, as beside a DD pilot or slots of pilots. The arrays hold all users, and the methods are for
one.
"""

from dataclasses import dataclass, field

import jax.numpy as jnp
import numpy as np
from jax.tree_util import register_dataclass
from jaxtyping import Array, Complex, Float, Integer

from otfsjax._base.types import AnyArray
from otfsjax._channel.pulses import spills
from otfsjax._linalg.least_squares import matmul
from otfsjax._linalg.products import product, take
from otfsjax._transmitter.frame import Frame
from otfsjax._uplink.kronecker import DenseFactors, full_arrays
from otfsjax._uplink.response import Response
from otfsjax._uplink.uplink import Uplink

ROUNDING = 1e-13

# Block [n, lag] takes what is sent in slot n - lag, around the user's slots, to slot n.
Blocks = Complex[Array, "antennas slots lags width width"]


@register_dataclass
@dataclass(frozen=True)
class SlotLayout:
    lags: int = field(metadata={"static": True})
    slots: Integer[AnyArray, "*users slots"]  # the user's own, on the grid
    to_slots: Complex[AnyArray, "*users slots slots"]  # from the rows of its array; unitary
    subcarriers: Integer[AnyArray, "*users subcarriers"]  # likewise
    frequency: Complex[AnyArray, "*users subcarriers width"]  # from its columns
    symbols: Integer[AnyArray, "*users slots width"]  # in each place of the array
    amplitude: Float[AnyArray, "*users slots width"]  # of the data, once they are in slots
    data_slots: Integer[AnyArray, "*users data_slots"]
    data_columns: Integer[AnyArray, "*users data_columns"]
    # Each data symbol's values over the data slots, and its index among the data columns.
    spreads: Complex[AnyArray, "*users data_slots data"]
    columns: Integer[AnyArray, "*users data"]

    @classmethod
    def of(cls, uplink: Uplink, frame: Frame) -> "SlotLayout | None":
        """None unless the frame suits it, with one shape for all users."""
        factors = full_arrays(uplink)
        if factors is None or not frame.present.all():
            return None
        factors = factors._replace(places=frame.arrange(factors.places))
        users = [
            _arrays_of(DenseFactors(*own), amplitude)
            for *own, amplitude in zip(*factors, np.asarray(frame.amplitude), strict=True)
        ]
        if not all(users) or len({tuple(map(np.shape, user)) for user in users}) > 1:
            return None
        slots, *others = map(np.stack, zip(*users, strict=True))
        has_neighbours = ((np.roll(slots, -1, 1) - slots) % uplink.grid.N == 1).any()
        return cls(1 + int(spills(uplink.pulse) and has_neighbours), slots, *others)

    def gather(
        self, symbols: Complex[AnyArray, "*stack symbols"]
    ) -> Complex[AnyArray, "*stack slots width"]:
        """From the frame's order into slots."""
        array = symbols[..., self.symbols]
        return matmul(self.to_slots.reshape(*[1] * (array.ndim - 2), *self.to_slots.shape), array)

    def blocks(self, response: Response) -> Blocks:
        """The user's own channel."""
        N, lags = response.weights.shape[1], np.arange(self.lags)
        earlier = jnp.stack([jnp.roll(self.slots, lag) for lag in lags], 1)
        is_heard = (earlier + lags[None]) % N == self.slots[:, None]
        weights = take(response.weights, self.slots, 1)[:, :, None] * is_heard[None, :, :, None]
        transposed = take(response.subcarriers.columns(self.subcarriers), self.subcarriers, 3)
        arriving = product("gpxm,xl->gpml", transposed[: self.lags], self.frequency)
        matrices = product("mj,gpml->gpjl", self.frequency.conj(), arriving)
        return product("angp,gpjl->angjl", weights, matrices)


def _arrays_of(
    factors: DenseFactors, amplitude: Float[np.ndarray, " symbols"]
) -> tuple[np.ndarray, ...]:
    """One user's arrays of a `SlotLayout`, or none at all."""
    time, frequency, places = map(np.asarray, factors)
    slots, width = np.flatnonzero(time.any(1)), frequency.shape[1]
    if len(slots) != time.shape[1] or len(slots) < 2 or len(places) != len(slots) * width:
        return ()
    to_slots, symbols = time[slots], places.argsort().reshape(-1, width)
    powers = abs(to_slots) ** 2 @ amplitude[symbols] ** 2
    has_data = powers > ROUNDING * powers.max()
    data_slots, data_columns = np.flatnonzero(has_data.any(1)), np.flatnonzero(has_data.any(0))
    rows, columns = np.divmod(places[amplitude > 0], width)
    # Each symbol must have the power of the places that it is spread over.
    gaps = abs(to_slots[:, rows]) * (powers[:, columns] - amplitude[amplitude > 0] ** 2)
    if (
        len(rows) != len(data_slots) * len(data_columns)
        or abs(gaps).max() > ROUNDING * powers.max()
    ):
        return ()
    spreads, columns = to_slots[data_slots][:, rows], np.searchsorted(data_columns, columns)
    subcarriers = np.flatnonzero(frequency.any(1))
    by_slot = np.where(has_data, powers, 0) ** 0.5
    of_cells = slots, to_slots, subcarriers, frequency[subcarriers], symbols
    return *of_cells, by_slot, data_slots, data_columns, spreads, columns
