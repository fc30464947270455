"""One frame at one SNR, for all users: what the methods of `Link` compute.

Symbols come and go in the scheme's order. The blocks work in the frame's, with the data first.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, Key, Shaped

from otfsjax._base.types import DType, Tree
from otfsjax._channel.paths import Paths
from otfsjax._channel.taps import DelayTaps, shift_origin
from otfsjax._linalg.products import row_of
from otfsjax._linalg.strategy import each
from otfsjax._link.bicm import Bicm
from otfsjax._link.rounds import Rounds
from otfsjax._link.transceiver import Transceiver, add_noise
from otfsjax._peaks.amplifier.distortion import (
    Distortion,
    Passband,
    energy_in_cells,
    measure_distortion,
)
from otfsjax._peaks.resolution import OVERSAMPLING
from otfsjax._receiver.estimators.base import ChannelEstimate, Rho
from otfsjax._receiver.models.base import Observation
from otfsjax._receiver.soft import Soft
from otfsjax._transmitter.constellation import floor_variance
from otfsjax._uplink.operators import ByAntenna
from otfsjax._uplink.time_signal import Signals
from otfsjax._uplink.waveform import ReceivedSymbols, Symbols, User

SnrDb = Float[Array, ""]
PerBit = Float[Array, "users bits"]


class Blocks(NamedTuple):
    bicm: Bicm
    transceiver: Transceiver
    rounds: Rounds | None

    @property
    def users(self) -> Array:
        return jnp.arange(len(self.bicm.is_data))

    @property
    def dtype(self) -> DType:
        return self.transceiver.air.frame.pilots.dtype

    @property
    def real(self) -> DType:
        return jnp.finfo(self.dtype).dtype

    def arrange(self, symbols: Shaped[Array, "users *antennas symbols"]) -> Array:
        """From the scheme's order to the frame's, as complex numbers."""
        return self.transceiver.air.frame.arrange(symbols.astype(self.dtype))

    def restore(self, symbols: Shaped[Array, "users *antennas symbols"]) -> Array:
        return self.transceiver.air.frame.restore(symbols)

    def rho(self, snr_db: SnrDb) -> Rho:
        return 10 ** (snr_db.astype(self.real) / 10)


def transmit(blocks: Blocks, bits: Shaped[Array, "users bits"]) -> Symbols:
    bicm, transceiver, _ = blocks
    messages = resize(bits.astype(jnp.uint8), bicm.room)
    labels = each(lambda user: bicm.encode(user, messages[user]), blocks.users)
    return blocks.restore(transceiver.transmit(bicm.map(labels)))


def channel(
    antennas: int,
    blocks: Blocks,
    symbols: Symbols,
    paths: Paths,
    snr_db: SnrDb,
    key: Key[Array, ""] | None,
) -> ReceivedSymbols:
    transceiver = blocks.transceiver
    for_noise, for_impairment = jax.random.split(jax.random.key(0) if key is None else key)
    signal = transceiver.propagate(blocks.arrange(symbols), paths, for_impairment)
    noise = 0.0 if key is None else transceiver.draw_noise(for_noise, antennas)
    return blocks.restore(add_noise(signal, noise, blocks.rho(snr_db)))


def advance(paths: Paths, seconds: Float[Array, ""]) -> Any:
    return shift_origin(paths, seconds[None, None], jnp.zeros((1, 1), seconds.dtype))


def know(blocks: Blocks, paths: Paths) -> ChannelEstimate:
    """The estimate of a receiver that is told its channel."""
    nothing = jnp.zeros_like(paths.delay[:, 0])
    return ChannelEstimate(DelayTaps.of_paths(paths), nothing, nothing > 0)


def estimate(blocks: Blocks, received: ReceivedSymbols, snr_db: SnrDb) -> ChannelEstimate:
    transceiver, received, rho = blocks.transceiver, blocks.arrange(received), blocks.rho(snr_db)

    def one_user(user: User) -> ChannelEstimate:
        found = transceiver.estimate(user, received[user], rho, transceiver.tune(user, rho))
        return found._replace(missed_power=spoil(found.is_faulty, found.missed_power + 0 * rho))

    return each(one_user, blocks.users)


def observe(
    blocks: Blocks, received: ReceivedSymbols, estimate: ChannelEstimate, snr_db: SnrDb
) -> Callable[[User], Observation]:
    """Each user's y and linear model."""
    transceiver, received, rho = blocks.transceiver, blocks.arrange(received), blocks.rho(snr_db)
    probes = transceiver.draw_probes(jax.random.key(0, impl="threefry2x32"))
    if transceiver.estimator is None:
        models = transceiver.model_channel(estimate.paths, probes)
        return lambda user: transceiver.observe_known(user, received[user], models(user), rho)
    return lambda user: transceiver.observe(
        user, received[user], row_of(estimate, user), rho, probes
    )


