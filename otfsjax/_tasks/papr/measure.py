"""Every user's power and the spectrum of them all, frame by frame."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Integer

from otfsjax._base.types import AnyArray
from otfsjax._channel.law import FRAMES, DrawIndex, key_of
from otfsjax._engine.checkpoints import fingerprint
from otfsjax._engine.loop import Measure
from otfsjax._engine.runner import Batch, Demand, Runner
from otfsjax._engine.tally import FOLD, TERMS, Samples
from otfsjax._linalg.precision import in_precision
from otfsjax._linalg.products import product, squared
from otfsjax._linalg.strategy import each
from otfsjax._peaks.levels import COUNTED_DB, shares_above
from otfsjax._peaks.sender import OVERSAMPLING, Sender
from otfsjax._peaks.spectrum import bin_count, energy_by_band, energy_by_bin
from otfsjax._tasks.papr.job import PaprJob
from otfsjax._transmitter import qam
from otfsjax._transmitter.modulation import BITS
from otfsjax._uplink.waveform import random_phases

SENDER_BYTES = 200  # of the frame's and the modem's tables, for each cell of the grid
TALLY_COPIES = 4  # of a fold's series: as they are held, joined, centred and squared


class OneFrame(NamedTuple):
    mean_power: Float[Array, " users"]
    shares_above: Float[Array, "users counted"]
    energy: Float[Array, " bins"]  # of all users


def one_frame(
    bits: int,
    M: int,
    stretch: float,
    index: DrawIndex,
    shared: tuple[Integer[AnyArray, ""], Sender],
) -> OneFrame:
    seed, sender = shared
    Q, d = sender.frame.order.shape
    dtype = sender.frame.pilots.dtype
    for_bits, for_phases = jax.random.split(key_of(seed, FRAMES, index))
    data = qam.mapped(bits, qam.random_levels(for_bits, bits, (Q, d))).astype(dtype)
    signals = each(lambda user: sender.signal(user, data[user]), jnp.arange(Q))
    power = squared(signals)
    # Users share no oscillator, so their pilots add in power as their data do.
    together = product("q,qt->t", random_phases(for_phases, (Q,), dtype), signals)
    return OneFrame(power.mean(1), each(shares_above, power), energy_by_bin(together, M, stretch))


def _demand(job: PaprJob) -> Demand:
    scheme, grid = job.scheme, job.grid
    cells = grid.M * grid.N
    series = 2 * scheme.Q * len(COUNTED_DB) + bin_count(grid.M)
    tally_bytes = 8 * TALLY_COPIES * min(job.sampling.draws, FOLD) * series
    number_bytes = 2 * np.dtype(job.machine.precision).itemsize
    return Demand(
        job=f"M={grid.M}, N={grid.N}, Q={scheme.Q}: scheme={scheme.name} with task=papr",
        remedy="lower M, N or Q, or use precision=float32.",
        fixed_bytes=SENDER_BYTES * cells + tally_bytes,
        draw_bytes=number_bytes * scheme.Q * OVERSAMPLING * cells,
    )


class PeakPower(Measure):
    arms = 1

    def __init__(self, job: PaprJob) -> None:
        self.job = job
        self.title = job.scheme._title
        self.identity = fingerprint(job.settings())
        self.demand = _demand(job)

    def prepare(self, runner: Runner) -> None:
        job = self.job
        sender = in_precision(Sender.of(job.scheme, job.grid, job.pilots), job.machine.precision)
        self._shared = runner.share((np.array(job.sampling.seed, np.int64), sender))

    def sample(self, batch: Batch, arms: list[int]) -> dict[int, Samples]:
        stretch = self.job.scheme._stretch
        static = BITS[self.job.modulation], self.job.grid.M, stretch
        found = batch.map(one_frame, static, batch.indices, self._shared)
        mean_power, above, energy = (np.asarray(field, float) for field in found)
        bands = energy_by_band(energy, stretch)
        series = {
            TERMS: mean_power[:, None],
            "ccdf": above,
            "frame_ccdf": above > 0,
            "energy": energy,
            "bands": bands,
            "bands_with_own": bands + bands[:, :1],  # whose spread gives the covariances
        }
        return {0: series}
