"""The structured solver: every user's rate from one draw, with no MN x MN matrix."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from otfsjax._channel.paths import Paths
from otfsjax._grid import Grid
from otfsjax._pulses import Response, response
from otfsjax._rates import receivers
from otfsjax._rates.coupling import couple
from otfsjax._rates.layout import Ear, layout_of
from otfsjax._rates.linalg import each
from otfsjax._rates.links import Link, from_one_sender, hear
from otfsjax._rates.loading import Loading
from otfsjax._rates.methods import Solver
from otfsjax._schemes import Scheme
from otfsjax._schemes.base import frequency_patterns, time_patterns


class System(NamedTuple):
    """The static half of a problem: what a compiled solver is specialised to."""

    scheme: Scheme
    grid: Grid
    pulse: str
    receiver: str = "optimal"

    def response(self, paths: Paths) -> Response:
        grid, prefix = self.grid, self.scheme._prefix(self.grid)
        delay, doppler = paths.delay * grid.delta_f, paths.doppler / grid.delta_f
        return response(paths.gain, delay, doppler, grid.M, grid.N, self.pulse, prefix)

    @property
    def nats_per_unit(self) -> float:
        """The nats in a frame at 1 bit/s/Hz."""
        return float(np.log(2)) * self.grid.M * self.grid.N * (1 + self.scheme._prefix(self.grid))


class Rates(NamedTuple):
    se: jax.Array  # (SNRs, Q), bit/s/Hz
    power: jax.Array  # (receiver, sender): energy in a kept cell over the noise, at 0 dB


def _symbols_over_cells(system: System, dtype: np.dtype) -> np.ndarray:
    """(Q, steps, block, d): each user's symbols as patterns over its cells in the layout."""
    scheme, grid = system.scheme, system.grid
    layout = layout_of(scheme, grid, system.pulse)
    over_time = time_patterns(grid.N, scheme._domain.doppler).conj()
    over_frequency = frequency_patterns(grid.M, scheme._domain.delay).conj()
    most = np.bincount(scheme._owner(grid).ravel() + 1)[1:].max()
    symbols = np.zeros((*layout.ears.cells.shape, most), dtype)
    for user, cells in enumerate(layout.ears.cells):
        axes = "nk,ml,nmd->lkd" if layout.transposed else "nk,ml,nmd->kld"
        on_map = np.einsum(
            axes, over_time, over_frequency, scheme._symbols(grid, user), optimize=True
        )
        flat = np.pad(on_map.reshape(grid.M * grid.N, -1), ((0, 1), (0, 0)))
        symbols[user, ..., : flat.shape[1]] = flat[cells]
    return symbols


def structured_rates(
    system: System, solver: Solver, paths: Paths, loading: Loading, rho: jax.Array
) -> Rates:
    scheme, grid, pulse, receiver = system
    layout = layout_of(scheme, grid, pulse)
    coupling = couple(
        layout, system.response(paths), scheme._domain.delay, scheme._prefix(grid), solver.batched
    )
    amplitude, kept = (
        jnp.pad((cells.T if layout.transposed else cells).ravel(), (0, 1)) for cells in loading
    )

    def one_user(inputs: tuple[Ear, jax.Array | None]) -> tuple[jax.Array | None, jax.Array]:
        ear, symbols = inputs
        link = hear(layout, ear, coupling, amplitude, kept)
        heard = receivers.Reception(layout, solver, ear, link, rho)
        cells = kept[ear.cells].sum()
        if receiver == "optimal" and layout.shape.by_sender:

            def link_from(sender: jax.Array) -> Link:
                return hear(layout, *from_one_sender(ear, coupling, sender), amplitude, kept)

            nats, power = receivers.optimal_by_sender(heard, link_from, scheme.Q)
            return nats, power / cells
        power = receivers.received_power(heard, scheme.Q) / cells
        if symbols is not None:
            return receivers.lmmse(heard, symbols), power
        decode = {"optimal": receivers.optimal, "one_tap": receivers.one_tap}.get(receiver)
        return decode(heard) if decode else None, power

    symbols = _symbols_over_cells(system, paths.gain.dtype) if receiver == "lmmse" else None
    nats, power = each(one_user, (layout.ears, symbols), solver.batched)
    if receiver == "joint":
        whole = layout_of(scheme, grid, pulse, whole_grid=True)
        ear = jax.tree.map(lambda table: jnp.asarray(table[0]), whole.ears)
        link = hear(whole, ear, coupling, amplitude, jnp.ones_like(kept))
        nats = receivers.joint(receivers.Reception(whole, solver, ear, link, rho), scheme.Q)
    return Rates(nats.T / system.nats_per_unit, power)
