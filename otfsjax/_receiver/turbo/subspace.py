"""The few mixes of a prior's nodes that a user's receiver can tell apart, and their responses.

A *mode* is a mix of the delays times a mix of the Doppler shifts. They are often far fewer than
the nodes, and a turbo round's work grows with the square of their number.
"""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Integer

from otfsjax._base.padding import stack_padded
from otfsjax._base.types import AnyArray
from otfsjax._channel.taps import DelayTaps
from otfsjax._engine.set_up import SetUp
from otfsjax._linalg.parts import combine
from otfsjax._linalg.products import product, row_of
from otfsjax._linalg.strategy import each
from otfsjax._uplink.cell_basis import UserSymbols
from otfsjax._uplink.waveform import User, Waveform, fixed_phases

ByNode = Complex[AnyArray, "delays shifts antennas"]


class Subspace(NamedTuple):
    """Its arrays hold all users, and its methods are for one. A mode's gain has unit variance."""

    prior: DelayTaps
    over_delays: Complex[AnyArray, "*users delays delay_mixes"]
    over_shifts: Complex[AnyArray, "*users shifts shift_mixes"]

    @classmethod
    def whole(cls, prior: DelayTaps) -> "Subspace":
        """With each node as a mode."""
        Q, *sizes = prior.doppler.shape
        return cls(prior, *(np.tile(np.eye(size, dtype=complex), (Q, 1, 1)) for size in sizes))

    @classmethod
    def of(cls, waveform: Waveform, prior: DelayTaps, least: float, set_up: SetUp) -> "Subspace":
        """Without the mixes that hold less than this share of the received power."""
        users, shared = np.arange(len(prior.delay)), (waveform, cls.whole(prior))
        found = set_up.map(_inner_products, users, shared, "turbo rounds", "user")
        by_axis = zip(*found, strict=True)
        return cls(prior, *(stack_padded([_strongest(G, least) for G in own]) for own in by_axis))

    def paths(self, gains: Complex[Array, "modes antennas"]) -> DelayTaps:
        gains = gains.reshape(self.over_delays.shape[1], self.over_shifts.shape[1], -1)
        by_node = product("lp,sq,pqa->lsa", self.over_delays, self.over_shifts, gains)
        return replace(self.prior, gain=self.prior.gain * by_node)

    def gains(self, paths: DelayTaps) -> Complex[Array, "modes antennas"]:
        """The inverse of `paths`, as far as the modes reach."""
        return self._mix(paths.gain / jnp.where(self.prior.gain == 0, 1, self.prior.gain))

    def to_modes(self, by_path: ByNode) -> Complex[Array, "modes antennas"]:
        """The adjoint of `paths`."""
        return self._mix(self.prior.gain.conj() * by_path)

    def _mix(self, by_node: ByNode) -> Complex[Array, "modes antennas"]:
        mixes = self.over_delays.conj(), self.over_shifts.conj()
        return product("lp,sq,lsa->pqa", *mixes, by_node).reshape(-1, by_node.shape[-1])

    def responses(
        self, waveform: Waveform, user: User, sent: UserSymbols
    ) -> Complex[Array, "modes symbols"]:
        """The symbols as they arrive by each mode. A delay's mixes pass together, as antennas."""

        def one_delay(row: DelayTaps) -> Complex[Array, "shift_mixes symbols"]:
            gain = (row.gain * self.over_shifts)[None]
            alone = replace(row, gain=gain, delay=row.delay[None], doppler=row.doppler[None])
            return waveform.symbol_operator(user, alone).apply(sent)

        by_delay = each(one_delay, self.prior)
        mixed = combine(self.over_delays.T, by_delay.reshape(len(by_delay), -1))
        return mixed.reshape(-1, len(sent))


def _inner_products(
    user: Integer[Array, ""], shared: tuple[Waveform, Subspace]
) -> tuple[Complex[Array, "delays delays"], Complex[Array, "shifts shifts"]]:
    """Of the nodes' responses to random symbols, summed over the shifts, and over the delays."""
    waveform, whole = shared
    own, present = row_of((whole, waveform.present), user)
    sent = jnp.asarray(fixed_phases(present.shape), own.prior.gain.dtype) * present
    F = own.responses(waveform, user, sent).reshape(*own.prior.doppler.shape, -1)
    return product("lsi,msi->lm", F.conj(), F), product("lsi,lti->st", F.conj(), F)


def _strongest(
    inner_products: Complex[np.ndarray, "size size"], least: float
) -> Complex[np.ndarray, "size mixes"]:
    powers, mixes = np.linalg.eigh(inner_products)
    return mixes[:, ::-1][:, : max((powers > least * powers.sum()).sum(), 1)]
