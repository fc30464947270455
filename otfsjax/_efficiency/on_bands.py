"""The structured solver: R_q = nats_q / (M N ln 2) for one draw, with no MN x MN matrix."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from otfsjax._channel.paths import Paths, by_antenna
from otfsjax._efficiency import receivers
from otfsjax._linalg.dense import each
from otfsjax._linalg.determinants import Solver, cheapest_method
from otfsjax._schemes.base import frequency_patterns, time_patterns
from otfsjax._transmitter.loading import Loading
from otfsjax._uplink.bands.blocks import ChannelBlocks, channel_blocks, from_one_sender
from otfsjax._uplink.bands.coupling import Coupling, couple
from otfsjax._uplink.bands.layout import Layout, Receiver, layout_of
from otfsjax._uplink.response import Rates, System


def symbols_over_cells(system: System, dtype: np.dtype) -> np.ndarray:
    """(Q, steps, block, d): each user's symbols as patterns over its cells in the layout."""
    scheme, grid = system.scheme, system.grid
    layout = layout_of(scheme, grid, system.pulse)
    over_time = time_patterns(grid.N, scheme._domain.doppler).conj()
    over_frequency = frequency_patterns(grid.M, scheme._domain.delay).conj()
    most = np.bincount(scheme._owner(grid).ravel() + 1)[1:].max()
    symbols = np.zeros((*layout.receivers.cells.shape, most), dtype)
    for user, cells in enumerate(layout.receivers.cells):
        axes = "nk,ml,nmd->lkd" if layout.transposed else "nk,ml,nmd->kld"
        on_map = np.einsum(
            axes, over_time, over_frequency, scheme._symbols(grid, user), optimize=True
        )
        flat = np.pad(on_map.reshape(grid.M * grid.N, -1), ((0, 1), (0, 0)))
        symbols[user, ..., : flat.shape[1]] = flat[cells]
    return symbols


class Uplink(NamedTuple):
    """One draw, as far as all receivers share it."""

    layout: Layout
    solver: Solver
    coupling: Coupling
    amplitude: Float[Array, " cells"]
    kept: Float[Array, " cells"]
    rho: Float[Array, " snrs"]

    @classmethod
    def of(
        cls, system: System, solver: Solver, paths: Paths, loading: Loading, rho: jax.Array
    ) -> "Uplink":
        scheme, grid, pulse, _ = system
        layout, response = layout_of(scheme, grid, pulse), solver.stored(system.response(paths))
        coupling = couple(
            layout, response, scheme._domain.delay, scheme._prefix(grid), solver.batched
        )
        amplitude, kept = (
            jnp.pad((cells.T if layout.transposed else cells).ravel(), (0, 1)) for cells in loading
        )
        return cls(layout, solver, coupling, amplitude, kept, rho)

    def reception(self, tables: Receiver) -> receivers.Reception:
        channel = channel_blocks(self.layout, tables, self.coupling, self.amplitude, self.kept)
        shape = self.layout.shape.at(self.coupling.gain.shape[-1])
        return receivers.Reception(shape, self.solver, tables, channel, self.rho)


def structured_rates(
    system: System, solver: Solver, paths: Paths, loading: Loading, rho: Float[Array, " snrs"]
) -> Rates:
    scheme, grid, pulse, receiver = system
    layout, _, coupling, amplitude, kept, _ = uplink = Uplink.of(
        system, solver, paths, loading, rho
    )
    antennas = by_antenna(paths).shape[-1]
    shape = layout.shape.at(antennas)

    def one_user(inputs: tuple[Receiver, jax.Array | None]) -> tuple[jax.Array | None, jax.Array]:
        tables, symbols = inputs
        reception = uplink.reception(tables)
        cells = kept[tables.cells].sum() * antennas
        pair: jax.Array | None
        if receiver == "optimal" and layout.shape.by_sender:

            def channel_from(sender: jax.Array) -> ChannelBlocks:
                share = from_one_sender(tables, coupling, sender)
                return channel_blocks(layout, *share, amplitude, kept)

            pair, power = receivers.covariances_by_sender(reception, channel_from, scheme.Q)
        else:
            power = receivers.received_power(reception, scheme.Q)
            pair = receivers.covariances(reception) if receiver == "optimal" else None
        if pair is not None:
            return pair if together else optimal(pair), power / cells
        if symbols is not None:
            return receivers.lmmse(reception, symbols), power / cells
        nats = receivers.one_tap(reception, antennas) if receiver == "one_tap" else None
        return nats, power / cells

    # These need many matrices to fill their lanes, so they wait for every receiver's.
    together = cheapest_method(shape, len(rho), solver) in ("elimination", "reflections")
    optimal = partial(receivers.optimal, shape, solver, rho=rho)
    symbols = symbols_over_cells(system, paths.gain.dtype) if receiver == "lmmse" else None
    nats, power = each(one_user, (layout.receivers, symbols), solver.batched)
    if receiver == "optimal" and together:
        nats = optimal(nats)
    if receiver == "joint":
        whole = layout_of(scheme, grid, pulse, whole_grid=True)
        tables = jax.tree.map(lambda table: jnp.asarray(table[0]), whole.receivers)
        everything = uplink._replace(layout=whole, kept=jnp.ones_like(kept))
        nats = receivers.joint(everything.reception(tables), scheme.Q)
    return Rates(nats.T / system.nats_per_unit, power)
