"""The transmitters and receivers of one scheme, made once for all the stages of a coded run."""

from collections.abc import Hashable
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Integer

from otfsjax._channel.model import Drawn
from otfsjax._coding.mcs import Mcs
from otfsjax._engine.floors import Demand
from otfsjax._engine.runner import Batch, Runner
from otfsjax._receiver.base import Diagnosis, Soft
from otfsjax._tasks.errors.coded import kernels
from otfsjax._tasks.errors.coded.kernels import Codecs, Sending
from otfsjax._tasks.errors.coding import blocks_of
from otfsjax._tasks.errors.counting import Prepared, prepare
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._tasks.errors.receivers import ReceiverPlan, plan_for
from otfsjax._transmitter.frame import filling_order
from otfsjax._transmitter.modulation import BITS
from otfsjax._uplink.waveform import Symbols

SOFT_SYMBOL_BYTES = 12
CPU_BATCH_BYTES = 2e6  # of soft symbols. A short batch would spend its time on filling the rest


class Detected(NamedTuple):
    """Each array runs over draws, users and SNRs."""

    soft: Soft
    diagnosis: Diagnosis
    mean_power: float | None


class CodedLink:
    """For a definite scheme: one whose guard is a number."""

    def __init__(self, job: ErrorsJob) -> None:
        self.job = job
        self.snrs = len(job.scenario.budget.snr_db)
        self.is_data = job.widest_frame.is_data
        self.senders = {bits: job.at_modulation(bits) for bits in job.modulations}
        self.blocks = {mcs: blocks_of(job.widest_frame, mcs) for mcs in job.choices}
        self._places = filling_order(job.scenario.scheme, job.scenario.grid, job.widest_frame)
        self._seed = np.array(job.scenario.sampling.seed, np.int64)
        self._plans = {self._receiver_for(bits): self._plan(bits) for bits in self.senders}
        self._prepared: dict[Hashable, Prepared] = {}

    def _receiver_for(self, bits: int) -> Hashable:
        """Constellations share a linear receiver, unless their back-offs differ."""
        power_db = self.senders[bits].scenario.budget.power_db
        return power_db if self.job.detection.ignores_modulation else (power_db, bits)

    def _plan(self, bits: int) -> ReceiverPlan:
        sender = self.senders[bits]
        # One constellation stands for all, so that they share a compiled linear detector.
        return plan_for(
            sender.at_modulation(BITS["qpsk"]) if self.job.detection.ignores_modulation else sender
        )

    def demand(self) -> Demand:
        demands = [plan.demand() for plan in self._plans.values()]
        soft_bytes = SOFT_SYMBOL_BYTES * self.is_data.size * self.snrs
        return demands[0]._replace(
            fixed_bytes=sum(demand.fixed_bytes for demand in demands),
            draw_bytes=demands[0].draw_bytes + soft_bytes * len(demands),
        )

    def prepare(self, runner: Runner, modulations: set[int]) -> None:
        for receiver in {self._receiver_for(bits) for bits in modulations} - self._prepared.keys():
            self._prepared[receiver] = prepare(self._plans[receiver], runner)
        if not runner.batched:
            fitting = CPU_BATCH_BYTES // (SOFT_SYMBOL_BYTES * self.is_data.size * self.snrs)
            runner.batch = int(np.clip(fitting, 1, runner.batch))

    def message_sizes(self, mcs: Mcs) -> list[int]:
        return [block.size for block in self.blocks[mcs]]

    def codecs(self, mcs: Mcs) -> Codecs:
        return Codecs.of(self.blocks[mcs], self._places)

    def wanted(self, snrs: list[int]) -> Bool[np.ndarray, " snrs"]:
        return np.isin(np.arange(self.snrs), snrs)

    def send(self, batch: Batch, drawn: Drawn, codecs: Codecs) -> Sending:
        return batch.map(kernels.send_blocks, (), drawn.number, (codecs, self._seed))

    def send_random(self, batch: Batch, drawn: Drawn, bits: int) -> Sending:
        return batch.map(kernels.send_random, (bits, self.is_data.shape), drawn.number, self._seed)

    def _data(
        self, frames: dict[int, Sending]
    ) -> tuple[tuple[Symbols, ...], Integer[np.ndarray, " snrs"]]:
        """Each frame's data once, to pass the channel once, and each SNR's index there."""
        distinct = {id(frame): frame.data for frame in frames.values()}
        data_of_snr = np.zeros(self.snrs, np.int32)
        data_of_snr[list(frames)] = [list(distinct).index(id(frame)) for frame in frames.values()]
        # Repeats fill it up to the most that there can be, which keeps the kernel's shape.
        most = min(self.snrs, len(self.job.choices))
        return tuple(islice(cycle(distinct.values()), most)), data_of_snr

    def detect(
        self, batch: Batch, drawn: Drawn, sent: dict[int, tuple[int, Sending]]
    ) -> dict[int, Detected]:
        """For some SNRs, from the bits in a symbol and the frame that each sends."""
        data, data_of_snr = self._data({snr: sending for snr, (_, sending) in sent.items()})
        receivers = {snr: self._receiver_for(bits) for snr, (bits, _) in sent.items()}
        found: dict[int, Detected] = {}
        for receiver in dict.fromkeys(receivers.values()):
            snrs = [snr for snr in sent if receivers[snr] == receiver]
            signal_chain, mean_power = self._prepared[receiver]
            shared = signal_chain, data_of_snr, self.wanted(snrs)
            soft, diagnosis = batch.map(kernels.detect, (), (drawn, data), shared)
            found |= dict.fromkeys(snrs, Detected(soft, diagnosis, mean_power))
        return found
