"""Every user's power and the spectrum of them all, frame by frame."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Integer

from otfsjax._base.types import AnyArray
from otfsjax._channel.model import FRAMES, DrawIndex, key_of
from otfsjax._engine.checkpoints import fingerprint
from otfsjax._engine.loop import Measure
from otfsjax._engine.runner import Batch, Runner
from otfsjax._engine.tally import TERMS, Samples
from otfsjax._linalg.precision import in_precision
from otfsjax._linalg.products import abs2, product
from otfsjax._linalg.strategy import each
from otfsjax._peaks.amplifier.curves import Amplifier, UserAmplifier
from otfsjax._peaks.amplifier.search import OperatingPoint, operating_point
from otfsjax._peaks.levels import power_beyond, shares_above
from otfsjax._peaks.resolution import OVERSAMPLING
from otfsjax._peaks.sender import Sender
from otfsjax._peaks.spectrum import energy_by_band, energy_by_bin
from otfsjax._tasks.papr.floor import papr_floor
from otfsjax._tasks.papr.job import PaprJob
from otfsjax._transmitter.qam import built_in_constellation, draw_labels
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.time_signal import Signals
from otfsjax._uplink.waveform import random_phases


class OneFrame(NamedTuple):
    mean_power: Float[Array, " users"]
    shares_above: Float[Array, "users counted"]
    beyond: Float[Array, " users"]  # the power in excess of the last counted level
    energy: Float[Array, " bins"]  # of all users
    distortion: Float[Array, " bins"] | None  # the part of that which their amplifiers add


class Amplified(NamedTuple):
    amplifier: Amplifier
    amplitude: Float[AnyArray, " users"]  # of each one's linear part


def one_frame(
    modulation: str,
    M: int,
    stretch: float,
    index: DrawIndex,
    shared: tuple[Integer[AnyArray, ""], AirInterface, Amplified | None],
) -> OneFrame:
    seed, air, amplified = shared
    Q, d = air.frame.order.shape
    dtype = air.frame.pilots.dtype
    for_bits, for_phases = jax.random.split(key_of(seed, FRAMES, index))
    constellation = built_in_constellation(modulation)
    data = constellation._modulate(draw_labels(for_bits, constellation.bits, (Q, d)))
    signals = air.to_time(air.frame.fill(data), OVERSAMPLING)
    power = abs2(signals)
    peaks = power.mean(1), each(shares_above, power), each(power_beyond, power)
    # Users share no oscillator, so their pilots add in power as their data do.
    weights = random_phases(for_phases, (Q,), dtype)

    def spectrum(signals: Signals) -> Float[Array, " bins"]:
        return energy_by_bin(product("q,qt->t", weights, signals), M, stretch)

    if amplified is None:
        return OneFrame(*peaks, spectrum(signals), None)
    sent = each(lambda user: amplified.amplifier.send(user, signals[user]), jnp.arange(Q))
    amplitude = amplified.amplitude[:, None]
    return OneFrame(*peaks, spectrum(sent * amplitude), spectrum((sent - signals) * amplitude))


class PeakPower(Measure):
    arms = 1

    def __init__(self, job: PaprJob) -> None:
        self.job = job
        self.title = job.scheme._title
        self.identity = fingerprint(job.settings())
        self.demand = papr_floor(job.scheme, job.grid, job.sampling, job.machine)
        self._sender = Sender.of(job.scheme, job.grid, job.pilots, job.modulation)
        self.point: OperatingPoint | None = None
        if job.amplification:
            self.point = operating_point(self._sender, job.amplification, job.machine)

    def prepare(self, runner: Runner) -> None:
        job, point, amplified = self.job, self.point, None
        if point:
            amplifier = point.drive(job.curve, np.zeros(job.scheme.Q))
            amplified = Amplified(amplifier, 10 ** ((point.linear_db - point.linear_db.max()) / 20))
        senders = in_precision((self._sender.build_air(), amplified), job.machine.precision)
        self._shared = runner.share((np.array(job.sampling.seed, np.int64), *senders))

    def sample(self, batch: Batch, arms: list[int]) -> dict[int, Samples]:
        stretch = self.job.scheme._stretch
        static = self.job.modulation, self.job.grid.M, stretch
        found = batch.map(one_frame, static, batch.indices, self._shared)
        mean_power, above, beyond, energy = (np.asarray(field, float) for field in found[:-1])
        bands = energy_by_band(energy, stretch)
        series = {
            TERMS: mean_power[:, None],
            "ccdf": above,
            "frame_ccdf": above > 0,
            "beyond": beyond,
            "energy": energy,
            "bands": bands,
            "bands_with_own": bands + bands[:, :1],  # whose spread gives the covariances
        }
        if found.distortion is not None:
            series["distortion"] = np.asarray(found.distortion, float)
        return {0: series}

    def not_finite(self, series: str) -> Exception:
        if self.point and isinstance(self.job.curve, UserAmplifier):
            return self.job.curve.fault()
        return super().not_finite(series)
