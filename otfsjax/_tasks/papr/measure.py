"""Every user's power and the spectrum of them all, frame by frame."""

from typing import NamedTuple

import jax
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
from otfsjax._peaks.levels import power_beyond, shares_above
from otfsjax._peaks.resolution import OVERSAMPLING
from otfsjax._peaks.sender import senders_of
from otfsjax._peaks.spectrum import energy_by_band, energy_by_bin
from otfsjax._tasks.papr.floor import papr_floor
from otfsjax._tasks.papr.job import PaprJob
from otfsjax._transmitter.qam import built_in_constellation, draw_labels
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.waveform import random_phases


class OneFrame(NamedTuple):
    mean_power: Float[Array, " users"]
    shares_above: Float[Array, "users counted"]
    beyond: Float[Array, " users"]  # the power in excess of the last counted level
    energy: Float[Array, " bins"]  # of all users


def one_frame(
    modulation: str,
    M: int,
    stretch: float,
    index: DrawIndex,
    shared: tuple[Integer[AnyArray, ""], AirInterface],
) -> OneFrame:
    seed, air = shared
    Q, d = air.frame.order.shape
    dtype = air.frame.pilots.dtype
    for_bits, for_phases = jax.random.split(key_of(seed, FRAMES, index))
    constellation = built_in_constellation(modulation)
    data = constellation._modulate(draw_labels(for_bits, constellation.bits, (Q, d)))
    signals = air.to_time(air.frame.fill(data), OVERSAMPLING)
    power = abs2(signals)
    # Users share no oscillator, so their pilots add in power as their data do.
    together = product("q,qt->t", random_phases(for_phases, (Q,), dtype), signals)
    above, beyond = each(shares_above, power), each(power_beyond, power)
    return OneFrame(power.mean(1), above, beyond, energy_by_bin(together, M, stretch))


class PeakPower(Measure):
    arms = 1

    def __init__(self, job: PaprJob) -> None:
        self.job = job
        self.title = job.scheme._title
        self.identity = fingerprint(job.settings())
        self.demand = papr_floor(job.scheme, job.grid, job.sampling, job.machine)

    def prepare(self, runner: Runner) -> None:
        job = self.job
        air = senders_of(job.scheme, job.grid, job.pilots, job.modulation)
        air = in_precision(air, job.machine.precision)
        self._shared = runner.share((np.array(job.sampling.seed, np.int64), air))

    def sample(self, batch: Batch, arms: list[int]) -> dict[int, Samples]:
        stretch = self.job.scheme._stretch
        static = self.job.modulation, self.job.grid.M, stretch
        found = batch.map(one_frame, static, batch.indices, self._shared)
        mean_power, above, beyond, energy = (np.asarray(field, float) for field in found)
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
        return {0: series}
