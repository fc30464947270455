"""The blocks of one receiver's channel matrix: H_s = sum over paths of w[s, path] T[path]."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from otfsjax._linalg.dense import take
from otfsjax._uplink.bands.coupling import Coupling
from otfsjax._uplink.bands.layout import Layout, Receiver


class ChannelBlocks(NamedTuple):
    """Lag 0 is what step s receives of the cells sent in it. Lag 1, if the pulse spills, is what
    step s + 1 receives of the cells sent just before it: the same cells, if the steps are linked.
    """

    blocks: Float[Array, "steps 2 sent lags kept"]  # real and imaginary parts
    senders: Int[Array, "steps sent lags"]

    def by_step(self) -> list[Complex[Array, "steps sent kept"]]:
        """For each lag, what step s receives."""
        blocks = jax.lax.complex(self.blocks[:, 0], self.blocks[:, 1])
        return [jnp.roll(blocks[:, :, lag], lag, 0) for lag in range(blocks.shape[2])]


def _weighted_sum(
    weights: Complex[Array, "users *axes paths"],
    stacked: Float[Array, "users 2*paths rows columns"],
) -> Float[Array, "users 2 *axes rows columns"]:
    """The sum over paths, as real and imaginary parts."""
    re, im = weights.real, weights.imag
    left = jnp.stack([jnp.concatenate([re, -im], -1), jnp.concatenate([im, re], -1)], 1)
    users, paths = stacked.shape[:2]
    return jnp.matmul(
        left.reshape(users, -1, paths), stacked.reshape(users, paths, -1), precision="highest"
    ).reshape(*left.shape[:-1], *stacked.shape[2:])


def _into_columns(layout: Layout, receiver: Receiver, part: jax.Array) -> jax.Array:
    """Evenly spaced columns are sliced out, which is several times faster than gathering them."""
    gaps = np.unique(np.diff(layout.receivers.columns))
    if len(gaps) != 1 or gaps[0] < 1:
        return take(part, receiver.columns, -1)
    span = (len(receiver.columns) - 1) * int(gaps[0]) + 1
    run = jax.lax.dynamic_slice_in_dim(part, receiver.columns[0], span, part.ndim - 1)
    return jax.lax.slice_in_dim(run, 0, span, int(gaps[0]), part.ndim - 1)


def _in_steps(
    layout: Layout, receiver: Receiver, lag: int, coupling: Coupling
) -> Float[Array, "steps 2 sent kept"]:
    sources = receiver.sources[lag]
    weights = take(take(coupling.weights, sources.users), jnp.roll(receiver.steps, -lag), 1)
    sums = _weighted_sum(
        weights, _into_columns(layout, receiver, take(coupling.parts[lag], sources.users))
    )
    blocks = take(sums.reshape(-1, len(receiver.columns)), sources.pick)
    if layout.keeps_rectangle:
        return blocks
    return jax.vmap(take, (0, 0, None))(blocks, jnp.roll(receiver.pick, -lag, 0), 2)


def _at_once(
    layout: Layout, receiver: Receiver, coupling: Coupling
) -> Float[Array, "1 2 sent kept"]:
    part = _into_columns(layout, receiver, coupling.parts[0])
    sums = _weighted_sum(take(coupling.weights, receiver.rows, 2), part)
    kept = len(receiver.rows) * len(receiver.columns)
    if layout.shape.by_sender:
        blocks = sums.transpose(1, 0, 2, 4, 3, 5).reshape(1, 2, -1, kept)
    else:
        blocks = take(sums.swapaxes(3, 4).reshape(-1, kept), receiver.sources[0].pick)
    return blocks if layout.keeps_rectangle else take(blocks, receiver.pick[0], 3)


def from_one_sender(
    receiver: Receiver, coupling: Coupling, sender: jax.Array
) -> tuple[Receiver, Coupling]:
    """What ``channel_blocks`` needs for this sender's share of a layout that splits by sender."""

    def share(values: Any, axis: int = 0) -> Any:
        size = values.shape[axis] // len(coupling.weights)
        return jax.lax.dynamic_slice_in_dim(values, sender * size, size, axis)

    current = receiver.sources.current
    current = current._replace(cells=share(current.cells, 1), senders=share(current.senders, 1))
    return receiver._replace(sources=receiver.sources._replace(current=current)), jax.tree.map(
        share, coupling
    )


def channel_blocks(
    layout: Layout,
    receiver: Receiver,
    coupling: Coupling,
    amplitude: Float[Array, " cells"],
    kept: Float[Array, " cells"],
) -> ChannelBlocks:
    """``amplitude`` and ``kept`` run over the flat map, with a zero at the end for padding.

    The kept cells of all antennas make one block, in which the antenna runs slowest.
    """

    def at_antenna(gain: jax.Array) -> ChannelBlocks:
        weights = coupling.weights * jnp.expand_dims(
            gain, tuple(range(1, coupling.weights.ndim - 1))
        )
        return _one_antenna(layout, receiver, coupling._replace(weights=weights), amplitude, kept)

    if coupling.gain.shape[-1] == 1:
        return at_antenna(coupling.gain[..., 0])
    blocks, senders = jax.vmap(at_antenna, 2, ChannelBlocks(4, None))(coupling.gain)  # type: ignore[arg-type]
    return ChannelBlocks(blocks.reshape(*blocks.shape[:4], -1), senders)


def _one_antenna(
    layout: Layout, receiver: Receiver, coupling: Coupling, amplitude: jax.Array, kept: jax.Array
) -> ChannelBlocks:
    lags = range(len(coupling.parts))
    if layout.shape.order == "dense":
        received = [_at_once(layout, receiver, coupling)]
    else:
        received = [_in_steps(layout, receiver, lag, coupling) for lag in lags]
    for lag in lags:
        sent, keeps = take(amplitude, receiver.sources[lag].cells), take(kept, receiver.cells)
        received[lag] *= sent[:, None, :, None] * jnp.roll(keeps, -lag, 0)[:, None, None, :]
    if len(received) == 2 and coupling.weights.shape[1] == 1:
        received = [received[0] + received[1]]  # a frame of one slot spills into itself
    senders = [sources.senders for sources in receiver.sources[: len(received)]]
    return ChannelBlocks(jnp.stack(received, 3), jnp.stack(senders, 2))