def observe_one(user: int, blocks: Blocks, *arguments: Any) -> tuple[ByAntenna, Any]:
    y, model, _ = observe(blocks, *arguments)(user)
    return y, blocks.transceiver.of_points(user, model)


def detect(
    data: int, blocks: Blocks, received: ReceivedSymbols, estimate: ChannelEstimate, snr_db: SnrDb
) -> Soft:
    (bicm, transceiver, _), observation_of = blocks, observe(blocks, received, estimate, snr_db)

    def one_user(user: User) -> Soft:
        detected = transceiver.detect(user, observation_of(user), bicm.constellation)
        return spoil(detected.is_faulty, detected.soft)

    soft = each(one_user, blocks.users).where(jnp.asarray(bicm.is_data))
    return jax.tree.map(partial(resize, length=data), soft)


def demap(blocks: Blocks, estimate: Symbols, variance: Float[Array, "..."]) -> PerBit:
    bicm, (_, d), (_, data) = blocks.bicm, blocks.bicm.is_data.shape, estimate.shape
    variance = floor_variance(jnp.broadcast_to(variance, estimate.shape).astype(blocks.real))
    estimate = estimate.astype(blocks.dtype)
    padded = Soft(resize(estimate, d), resize(variance, d)).where(jnp.asarray(bicm.is_data))
    llrs = each(lambda q: bicm.deinterleave(q, bicm.demap(q, row_of(padded, q))), blocks.users)
    return resize(llrs, data * bicm.constellation.bits)


def decode(bits: int, blocks: Blocks, llrs: Float[Array, "users *versions coded_bits"]) -> PerBit:
    bicm, (Q, d) = blocks.bicm, blocks.bicm.is_data.shape
    rows = llrs.astype(blocks.real).reshape(-1, llrs.shape[-1])
    llrs = resize(rows, d * bicm.constellation.bits).reshape(Q, -1)
    return resize(each(lambda user: bicm.decode(user, llrs[user]), blocks.users), bits)


def modulate(blocks: Blocks, symbols: Symbols) -> Complex[Array, "users N M"]:
    return blocks.transceiver.air.waveform.modulate(blocks.arrange(symbols))


def to_time(oversampling: int, blocks: Blocks, symbols: Symbols) -> Signals:
    return blocks.transceiver.air.to_time(blocks.arrange(symbols), oversampling)


def from_time(oversampling: int, blocks: Blocks, samples: Signals) -> ReceivedSymbols:
    waveform = blocks.transceiver.air.waveform
    return blocks.restore(waveform.from_time(samples.astype(blocks.dtype), oversampling))


def distortion(
    band: Passband,
    blocks: Blocks,
    data_cells: Bool[Array, "users symbols"],
    symbols: Symbols,
    samples: Signals,
) -> Distortion:
    air = blocks.transceiver.air
    clean, sent = air.to_time(blocks.arrange(symbols), OVERSAMPLING), samples.astype(blocks.dtype)

    def one_user(user: User) -> Distortion:
        own = air.waveform, user, data_cells[user], clean[user][None]
        return measure_distortion(band, *own, sent[user][None], energy_in_cells(*own))

    return each(one_user, blocks.users)


def resize(rows: Shaped[Array, "users _"], length: int) -> Shaped[Array, "users length"]:
    """Cut each row to this length, or fill it up with zeros."""
    return jnp.pad(rows[:, :length], ((0, 0), (0, max(length - rows.shape[1], 0))))


def spoil(is_faulty: Bool[Array, ""] | bool, values: Tree) -> Tree:
    """A traced function cannot raise an error, so NaN marks what a user's function got wrong."""
    return jax.tree.map(lambda array: jnp.where(is_faulty, jnp.nan, array), values)
