"""The blocks that one receiver hears."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from otfsjax._rates.coupling import Coupling
from otfsjax._rates.layout import Ear, Layout
from otfsjax._rates.linalg import take


class Link(NamedTuple):
    """Side 0 is what step s hears of the cells sent in it. Side 1, if the pulse spills, is what
    step s + 1 hears of the cells sent just before it: the same cells, where the steps are linked.
    """

    blocks: jax.Array  # (steps, real and imaginary part, sent cells, sides, kept cells)
    senders: jax.Array  # (steps, sent cells, sides)

    def by_step(self) -> list[jax.Array]:
        """For each side, what step s hears: (steps, sent cells, kept cells), complex."""
        blocks = jax.lax.complex(self.blocks[:, 0], self.blocks[:, 1])
        return [jnp.roll(blocks[:, :, side], side, 0) for side in range(blocks.shape[2])]


def _weighted_sum(weights: jax.Array, stacked: jax.Array) -> jax.Array:
    """The sum over paths: (users, real and imaginary part, *weights' axes, *matrix)."""
    re, im = weights.real, weights.imag
    left = jnp.stack([jnp.concatenate([re, -im], -1), jnp.concatenate([im, re], -1)], 1)
    users, paths = stacked.shape[:2]
    return jnp.matmul(
        left.reshape(users, -1, paths), stacked.reshape(users, paths, -1), precision="highest"
    ).reshape(*left.shape[:-1], *stacked.shape[2:])


def _into_columns(layout: Layout, ear: Ear, part: jax.Array) -> jax.Array:
    """Evenly spaced columns are sliced out, which is several times faster than gathering them."""
    gaps = np.unique(np.diff(layout.ears.columns))
    if len(gaps) != 1 or gaps[0] < 1:
        return take(part, ear.columns, -1)
    span = (len(ear.columns) - 1) * int(gaps[0]) + 1
    run = jax.lax.dynamic_slice_in_dim(part, ear.columns[0], span, part.ndim - 1)
    return jax.lax.slice_in_dim(run, 0, span, int(gaps[0]), part.ndim - 1)


def _heard_in_steps(layout: Layout, ear: Ear, side: int, coupling: Coupling) -> jax.Array:
    sources = ear.sources[side]
    weights = take(take(coupling.weights, sources.users), jnp.roll(ear.steps, -side), 1)
    sums = _weighted_sum(
        weights, _into_columns(layout, ear, take(coupling.parts[side], sources.users))
    )
    blocks = take(sums.reshape(-1, len(ear.columns)), sources.pick)
    if layout.keeps_rectangle:
        return blocks
    return jax.vmap(take, (0, 0, None))(blocks, jnp.roll(ear.pick, -side, 0), 2)


def _heard_at_once(layout: Layout, ear: Ear, coupling: Coupling) -> jax.Array:
    part = _into_columns(layout, ear, coupling.parts[0])
    sums = _weighted_sum(take(coupling.weights, ear.rows, 2), part)
    kept = len(ear.rows) * len(ear.columns)
    if layout.shape.by_sender:
        blocks = sums.transpose(1, 0, 2, 4, 3, 5).reshape(1, 2, -1, kept)
    else:
        blocks = take(sums.swapaxes(3, 4).reshape(-1, kept), ear.sources[0].pick)
    return blocks if layout.keeps_rectangle else take(blocks, ear.pick[0], 3)


def from_one_sender(ear: Ear, coupling: Coupling, sender: jax.Array) -> tuple[Ear, Coupling]:
    """What ``hear`` needs for this sender's share of a layout that splits by sender."""

    def share(values: Any, axis: int = 0) -> Any:
        size = values.shape[axis] // len(coupling.weights)
        return jax.lax.dynamic_slice_in_dim(values, sender * size, size, axis)

    now = ear.sources.now
    now = now._replace(cells=share(now.cells, 1), senders=share(now.senders, 1))
    return ear._replace(sources=ear.sources._replace(now=now)), jax.tree.map(share, coupling)


def hear(
    layout: Layout, ear: Ear, coupling: Coupling, amplitude: jax.Array, kept: jax.Array
) -> Link:
    """``amplitude`` and ``kept`` run over the flat map, with a zero at the end for padding."""
    sides = range(len(coupling.parts))
    if layout.shape.order == "dense":
        heard = [_heard_at_once(layout, ear, coupling)]
    else:
        heard = [_heard_in_steps(layout, ear, side, coupling) for side in sides]
    for side in sides:
        sent, keeps = take(amplitude, ear.sources[side].cells), take(kept, ear.cells)
        heard[side] *= sent[:, None, :, None] * jnp.roll(keeps, -side, 0)[:, None, None, :]
    if len(heard) == 2 and coupling.weights.shape[1] == 1:
        heard = [heard[0] + heard[1]]  # a frame of one slot spills into itself
    senders = [sources.senders for sources in ear.sources[: len(heard)]]
    return Link(jnp.stack(heard, 3), jnp.stack(senders, 2))
