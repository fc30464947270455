"""What each of a user's symbols carries: data, a pilot, both, or nothing. Imports no JAX."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Integer, Shaped

from otfsjax._base.checks import refusal
from otfsjax._base.grid import Grid
from otfsjax._base.padding import stack_padded
from otfsjax._base.types import AnyArray
from otfsjax._schemes.base import Scheme
from otfsjax._transmitter.loading import frame_energy
from otfsjax._transmitter.pilots import Pilots, pilots_share, place_pilots
from otfsjax._transmitter.superimposed import superimposed


class UserSize(NamedTuple):
    """A user's counts of symbols, without padding."""

    symbols: int
    data: int


class Frame(NamedTuple):
    """What each symbol carries, in the *frame's order*: a user's data first, and padding last."""

    order: Integer[AnyArray, "*users symbols"]  # each place's symbol, as the scheme numbers them
    present: Bool[AnyArray, "*users symbols"]  # False for padding
    amplitude: Float[AnyArray, "*users symbols"]  # the root of a data symbol's energy at 0 dB, or 0
    pilots: Complex[AnyArray, "*users symbols"]  # as sent at 0 dB, or 0
    phases: Complex[AnyArray, "*users symbols"] | None = None  # that turn the data, under pi/2-BPSK

    @property
    def is_data(self) -> Bool[AnyArray, "*users symbols"]:
        return self.amplitude > 0

    def fill(self, data: Complex[AnyArray, "*users symbols"]) -> Any:
        """From data of unit energy to what is sent at 0 dB, with the pilots."""
        data = data.astype(self.pilots.dtype)
        return (data if self.phases is None else data * self.phases) * self.amplitude + self.pilots

    def sizes(self) -> tuple[UserSize, ...]:
        return tuple(map(UserSize, self.present.sum(1).tolist(), self.is_data.sum(1).tolist()))

    def arrange(self, symbols: Shaped[AnyArray, "users *antennas symbols"]) -> Any:
        """From the scheme's order of symbols to the frame's."""
        return _permute(symbols, self.order)

    def restore(self, symbols: Shaped[AnyArray, "users *antennas symbols"]) -> Any:
        """From the frame's order of symbols to the scheme's."""
        return _permute(symbols, self.order.argsort(1))


def _permute(symbols: AnyArray, order: Integer[AnyArray, "users symbols"]) -> Any:
    xp = (order if isinstance(symbols, np.ndarray) else symbols).__array_namespace__()
    indices = order.reshape(len(order), *[1] * (symbols.ndim - 2), -1)
    return xp.take_along_axis(xp.asarray(symbols), indices, axis=-1)


class _Shares(NamedTuple):
    """One user's symbols in the scheme's order, for a total energy of 1."""

    amplitude: Float[np.ndarray, " symbols"]
    pilots: Complex[np.ndarray, " symbols"]
    peak: float  # the power of its busiest slot, over its mean


def _shares_on_top(scheme: Scheme, grid: Grid, share: float, user: int) -> _Shares:
    """Superimposed pilots follow any taper, as the data do."""
    power, sequence = scheme._symbol_power(grid, user), superimposed(scheme, grid, user)
    amplitude, values = np.sqrt(power / power.sum()), np.sqrt(power) * sequence.values
    by_slot = (1 - share) * scheme._slot_power(grid)[user] + share * sequence.slot_power
    return _Shares(
        np.sqrt(1 - share) * amplitude,
        np.sqrt(share) * values / np.linalg.norm(values),
        by_slot.max(),
    )


def _shares(scheme: Scheme, grid: Grid, pilots: Pilots, user: int, peak: float) -> _Shares:
    """Share out a user's energy. ``peak`` is that of the scheme without pilots."""
    power = scheme._symbol_power(grid, user)
    if pilots.csi == "perfect":
        return _Shares(np.sqrt(power / power.sum()), np.zeros(len(power), complex), peak)
    if pilots.is_superimposed:
        return _shares_on_top(scheme, grid, pilots.pilot_energy, user)
    placed = place_pilots(pilots, scheme, grid, user)
    power = power * placed.is_data
    if not power.any():
        reason = "the taper has no power outside the pilot's bins. Lower it, or change the taper."
        raise refusal("pilot.guard", pilots.pilot_guard, reason)
    share = pilots_share(pilots, grid)
    power *= (1 - share) / power.sum()
    values = placed.values * np.sqrt(share) / np.linalg.norm(placed.values)
    if placed.slots is not None:
        peak = grid.N * np.bincount(placed.slots, power + abs(values) ** 2).max()
    return _Shares(np.sqrt(power), values.astype(complex), peak)


def frame_of(
    scheme: Scheme, grid: Grid, pilots: Pilots, power_db: Sequence[float], power_limit: str
) -> Frame:
    peaks = scheme._slot_power(grid).max(1)
    users = [_shares(scheme, grid, pilots, user, peak) for user, peak in enumerate(peaks)]
    energy = frame_energy(scheme, grid, power_db)
    if power_limit == "slot":
        energy /= [user.peak for user in users]
    amplitude = energy[:, None] ** 0.5 * stack_padded([user.amplitude for user in users])
    values = energy[:, None] ** 0.5 * stack_padded([user.pilots for user in users])
    present = stack_padded([np.ones(len(user.amplitude), bool) for user in users])
    order = np.argsort(amplitude == 0, axis=1, kind="stable")
    ordered = [np.take_along_axis(field, order, 1) for field in (present, amplitude, values)]
    return Frame(order, *ordered)


def filling_order(scheme: Scheme, grid: Grid, frame: Frame) -> Integer[np.ndarray, "users symbols"]:
    """The place of each coded symbol. As in 5G, they fill one slot before the next.

    So each code block of a long transport block spans the user's whole band.
    """
    turns = np.zeros(frame.order.shape)
    for user, order in enumerate(frame.order):
        slots = scheme._symbol_slots(grid, user)
        if slots is not None:
            turns[user] = np.take(slots, order, mode="clip")
    return np.argsort(np.where(frame.is_data, turns, np.inf), axis=1, kind="stable")


def with_quarter_turns(scheme: Scheme, grid: Grid, frame: Frame) -> Frame:
    """The frame of pi/2-BPSK, which turns every second symbol in the order of their filling."""
    is_odd = filling_order(scheme, grid, frame).argsort(1) % 2 == 1
    return frame._replace(phases=np.where(is_odd, 1j, 1))
