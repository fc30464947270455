"""What a coded run averages: the information in the soft bits, and the blocks that decode."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import PyTree

from otfsjax._channel.model import SCORING, TRAINING, Drawn
from otfsjax._coding.forecast import forecast_harq
from otfsjax._coding.mcs import Mcs
from otfsjax._engine.checkpoints import fingerprint
from otfsjax._engine.runner import Batch, Runner
from otfsjax._engine.tally import TERMS, Samples
from otfsjax._scenario.draws import draws_of
from otfsjax._tasks.errors.coded import kernels
from otfsjax._tasks.errors.coded.delivery import Delivery, Processes
from otfsjax._tasks.errors.coded.frames import CodedFrames
from otfsjax._tasks.errors.counting import Code, FrameMeasure, by_snr, faults
from otfsjax._tasks.errors.frames import Counted

FIRST_TRAINING_FRAME = 2**31  # so that training has other bits and noise than any scored frame
KERNELS_OF_A_FRAME = 4


def forecast_series(mcs: Mcs) -> str:
    """The name of the series of the right bits that the soft bits promise under this MCS."""
    return f"forecast of {mcs}"


def frames_series(mcs: Mcs) -> str:
    """Likewise, of the frames that HARQ would spend on those bits."""
    return f"frames of {mcs}"


def _lengthen_batches(runner: Runner, senders: int) -> None:
    """A batch has more calls to hide: several for a frame, and some for each modulation or MCS."""
    runner.batch_seconds *= max(KERNELS_OF_A_FRAME, senders)


class _CodedMeasure(FrameMeasure):
    def __init__(self, coded: CodedFrames, sequence: int, stage: object) -> None:
        self.coded, self.job, self._sequence = coded, coded.job, sequence
        self.title = self.job.scenario.scheme._title
        self.identity = fingerprint(self.job.settings() | {"stage": [sequence, stage]})
        self.demand = coded.demand()

    def _prepare(self, runner: Runner, modulations: Iterable[int]) -> None:
        self.coded.prepare(runner, set(modulations))
        self._draws = draws_of(
            self.job.scenario,
            self._sequence,
            runner,
            is_held_out=self._sequence != SCORING,
            by_operator=all(plan.by_operator for plan in self.coded.plans.values()),
        )

    def _draw(self, batch: Batch) -> Drawn:
        first = 0 if self._sequence == SCORING else FIRST_TRAINING_FRAME
        return Drawn(self._draws(batch), batch.indices + np.uint32(first))


class Calibration(_CodedMeasure):
    """Random symbols on training draws. The arms are the pairs of a modulation and an SNR."""

    def __init__(self, coded: CodedFrames) -> None:
        super().__init__(coded, TRAINING, "calibration")
        self.cases = [(bits, snr) for bits in coded.senders for snr in range(coded.snrs)]
        self.arms = len(self.cases)

    def prepare(self, runner: Runner) -> None:
        self._prepare(runner, self.coded.senders)
        _lengthen_batches(runner, len(self.coded.senders))
        self._bicms = {
            bits: runner.share(self.coded.build_bicm(bits)) for bits in self.coded.senders
        }

    def _weigh(self, batch: Batch, drawn: Drawn, bits: int, turn: int) -> list[PyTree]:
        """The information in one transmission at each SNR, with the receiver's diagnosis."""
        coded, bicm, snrs = self.coded, self._bicms[bits], list(range(self.coded.snrs))
        frame = coded.send_random(batch, drawn, bicm)
        # One modulation has one receiver, so the detections of any SNR hold them all.
        detected = coded.detect(batch, drawn, dict.fromkeys(snrs, (bits, frame)), turn)[0].reception
        weighed = batch.map(
            kernels.weigh, (), (frame, detected.outcome), (bicm, coded.mask_snrs(snrs)), brief=True
        )
        return by_snr((weighed, detected.diagnosis))

    def sample(self, batch: Batch, arms: list[int]) -> dict[int, Samples]:
        drawn, samples = self._draw(batch), {}
        # Later transmissions only help to choose among MCSs.
        turns = range(self.job.harq.transmissions if len(self.job.choices) > 1 else 1)
        for bits in self._bicms:
            by_turn = [self._weigh(batch, drawn, bits, turn) for turn in turns]
            for snr, (_, diagnosis) in enumerate(by_turn[0]):
                gathered = np.cumsum([weighed[snr][0].mT for weighed in by_turn], 0)
                series = faults(diagnosis) | {TERMS: gathered[0]}
                for mcs in self.job.choices:
                    if mcs.bits == bits:
                        right_bits, frames = forecast_harq(self.coded.blocks[mcs], gathered)
                        series |= {forecast_series(mcs): right_bits, frames_series(mcs): frames}
                samples[self.cases.index((bits, snr))] = series
        return samples


class Case(NamedTuple):
    snr: int  # its index
    code: Code


class BlockErrors(_CodedMeasure):
    """The arms are the cases. The terms are those of `bits_per_frame`."""

    def __init__(self, coded: CodedFrames, cases: list[Case], sequence: int) -> None:
        super().__init__(coded, sequence, cases)
        self.cases, self.arms = cases, len(cases)

    def prepare(self, runner: Runner) -> None:
        used = {case.code.mcs for case in self.cases}
        self._prepare(runner, (mcs.bits for mcs in used))
        _lengthen_batches(runner, len(used))
        self._versions = {mcs: runner.share(self.coded.build_versions(mcs)) for mcs in used}

    def _in_passes(self, arms: list[int]) -> list[dict[int, int]]:
        """The arms by their SNRs. A pass of the detector takes one at each, and all of an MCS."""
        by_mcs: dict[Mcs, dict[int, int]] = defaultdict(dict)
        for arm in sorted(arms, key=self._mcs_of):
            by_mcs[self._mcs_of(arm)][self.cases[arm].snr] = arm
        passes: list[dict[int, int]] = []
        for arm_at in by_mcs.values():
            with_room = [taken for taken in passes if not taken.keys() & arm_at.keys()]
            if with_room:
                with_room[0] |= arm_at
            else:
                passes.append(arm_at)
        return passes

    def _mcs_of(self, arm: int) -> Mcs:
        return self.cases[arm].code.mcs

    def _samples(self, mcs: Mcs, delivery: Delivery) -> Samples:
        (errors, wrong_bits), diagnosis, mean_power, transmissions, is_lost = delivery
        is_wrong = np.asarray(wrong_bits) > 0
        terms = [np.where(is_lost, 0, self.coded.message_sizes[mcs]), transmissions]
        return self._series(Counted(errors, diagnosis), mean_power) | {
            TERMS: np.stack(terms if self.job.harq.repeats else terms[:1], 1),
            "user_block_errors": is_wrong,
            "block_errors": is_wrong.sum(1),
            "frame_errors": is_wrong.any(1),
            "decoded_errors": np.sum(wrong_bits, 1),
            "lost_blocks": is_lost.sum(1),
            "transmissions": transmissions.sum(1),
        }

    def sample(self, batch: Batch, arms: list[int]) -> dict[int, Samples]:
        drawn = self._draw(batch)
        samples: dict[int, Samples] = {}
        for arm_at in self._in_passes(arms):
            codes = {snr: self.cases[arm].code for snr, arm in arm_at.items()}
            processes = Processes(self.coded, self._versions, codes)
            for snr, delivery in processes.deliver(batch, drawn).items():
                samples[arm_at[snr]] = self._samples(codes[snr].mcs, delivery)
        return samples
