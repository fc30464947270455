"""What each receiver makes of a link, in nats per frame."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from otfsjax._rates import elimination
from otfsjax._rates.bands import gram_band, step_order
from otfsjax._rates.factors import block_cholesky, tridiagonal_log_determinants
from otfsjax._rates.layout import Ear, Layout
from otfsjax._rates.linalg import each, gram, log_pivots, product, squared
from otfsjax._rates.links import Link
from otfsjax._rates.methods import Solver, cheapest_method


class Reception(NamedTuple):
    layout: Layout
    solver: Solver
    ear: Ear
    link: Link
    rho: jax.Array  # the SNRs, not in dB

    def band(self, link: Link) -> jax.Array:
        return gram_band(link, self.ear.linked, self.layout.shape.chain)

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

    def only(self, now: jax.Array, late: jax.Array) -> Link:
        """The link with just the sent cells that these masks select."""
        return Link(
            jnp.where(now[..., None], self.link.now, 0),
            None if self.link.late is None else jnp.where(late[..., None], self.link.late, 0),
        )

    def own(self) -> Link:
        """The user's own cells alone, in the order of the kept ones."""

        def select(blocks: jax.Array, where: jax.Array, real: jax.Array) -> jax.Array:
            return jnp.where(real[..., None], jax.vmap(lambda b, w: b[w])(blocks, where), 0)

        own = jnp.asarray(self.ear.own)
        real = jnp.arange(own.shape[1])[None] < (self.ear.now.senders == self.ear.user).sum(1)[:, None]
        now = select(self.link.now, own, real)
        if self.link.late is None or self.layout.shape.chain == "separate":
            return Link(now, None)
        real_before = jnp.roll(real, 1, 0) & self.ear.linked[:, None]
        return Link(now, select(self.link.late, jnp.roll(own, 1, 0), real_before))


def optimal(heard: Reception) -> jax.Array:
    ear = heard.ear
    others = heard.band(heard.only(ear.now.senders != ear.user, ear.late.senders != ear.user))
    with_own, without = heard.log_determinants(jnp.stack([others + heard.band(heard.own()), others]))
    return with_own - without


def lmmse(heard: Reception, symbols: jax.Array) -> jax.Array:
    """``symbols`` is (steps, block, d): each symbol's pattern over the user's cells."""
    own, shape = heard.own(), heard.layout.shape
    signatures = product("sxi,sxd->sid", own.now, symbols)
    if own.late is not None:
        signatures += product("sxi,sxd->sid", own.late, jnp.roll(symbols, 1, 0))
    signatures = signatures[step_order(shape.chain, shape.steps)]
    band, energy = heard.band(heard.link), squared(signatures).sum((0, 1))

    def at_snr(rho: jax.Array) -> jax.Array:
        error = 1 - rho * block_cholesky(band, rho, signatures)[1]
        # No equaliser beats a matched filter free of interference, but rounding could.
        return -jnp.log(jnp.maximum(error, 1 / (1 + rho * energy))).sum()

    return each(at_snr, heard.rho, heard.solver.batched)


def one_tap(heard: Reception) -> jax.Array:
    signal = squared(jnp.diagonal(heard.own().now, 0, 1, 2))
    total = sum(squared(part).sum(1) for part in heard.link if part is not None)
    rho = heard.rho[:, None, None]
    return jnp.log1p(rho * signal[None] / (1 + rho * (total - signal)[None])).sum((1, 2))


def joint(heard: Reception, Q: int) -> jax.Array:
    """(Q, SNRs) from an ear on the whole grid. User q still faces the users after it."""
    ear, batched = heard.ear, heard.solver.batched
    if heard.layout.shape.order == "dense":
        # With the last user's cells first, one factor of I + H^H H holds every user's rate.
        matrix = gram(heard.link.now[0, ::-1].T)
        identity = jnp.eye(len(matrix), dtype=matrix.dtype)
        logs = each(lambda rho: log_pivots(identity + rho * matrix), heard.rho, batched)
        belongs = ear.now.senders[0, None, ::-1] == np.arange(Q)[:, None]
        return product("qx,sx->qs", belongs.astype(logs.dtype), logs)

    def from_user(user: jax.Array) -> jax.Array:
        band = heard.band(heard.only(ear.now.senders >= user, ear.late.senders >= user))
        return heard.log_determinants(band[None])[0]

    remaining = each(from_user, jnp.arange(Q), batched)
    return remaining - jnp.pad(remaining[1:], ((0, 1), (0, 0)))


def received_power(heard: Reception, Q: int) -> jax.Array:
    """(Q,): the energy that each user puts into the kept cells at 0 dB."""
    total = jnp.zeros(Q, heard.rho.dtype)
    for part, sources in zip(heard.link, (heard.ear.now, heard.ear.late), strict=True):
        if part is not None:
            sent_by = sources.senders[..., None] == np.arange(Q)[None, None]
            total += product("sx,sxq->q", squared(part).sum(-1), sent_by.astype(total.dtype))
    return total
