"""Gram matrices of a link, as block bands.

A band is (steps, window, block, block), and ``band[s, j]`` is the block j steps below the
diagonal in block column s.
"""

import jax
import jax.numpy as jnp
import numpy as np

from otfsjax._rates.layout import Chain
from otfsjax._rates.linalg import adjoint, packed_gram, unpacked
from otfsjax._rates.links import Link


def step_order(chain: Chain, steps: int) -> np.ndarray:
    """The steps in the order of the band. 0, L-1, 1, L-2, ... keeps a cycle's neighbours close."""
    index = np.arange(steps)
    return np.where(index % 2, steps - 1 - index // 2, index // 2) if chain == "cyclic" else index


def gram_band(
    link: Link, linked: jax.Array | np.ndarray, chain: Chain, chosen: jax.Array | None
) -> jax.Array:
    """The band of H H^H. ``chosen``, shaped like ``link.senders``, selects among H's columns."""
    steps, _, sent, sides, block = link.blocks.shape
    if chosen is not None:
        chosen = jnp.repeat(chosen.mT, block, 1)
    pair = unpacked(packed_gram(link.blocks.reshape(steps, 2, sent, sides * block), chosen))
    diagonal = pair[:, :block, :block]
    if sides == 2:
        diagonal += jnp.roll(pair[:, block:, block:], 1, 0)
    if chain == "separate":
        return diagonal[:, None]
    # edge[s] is the block (s, s - 1): both steps hear what was sent in step s - 1.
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


def lower_triangle(band: jax.Array) -> jax.Array:
    """A full matrix whose blocks on and below the diagonal are the band's."""
    steps, window, block, _ = band.shape
    if steps == 1:
        return band[0, 0]
    below = np.arange(steps)[:, None] - np.arange(steps)
    blocks = band[np.arange(steps)[None, :], np.clip(below, 0, window - 1)]
    blocks = jnp.where(((below >= 0) & (below < window))[..., None, None], blocks, 0)
    return blocks.swapaxes(1, 2).reshape(steps * block, steps * block)
