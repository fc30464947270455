"""The rates of a scheme with a map, from bands. ``receivers.py`` has the formulas.

A log-determinant does not change when a user's symbols are rotated. So this route works on the
cells of the map, where the channel is sparse.
"""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, Integer

from otfsjax._channel.taps import AnyPaths
from otfsjax._efficiency.receivers import Nats, one_tap_nats, optimal_nats, successive_nats
from otfsjax._linalg.band_cholesky import inverse_forms
from otfsjax._linalg.determinants import log_determinants, wants_many_matrices
from otfsjax._linalg.parts import packed_gram, unpack
from otfsjax._linalg.precision import in_precision
from otfsjax._linalg.products import abs2, product, row_of
from otfsjax._linalg.strategy import each
from otfsjax._transmitter.loading import Loading
from otfsjax._uplink.bands.channel import BandedChannel, patterns_over_cells
from otfsjax._uplink.bands.layout import ReceiverTables, layout_of
from otfsjax._uplink.bands.reception import Reception
from otfsjax._uplink.uplink import Uplink
from otfsjax._uplink.waveform import Rho, User

Pair = Complex[Array, "2 steps window block block"]  # of all users' signals, and of the others'
PackedPair = Float[Array, "2 block block"]
PerSender = Float[Array, " senders"]


def _per_cell(channel: BandedChannel, tables: ReceiverTables, energy: PerSender) -> PerSender:
    return energy / (channel.kept[tables.cells].sum() * channel.antennas)


def _power(channel: BandedChannel, reception: Reception) -> PerSender:
    return _per_cell(channel, reception.tables, reception.energy_by_sender(channel.Q))


def _pair_at_once(channel: BandedChannel, tables: ReceiverTables) -> tuple[Pair, PerSender]:
    reception = channel.reception(tables)
    others = reception.band(reception.blocks.owners != tables.user)
    return jnp.stack([others + reception.desired().band(), others]), _power(channel, reception)


def _pair_by_sender(channel: BandedChannel, tables: ReceiverTables) -> tuple[Pair, PerSender]:
    """The bands S + K and K of a dense step, summed a sender at a time to stay in the cache."""

    def add(sums: PackedPair, sender: Integer[Array, ""]) -> tuple[PackedPair, Float[Array, ""]]:
        share = packed_gram(channel.from_one_sender(tables, sender).of_dense_step())
        is_in_each_sum = jnp.stack([True, sender != tables.user])[:, None, None]
        return sums + jnp.where(is_in_each_sum, share[None], 0), jnp.diagonal(share).sum()

    size = channel.layout.chain.block * channel.antennas
    start = jnp.zeros((2, size, size), channel.kept.dtype)
    sums, energy = lax.scan(add, start, jnp.arange(channel.Q))
    return unpack(sums)[:, None, None], _per_cell(channel, tables, energy)


def _optimal(uplink: Uplink, channel: BandedChannel, rho: Rho) -> Nats:
    chain = channel.layout.chain
    pair_of = partial(_pair_by_sender if chain.by_sender else _pair_at_once, channel)
    if wants_many_matrices(chain.band_shape(channel.antennas), len(rho)):
        # The determinants then wait for the bands of all receivers.
        pairs, power = each(pair_of, channel.layout.receivers)
        return Nats(optimal_nats(pairs, rho), power)

    def one_receiver(tables: ReceiverTables) -> Nats:
        pair, power = pair_of(tables)
        return Nats(optimal_nats(pair, rho), power)

    return each(one_receiver, channel.layout.receivers)


def _lmmse_nats(
    reception: Reception, patterns: Complex[Array, "steps own symbols"], rho: Rho
) -> Float[Array, " snrs"]:
    band = reception.band()
    signatures = reception.signatures(patterns)
    energy = abs2(signatures).sum((0, 1))

    def at_snr(snr: Float[Array, ""]) -> Float[Array, ""]:
        error = 1 - snr * inverse_forms(band, snr, signatures)
        # No equaliser beats a matched filter free of interference, but rounding could.
        return -jnp.log(jnp.maximum(error, 1 / (1 + snr * energy))).sum()

    return each(at_snr, rho)


def _lmmse(uplink: Uplink, channel: BandedChannel, rho: Rho) -> Nats:
    def one_receiver(user: tuple[ReceiverTables, Complex[Array, "steps own symbols"]]) -> Nats:
        tables, patterns = user
        reception = channel.reception(tables)
        return Nats(_lmmse_nats(reception, patterns, rho), _power(channel, reception))

    patterns = in_precision(patterns_over_cells(uplink), rho.dtype)
    return each(one_receiver, (channel.layout.receivers, patterns))


def _one_tap(uplink: Uplink, channel: BandedChannel, rho: Rho) -> Nats:
    def one_receiver(tables: ReceiverTables) -> Nats:
        reception = channel.reception(tables)
        return Nats(one_tap_nats(reception.cell_statistics(), rho), _power(channel, reception))

    return each(one_receiver, channel.layout.receivers)


def _joint_nats(reception: Reception, Q: int, rho: Rho) -> Float[Array, "users snrs"]:
    """Successive decoding on the whole grid, where user q still faces the users after it."""
    owners = reception.blocks.owners
    if reception.chain.order == "dense":
        # With the last user's cells first, one factor of I + H^H H holds every user's rate.
        last_first = jnp.flip(reception.blocks.of_dense_step(), 1)
        by_cell = successive_nats(unpack(packed_gram(last_first.mT)), rho)
        belongs = jnp.flip(owners.ravel())[None] == np.arange(Q)[:, None]
        return product("qx,sx->qs", belongs.astype(by_cell.dtype), by_cell)

    def from_here_on(user: User) -> Float[Array, " snrs"]:
        return log_determinants(reception.band(owners >= user)[None], rho)[0]

    remaining = each(from_here_on, jnp.arange(Q))
    return remaining - jnp.pad(remaining[1:], ((0, 1), (0, 0)))


def _joint(uplink: Uplink, channel: BandedChannel, rho: Rho) -> Nats:
    power = each(
        lambda tables: _power(channel, channel.reception(tables)), channel.layout.receivers
    )
    whole_grid = layout_of(uplink, whole_grid=True)
    keeping_all = channel._replace(layout=whole_grid, kept=jnp.ones_like(channel.kept))
    reception = keeping_all.reception(row_of(whole_grid.receivers, 0))
    return Nats(_joint_nats(reception, channel.Q, rho), power)


_RECEIVERS = {"optimal": _optimal, "lmmse": _lmmse, "one_tap": _one_tap, "joint": _joint}


def nats_on_bands(
    uplink: Uplink, receiver: str, paths: AnyPaths, loading: Loading, rho: Rho
) -> Nats:
    return _RECEIVERS[receiver](uplink, BandedChannel.of(uplink, paths, loading), rho)
