"""The transmitters and receivers of one scheme, made once for all the stages of a coded run."""

from functools import partial
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Integer

from otfsjax._channel.model import Drawn
from otfsjax._coding.mcs import Mcs
from otfsjax._engine.floors import Demand
from otfsjax._engine.runner import Batch, Runner
from otfsjax._link.assembly import build_bicm
from otfsjax._link.bicm import Bicm
from otfsjax._link.coding import blocks_of, message_sizes
from otfsjax._link.functions import constellation_of
from otfsjax._link.plans import plan_for
from otfsjax._receiver.turbo.feedback import Feedback
from otfsjax._tasks.errors.coded import kernels
from otfsjax._tasks.errors.coded.kernels import Attempt, Sent
from otfsjax._tasks.errors.counting import Prepared, prepare
from otfsjax._tasks.errors.frames import Reception
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._transmitter.qam import Qam
from otfsjax._uplink.waveform import Symbols

SOFT_SYMBOL_BYTES, LLR_BYTES = 12, 4
SEED_STEP = 0x1E3779B97F4A7C15  # a later transmission has the noise of a seed this much further on
CPU_BATCH_BYTES = 2e6  # of soft symbols. A short batch would spend its time on filling the rest
MOST_SYMBOLS_IF_SHORT = 256  # of a user. Its coding then waits for XLA's calls, not for their loops

IsOpen = Bool[np.ndarray, "draws snrs"]
ByBlock = Bool[np.ndarray, "draws users snrs"]


class Detections(NamedTuple):
    """What one pass of the detector found, over draws, users and SNRs."""

    reception: Reception
    mean_power: float | None


class _ReceiverKey(NamedTuple):
    """What sets the receivers of two modulations apart."""

    power_db: tuple[float, ...]  # after the back-off
    bits: int | None  # unless the detector ignores the modulation
    amplified: int | None  # the bits again, whose distortion may differ at the same power


