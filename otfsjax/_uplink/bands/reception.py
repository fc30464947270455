"""The covariance C = H H^H of what one receiver keeps, as a block band.

``band[s, j]`` is the block j steps below the diagonal in block column s. With A and B the blocks
of the current and previous slot, C[s, s] = A_s A_s^H + B_s B_s^H and C[s, s-1] = B_s A_(s-1)^H.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex

from otfsjax._linalg.dense import adjoint, packed_gram, unpacked
from otfsjax._uplink.bands.blocks import ChannelBlocks
from otfsjax._uplink.bands.layout import Chain

Band = Complex[Array, "steps window block block"]


def step_order(chain: Chain, steps: int) -> np.ndarray:
    """The steps in the order of the band. 0, L-1, 1, L-2, ... keeps a cycle's neighbours close."""
    index = np.arange(steps)
    return np.where(index % 2, steps - 1 - index // 2, index // 2) if chain == "cyclic" else index


def gram_band(
    channel: ChannelBlocks,
    linked: Bool[Array, " steps"],
    chain: Chain,
    chosen: Bool[Array, "steps sent lags"] | None,
) -> Band:
    """The band of H H^H. ``chosen``, shaped like ``channel.senders``, selects among H's columns."""
    steps, _, sent, lags, block = channel.blocks.shape
    if chain == "separate":  # no two steps share a sent cell, so the lags do not mix
        packed = jnp.zeros((), channel.blocks.dtype)
        for lag in range(lags):
            mask = None if chosen is None else chosen[:, None, :, lag].repeat(block, 1)
            packed += jnp.roll(packed_gram(channel.blocks[:, :, :, lag], mask), lag, 0)
        return unpacked(packed)[:, None]
    if chosen is not None:
        chosen = jnp.repeat(chosen.mT, block, 1)
    pair = unpacked(packed_gram(channel.blocks.reshape(steps, 2, sent, lags * block), chosen))
    diagonal = pair[:, :block, :block] + jnp.roll(pair[:, block:, block:], 1, 0)
    # edge[s] is the block (s, s - 1): both steps receive what was sent in step s - 1.
    edge = jnp.where(linked[:, None, None], jnp.roll(pair[:, block:, :block], 1, 0), 0)
    if chain == "open":
        return jnp.stack([diagonal, jnp.roll(edge, -1, 0)], 1)
    order = step_order(chain, steps)
    blocks = [diagonal[order]]
    for below in (1, 2):
        other, inside = np.roll(order, -below), np.arange(steps) + below < steps
        after = (inside & (other == (order + 1) % steps))[:, None, None]
        before = (inside & (order == (other + 1) % steps))[:, None, None]
        blocks.append(jnp.where(after, edge[other], 0) + jnp.where(before, adjoint(edge[order]), 0))
    return jnp.stack(blocks, 1)


def lower_triangle(band: Band) -> Complex[Array, "size size"]:
    """A full matrix whose blocks on and below the diagonal are the band's."""
    steps, window, block, _ = band.shape
    if steps == 1:
        return band[0, 0]
    below = np.arange(steps)[:, None] - np.arange(steps)
    blocks = band[np.arange(steps)[None, :], np.clip(below, 0, window - 1)]
    blocks = jnp.where(((below >= 0) & (below < window))[..., None, None], blocks, 0)
    return blocks.swapaxes(1, 2).reshape(steps * block, steps * block)
