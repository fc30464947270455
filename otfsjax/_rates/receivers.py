"""What each receiver makes of a link, in nats per frame."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from otfsjax._rates import elimination
from otfsjax._rates.bands import gram_band, step_order
from otfsjax._rates.factors import block_cholesky, tridiagonal_log_determinants
from otfsjax._rates.layout import Ear, Layout
from otfsjax._rates.linalg import each, log_pivots, packed_gram, product, squared, take, unpacked
from otfsjax._rates.links import Link
from otfsjax._rates.methods import Solver, cheapest_method


class Reception(NamedTuple):
    layout: Layout
    solver: Solver
    ear: Ear
    link: Link
    rho: jax.Array  # the SNRs, not in dB

    def band(self, link: Link, chosen: jax.Array | None = None) -> jax.Array:
        return gram_band(link, self.ear.linked, self.layout.shape.chain, chosen)

    def log_determinants(self, bands: jax.Array) -> jax.Array:
        """log det(I + rho C) for each band C: (bands, SNRs)."""
        method = cheapest_method(self.layout.shape, len(self.rho), self.solver)
        if method == "elimination":
            return elimination.log_determinants(bands, self.rho)
        if method == "tridiagonal":
            return tridiagonal_log_determinants(bands, self.rho)

        def over_snrs(band: jax.Array) -> jax.Array:
            return each(lambda rho: block_cholesky(band, rho)[0], self.rho, self.solver.batched)

        return each(over_snrs, bands, self.solver.batched)

    def own(self) -> Link:
        """The user's own cells alone, in the order of the kept ones."""
        own, user = self.ear.own, self.ear.user
        senders = jax.vmap(take)(self.link.senders, own)
        count = (self.link.senders[..., 0] == user).sum(1)
        mine = (senders == user) & (jnp.arange(own.shape[1]) < count[:, None])[..., None]
        blocks = jax.vmap(take, (0, 0, None))(self.link.blocks, own, 1)
        return Link(jnp.where(mine[:, None, :, :, None], blocks, 0), senders)


def optimal(heard: Reception) -> jax.Array:
    others = heard.band(heard.link, heard.link.senders != heard.ear.user)
    with_own, without = heard.log_determinants(
        jnp.stack([others + heard.band(heard.own()), others])
    )
    return with_own - without


def optimal_by_sender(
    heard: Reception, link_from: Callable[[jax.Array], Link], Q: int
) -> tuple[jax.Array, jax.Array]:
    """``optimal`` and ``received_power`` of a dense link, whose shares each stay in cache."""

    def add(sums: jax.Array, sender: jax.Array) -> tuple[jax.Array, jax.Array]:
        share = packed_gram(link_from(sender).blocks[0, :, :, 0])
        counted = jnp.stack([True, sender != heard.ear.user])[:, None, None]
        return sums + jnp.where(counted, share, 0), jnp.diagonal(share).sum()

    size = heard.layout.shape.block
    sums, power = jax.lax.scan(add, jnp.zeros((2, size, size), heard.rho.dtype), jnp.arange(Q))
    with_own, without = heard.log_determinants(unpacked(sums)[:, None, None])
    return with_own - without, power


def lmmse(heard: Reception, symbols: jax.Array) -> jax.Array:
    """``symbols`` is (steps, block, d): each symbol's pattern over the user's cells."""
    shape = heard.layout.shape
    by_side = [
        product("sxi,sxd->sid", blocks, jnp.roll(symbols, side, 0))
        for side, blocks in enumerate(heard.own().by_step())
    ]
    signatures = jnp.stack(by_side).sum(0)[step_order(shape.chain, shape.steps)]
    band, energy = heard.band(heard.link), squared(signatures).sum((0, 1))

    def at_snr(rho: jax.Array) -> jax.Array:
        error = 1 - rho * block_cholesky(band, rho, signatures)[1]
        # No equaliser beats a matched filter free of interference, but rounding could.
        return -jnp.log(jnp.maximum(error, 1 / (1 + rho * energy))).sum()

    return each(at_snr, heard.rho, heard.solver.batched)


def one_tap(heard: Reception) -> jax.Array:
    signal = squared(jnp.diagonal(heard.own().by_step()[0], 0, 1, 2))
    total = sum(squared(part).sum(1) for part in heard.link.by_step())
    rho = heard.rho[:, None, None]
    return jnp.log1p(rho * signal[None] / (1 + rho * (total - signal)[None])).sum((1, 2))


def joint(heard: Reception, Q: int) -> jax.Array:
    """(Q, SNRs) from an ear on the whole grid. User q still faces the users after it."""
    link, batched = heard.link, heard.solver.batched
    if heard.layout.shape.order == "dense":
        # With the last user's cells first, one factor of I + H^H H holds every user's rate.
        matrix = unpacked(packed_gram(link.blocks[0, :, ::-1, 0].mT))
        identity = jnp.eye(len(matrix), dtype=matrix.dtype)
        logs = each(lambda rho: log_pivots(identity + rho * matrix), heard.rho, batched)
        belongs = link.senders[0, ::-1, 0] == np.arange(Q)[:, None]
        return product("qx,sx->qs", belongs.astype(logs.dtype), logs)

    def from_user(user: jax.Array) -> jax.Array:
        band = heard.band(link, link.senders >= user)
        return heard.log_determinants(band[None])[0]

    remaining = each(from_user, jnp.arange(Q), batched)
    return remaining - jnp.pad(remaining[1:], ((0, 1), (0, 0)))


def received_power(heard: Reception, Q: int) -> jax.Array:
    """(Q,): the energy that each user puts into the kept cells at 0 dB."""
    blocks, senders = heard.link
    squares = (blocks[:, 0] ** 2 + blocks[:, 1] ** 2).reshape(senders.size, -1)
    energy = product("xi,i->x", squares, jnp.ones_like(squares[0]))
    return product("x,xq->q", energy, (senders.reshape(-1, 1) == np.arange(Q)).astype(energy.dtype))
