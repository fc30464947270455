"""Each receiver's rate in nats a frame, with S the user's own covariance and K the others'.

optimal   log det(I + rho (S + K)) - log det(I + rho K)
lmmse     -sum over symbols of log(1 - rho h^H (I + rho (S + K))^-1 h)
one_tap   sum over cells of log(1 + rho |H_ii|^2 / (1 + rho ((S + K)_ii - |H_ii|^2)))
joint     as optimal, on the whole grid, with K from the users not yet decoded
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from otfsjax._linalg import elimination, tridiagonal
from otfsjax._linalg.band_cholesky import block_cholesky, log_determinant
from otfsjax._linalg.dense import each, log_pivots, packed_gram, product, squared, take, unpacked
from otfsjax._linalg.determinants import Solver, cheapest_method
from otfsjax._uplink.bands.blocks import ChannelBlocks
from otfsjax._uplink.bands.layout import Receiver, Shape
from otfsjax._uplink.bands.reception import Band, gram_band, step_order


class Reception(NamedTuple):
    shape: Shape  # with every antenna's cells
    solver: Solver
    receiver: Receiver
    channel: ChannelBlocks
    rho: Float[Array, " snrs"]  # not in dB

    def band(
        self, channel: ChannelBlocks, chosen: Bool[Array, "steps sent lags"] | None = None
    ) -> Band:
        return gram_band(channel, jnp.asarray(self.receiver.linked), self.shape.chain, chosen)

    def own(self) -> ChannelBlocks:
        """The user's own cells alone, in the order of the kept ones."""
        own, user = self.receiver.own, self.receiver.user
        senders = jax.vmap(take)(self.channel.senders, own)
        count = (self.channel.senders[..., 0] == user).sum(1)
        mine = (senders == user) & (jnp.arange(own.shape[1]) < count[:, None])[..., None]
        blocks = jax.vmap(take, (0, 0, None))(self.channel.blocks, own, 1)
        return ChannelBlocks(jnp.where(mine[:, None, :, :, None], blocks, 0), senders)


def log_determinants(
    shape: Shape,
    solver: Solver,
    bands: Complex[Array, "matrices steps window block block"],
    rho: Float[Array, " snrs"],
) -> Float[Array, "matrices snrs"]:
    """log det(I + rho C) for each band C."""
    method = cheapest_method(shape, len(rho), solver)
    if method == "elimination":
        # At one SNR the looped form runs as fast, and compiles sooner.
        unrolled = solver.barriers and len(rho) > 1
        return elimination.log_determinants(bands, rho, solver._replace(barriers=unrolled))
    if method in ("tridiagonal", "reflections"):
        return tridiagonal.log_determinants(bands, rho, solver, method == "reflections")

    def over_snrs(band: jax.Array) -> jax.Array:
        if not solver.differentiable and shape.chain != "separate":
            return each(lambda one: log_determinant(band, one), rho, solver.batched)
        return each(lambda one: block_cholesky(band, one)[0], rho, solver.batched)

    return each(over_snrs, bands, solver.batched)


def covariances(reception: Reception) -> Complex[Array, "2 steps window block block"]:
    """S + K and K."""
    others = reception.band(reception.channel, reception.channel.senders != reception.receiver.user)
    return jnp.stack([others + reception.band(reception.own()), others])


def covariances_by_sender(
    reception: Reception, channel_from: Callable[[jax.Array], ChannelBlocks], Q: int
) -> tuple[Complex[Array, "2 1 1 block block"], Float[Array, " users"]]:
    """``covariances`` and ``received_power`` of a dense step, whose shares each stay in cache."""

    def add(sums: jax.Array, sender: jax.Array) -> tuple[jax.Array, jax.Array]:
        share = packed_gram(channel_from(sender).blocks[0, :, :, 0])
        counted = jnp.stack([True, sender != reception.receiver.user])[:, None, None]
        return sums + jnp.where(counted, share, 0), jnp.diagonal(share).sum()

    size = reception.shape.block
    sums, power = jax.lax.scan(add, jnp.zeros((2, size, size), reception.rho.dtype), jnp.arange(Q))
    return unpacked(sums)[:, None, None], power


def optimal(
    shape: Shape,
    solver: Solver,
    pairs: Complex[Array, "*users 2 steps window block block"],
    rho: Float[Array, " snrs"],
) -> Float[Array, "*users snrs"]:
    logs = log_determinants(shape, solver, pairs.reshape(-1, *pairs.shape[-4:]), rho)
    return (logs[::2] - logs[1::2]).reshape(*pairs.shape[:-5], -1)


