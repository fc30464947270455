"""The blocks of one receiver's channel matrix: in each step, a weighted sum over the paths."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, Integer

from otfsjax._base.types import AnyArray
from otfsjax._linalg.parts import weighted_sums
from otfsjax._linalg.products import take, take_spaced
from otfsjax._uplink.bands.coupling import Coupling
from otfsjax._uplink.bands.layout import Layout, ReceiverTables

PerCell = Float[Array, " cells"]  # over the flat map, with a zero at the end for padding
OneLag = Float[Array, "steps 2 sent kept"]


class Blocks(NamedTuple):
    """One receiver's channel matrix, as a block for each step and *lag*.

    Lag 0 is what step s receives of the cells sent in it. Lag 1, if the pulse spills, is what
    step s + 1 receives of the cells sent just before it: the same cells, if the steps are linked.
    """

    parts: Float[Array, "steps 2 sent lags kept"]  # real and imaginary
    owners: Integer[Array, "steps sent lags"]  # each sent cell's user, or -1

    def of_dense_step(self) -> Float[Array, "2 sent kept"]:
        """The real and imaginary parts of the only block, in a chain of one dense step."""
        return self.parts[0, :, :, 0]

    def by_lag(self) -> list[Complex[Array, "steps sent kept"]]:
        """What step s receives at each lag."""
        blocks = lax.complex(self.parts[:, 0], self.parts[:, 1])
        return [jnp.roll(blocks[:, :, lag], lag, 0) for lag in range(blocks.shape[2])]


def _into_kept_columns(
    layout: Layout, tables: ReceiverTables, matrices: Float[Array, "*stack columns"]
) -> Float[Array, "*stack kept"]:
    gaps = np.unique(np.diff(layout.receivers.columns))
    if len(gaps) == 1 and gaps[0] > 0:
        return take_spaced(matrices, tables.columns[0], int(gaps[0]), len(tables.columns))
    return take(matrices, tables.columns, -1)


def _step_by_step(layout: Layout, tables: ReceiverTables, coupling: Coupling, lag: int) -> OneLag:
    senders = tables.senders(lag)
    weights = take(take(coupling.weights, senders.users), jnp.roll(tables.steps, -lag), 1)
    matrices = _into_kept_columns(layout, tables, take(coupling.matrices[lag], senders.users))
    sums = weighted_sums(weights, matrices)
    blocks = take(sums.reshape(-1, len(tables.columns)), senders.pick)
    if layout.keeps_rectangle:
        return blocks
    return jax.vmap(partial(take, axis=2))(blocks, jnp.roll(tables.pick, -lag, 0))


def _in_one_step(layout: Layout, tables: ReceiverTables, coupling: Coupling) -> OneLag:
    weights = take(coupling.weights, tables.rows, 2)
    # (users, 2, sent rows, kept rows, sent columns, kept columns)
    sums = weighted_sums(weights, _into_kept_columns(layout, tables, coupling.matrices[0]))
    kept = len(tables.rows) * len(tables.columns)
    if layout.chain.by_sender:
        blocks = sums.transpose(1, 0, 2, 4, 3, 5).reshape(1, 2, -1, kept)
    else:
        blocks = take(sums.swapaxes(3, 4).reshape(-1, kept), tables.current.pick)
    return blocks if layout.keeps_rectangle else take(blocks, tables.pick[0], 3)


def _at_one_antenna(
    layout: Layout,
    tables: ReceiverTables,
    coupling: Coupling,
    amplitude: PerCell,
    kept: PerCell,
    antenna: Integer[AnyArray, ""],
) -> Float[Array, "steps 2 sent lags block"]:
    coupling, by_lag = coupling.at_antenna(antenna), []
    for lag in range(len(coupling.matrices)):
        if layout.chain.order == "dense":
            blocks = _in_one_step(layout, tables, coupling)
        else:
            blocks = _step_by_step(layout, tables, coupling, lag)
        sends = take(amplitude, tables.senders(lag).cells)
        keeps = jnp.roll(take(kept, tables.cells), -lag, 0)
        by_lag.append(blocks * (sends[:, None, :, None] * keeps[:, None, None, :]))
    if len(by_lag) == 2 and coupling.weights.shape[1] == 1:
        by_lag = [by_lag[0] + by_lag[1]]  # a frame of one slot spills into itself
    return jnp.stack(by_lag, 3)


def blocks_of(
    layout: Layout, tables: ReceiverTables, coupling: Coupling, amplitude: PerCell, kept: PerCell
) -> Blocks:
    """One receiver's blocks. Each holds the kept cells of all antennas, the antenna slowest."""
    at_antenna = partial(_at_one_antenna, layout, tables, coupling, amplitude, kept)
    if coupling.antennas == 1:
        parts = at_antenna(np.array(0))
    else:
        parts = jax.vmap(at_antenna, out_axes=4)(jnp.arange(coupling.antennas))
        parts = parts.reshape(*parts.shape[:4], -1)
    owners = [tables.senders(lag).owners for lag in range(parts.shape[3])]
    return Blocks(parts, jnp.stack(owners, 2))