class CodedFrames:
    """The frames of a definite scheme, one whose guard is a number, for any of the job's MCSs."""

    def __init__(self, job: ErrorsJob) -> None:
        self.job = job
        self.snrs = len(job.scenario.budget.snr_db)
        self.is_data = job.widest_frame.is_data
        self.is_short = self.is_data.shape[1] <= MOST_SYMBOLS_IF_SHORT
        self.senders = {bits: job.back_off(bits) for bits in job.modulations}
        self.blocks = {mcs: blocks_of(job.widest_frame, mcs) for mcs in job.choices}
        self.message_sizes = {mcs: message_sizes(job.widest_frame, mcs) for mcs in job.choices}
        self._seed = np.array(job.scenario.sampling.seed, np.int64)
        self.plans = {self._receiver_for(bits): plan_for(own) for bits, own in self.senders.items()}
        self._prepared: dict[_ReceiverKey, Prepared] = {}

    def _receiver_for(self, bits: int) -> _ReceiverKey:
        power_db = self.senders[bits].scenario.budget.power_db
        is_turned = constellation_of(self.job, bits)._alternates
        is_shared = self.job.detection.ignores_modulation and not is_turned
        amplified = bits if self.senders[bits].operating else None
        return _ReceiverKey(power_db, None if is_shared else bits, amplified)

    def demand(self) -> Demand:
        demands = [plan.demand() for plan in self.plans.values()]
        soft_bytes = SOFT_SYMBOL_BYTES * self.is_data.size * self.snrs
        if self.job.harq.repeats:  # the soft buffers, before a transmission and after it
            graphs = [
                (block.code_blocks, block.graph) for block in self.blocks[self.job.choices[-1]]
            ]
            cells = sum(count * graph.columns * graph.width for count, graph in graphs)
            soft_bytes += 2 * LLR_BYTES * cells * self.snrs
        return demands[0]._replace(
            fixed_bytes=sum(demand.fixed_bytes for demand in demands),
            draw_bytes=demands[0].draw_bytes + soft_bytes * len(demands),
        )

    def prepare(self, runner: Runner, modulations: set[int]) -> None:
        for receiver in {self._receiver_for(bits) for bits in modulations} - self._prepared.keys():
            # Where it is ignored, one constellation stands for all, and so does one kernel.
            constellation = constellation_of(self.job, receiver.bits) if receiver.bits else Qam(2)
            plan, functions = self.plans[receiver], self.job.functions
            self._prepared[receiver] = prepare(plan, constellation, functions, runner)
        if not runner.batched:
            fitting = CPU_BATCH_BYTES // (SOFT_SYMBOL_BYTES * self.is_data.size * self.snrs)
            runner.batch = int(np.clip(fitting, 1, runner.batch))

    def build_bicm(self, bits: int, mcs: Mcs | None = None) -> Bicm:
        return build_bicm(self.job, bits, mcs, self.job.functions)

    def build_versions(self, mcs: Mcs) -> list[Bicm]:
        """The outer half for each of HARQ's transmissions."""
        bicm, versions = self.build_bicm(mcs.bits, mcs), self.job.harq.versions
        assert bicm.codecs
        with_versions = partial(bicm.codecs.with_versions, self.blocks[mcs])
        return [
            bicm._replace(codecs=with_versions((rv,), versions[:turn]))
            for turn, rv in enumerate(versions)
        ]

    def mask_snrs(self, snrs: list[int]) -> Bool[np.ndarray, " snrs"]:
        return np.isin(np.arange(self.snrs), snrs)

    def send_random(self, batch: Batch, drawn: Drawn, bicm: Bicm) -> Sent:
        return batch.map(kernels.send_random, (), drawn.number, (bicm, self._seed), brief=True)

    def draw_messages(self, batch: Batch, drawn: Drawn) -> kernels.Octets:
        """Each user's message, long enough for any of the job's MCSs."""
        room = max(block.room for blocks in self.blocks.values() for block in blocks)
        static = len(self.is_data), room
        return batch.map(kernels.draw_messages, static, drawn.number, self._seed, brief=True)

    def _data(
        self, frames: dict[int, Sent]
    ) -> tuple[tuple[Symbols, ...], Integer[np.ndarray, " snrs"]]:
        """Each frame's data once, to pass the channel once, and each SNR's index there."""
        distinct = {id(frame): frame.data for frame in frames.values()}
        data_of_snr = np.zeros(self.snrs, np.int32)
        data_of_snr[list(frames)] = [list(distinct).index(id(frame)) for frame in frames.values()]
        # Repeats fill it up to the most that there can be, which keeps the kernel's shape.
        most = min(self.snrs, len(self.job.choices))
        return tuple(islice(cycle(distinct.values()), most)), data_of_snr

    def _attempt(self, batch: Batch, turn: int, is_open: IsOpen | bool) -> Attempt | None:
        harq, draws = self.job.harq, len(batch.indices)
        if not harq.repeats:
            return None
        seconds = turn * harq.round_trip * self.job.scenario.uplink.duration
        return Attempt(np.full(draws, seconds), np.full((draws, self.snrs), is_open))

    def detect(
        self,
        batch: Batch,
        drawn: Drawn,
        sent: dict[int, tuple[int, Sent]],
        turn: int = 0,
        is_open: IsOpen | bool = True,
    ) -> dict[int, Detections]:
        """Detect some SNRs, each given with the bits in a symbol and the frame that it sends.

        ``turn`` counts HARQ's transmissions from 0, and frames that are not open are skipped.
        """
        attempt = self._attempt(batch, turn, is_open)
        seed = np.array((int(self._seed) + turn * SEED_STEP) % 2**63, np.int64)
        data, data_of_snr = self._data({snr: sending for snr, (_, sending) in sent.items()})
        receivers = {snr: self._receiver_for(bits) for snr, (bits, _) in sent.items()}
        found: dict[int, Detections] = {}
        for receiver in dict.fromkeys(receivers.values()):
            snrs = [snr for snr in sent if receivers[snr] == receiver]
            shared, mean_power = self._prepared[receiver]
            constants = shared._replace(seed=seed), data_of_snr, self.mask_snrs(snrs)
            reception = batch.map(kernels.detect, (), (drawn, data, attempt), constants)
            found |= dict.fromkeys(snrs, Detections(reception, mean_power))
        return found

    def detect_again(
        self,
        batch: Batch,
        drawn: Drawn,
        bits: int,
        turn: int,
        of_round: tuple[Reception, Feedback, ByBlock, ByBlock],
    ) -> Reception:
        """One turbo round, with the last arguments of `take_round`."""
        frame = drawn, self._attempt(batch, turn, True), *of_round
        shared = self._prepared[self._receiver_for(bits)].shared
        if self.job.detection.needs.is_linear:  # so that one kernel serves every modulation
            shared = shared._replace(constellation=Qam(8))
        return batch.map(kernels.detect_again, (), frame, shared)