def signatures(
    reception: Reception, symbols: Complex[Array, "steps own symbols"]
) -> Complex[Array, "steps block symbols"]:
    """How symbols with these patterns over the user's cells arrive, in the order of the band."""
    by_lag = [
        product("sxi,sxd->sid", blocks, jnp.roll(symbols, lag, 0))
        for lag, blocks in enumerate(reception.own().by_step())
    ]
    return jnp.stack(by_lag).sum(0)[step_order(reception.shape.chain, reception.shape.steps)]


def lmmse(
    reception: Reception, symbols: Complex[Array, "steps own symbols"]
) -> Float[Array, " snrs"]:
    arrived = signatures(reception, symbols)
    band, energy = reception.band(reception.channel), squared(arrived).sum((0, 1))

    def at_snr(rho: jax.Array) -> jax.Array:
        error = 1 - rho * block_cholesky(band, rho, arrived)[1]
        # No equaliser beats a matched filter free of interference, but rounding could.
        return -jnp.log(jnp.maximum(error, 1 / (1 + rho * energy))).sum()

    return each(at_snr, reception.rho, reception.solver.batched)


def one_tap_nats(
    taps: Complex[Array, "cells antennas"],
    covariance: Complex[Array, "cells antennas antennas"],
    rho: Float[Array, " snrs"],
) -> Float[Array, " snrs"]:
    """Each cell's antennas are combined by MMSE, against all but the cell's own ``taps``."""
    rest = covariance - taps[:, :, None] * taps[:, None].conj()
    if taps.shape[1] == 1:
        snr = rho[:, None]
        return jnp.log1p(snr * squared(taps).T / (1 + snr * rest[..., 0].real.T)).sum(1)
    pair = jnp.stack([covariance, rest])[:, :, None]
    with_own, without = elimination.log_determinants(pair, rho, Solver())
    return with_own - without


def cell_statistics(
    reception: Reception, antennas: int
) -> tuple[Complex[Array, "cells antennas"], Complex[Array, "cells antennas antennas"]]:
    """Each kept cell's own taps, and the covariance over the antennas of all that it receives."""
    own, *_ = reception.own().by_step()
    parts = [part.reshape(*part.shape[:2], antennas, -1) for part in reception.channel.by_step()]
    covariance = sum((p[:, :, :, None] * p[:, :, None].conj()).sum(1) for p in parts)
    taps = jnp.diagonal(own.reshape(*own.shape[:2], antennas, -1), 0, 1, 3).mT
    return taps.reshape(-1, antennas), jnp.moveaxis(covariance, 3, 1).reshape(
        -1, antennas, antennas
    )


def one_tap(reception: Reception, antennas: int) -> Float[Array, " snrs"]:
    return one_tap_nats(*cell_statistics(reception, antennas), reception.rho)


def joint(reception: Reception, Q: int) -> Float[Array, "users snrs"]:
    """From a receiver on the whole grid. User q still faces the users after it."""
    channel, batched = reception.channel, reception.solver.batched
    if reception.shape.order == "dense":
        # With the last user's cells first, one factor of I + H^H H holds every user's rate.
        matrix = unpacked(packed_gram(channel.blocks[0, :, ::-1, 0].mT))
        identity = jnp.eye(len(matrix), dtype=matrix.dtype)
        logs = each(lambda rho: log_pivots(identity + rho * matrix), reception.rho, batched)
        belongs = channel.senders[0, ::-1, 0] == np.arange(Q)[:, None]
        return product("qx,sx->qs", belongs.astype(logs.dtype), logs)

    def from_user(user: jax.Array) -> jax.Array:
        band = reception.band(channel, channel.senders >= user)
        return log_determinants(reception.shape, reception.solver, band[None], reception.rho)[0]

    remaining = each(from_user, jnp.arange(Q), batched)
    return remaining - jnp.pad(remaining[1:], ((0, 1), (0, 0)))


def received_power(reception: Reception, Q: int) -> Float[Array, " users"]:
    """The energy that each user puts into the kept cells at 0 dB."""
    blocks, senders = reception.channel
    squares = (blocks[:, 0] ** 2 + blocks[:, 1] ** 2).reshape(senders.size, -1)
    energy = product("xi,i->x", squares, jnp.ones_like(squares[0]))
    return product("x,xq->q", energy, (senders.reshape(-1, 1) == np.arange(Q)).astype(energy.dtype))
