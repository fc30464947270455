"""What a coded run averages: the information in the soft bits, and the blocks that decode."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from otfsjax._channel.model import SCORING, TRAINING, Drawn
from otfsjax._coding.forecast import expected_bits
from otfsjax._coding.mcs import Mcs
from otfsjax._engine.checkpoints import fingerprint
from otfsjax._engine.runner import Batch, Runner
from otfsjax._engine.tally import TERMS, Samples
from otfsjax._scenario.draws import draws_of
from otfsjax._tasks.errors.coded import kernels
from otfsjax._tasks.errors.coded.frames import CodedFrames, Detections
from otfsjax._tasks.errors.coded.kernels import Decoded, Sent
from otfsjax._tasks.errors.counting import Code, FrameMeasure, by_snr, faults
from otfsjax._tasks.errors.frames import Counted, Diagnosis

FIRST_TRAINING_FRAME = 2**31  # so that training has other bits and noise than any scored frame


def forecast_series(mcs: Mcs) -> str:
    """The name of the series of the right bits that the soft bits promise under this MCS."""
    return f"forecast of {mcs}"


class _CodedMeasure(FrameMeasure):
    def __init__(self, coded: CodedFrames, sequence: int, stage: object) -> None:
        self.coded, self.job, self._sequence = coded, coded.job, sequence
        self.title = self.job.scenario.scheme._title
        self.identity = fingerprint(self.job.settings() | {"stage": [sequence, stage]})
        self.demand = coded.demand()

    def _prepare(self, runner: Runner, modulations: Iterable[int]) -> None:
        self.coded.prepare(runner, set(modulations))
        self._draws = draws_of(
            self.job.scenario, self._sequence, runner, is_held_out=self._sequence != SCORING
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
        runner.batch_seconds *= len(self.coded.senders)
        self._bicms = {
            bits: runner.share(self.coded.build_bicm(bits)) for bits in self.coded.senders
        }

    def sample(self, batch: Batch, arms: list[int]) -> dict[int, Samples]:
        coded, drawn, snrs = self.coded, self._draw(batch), list(range(self.coded.snrs))
        samples = {}
        for bits, bicm in self._bicms.items():
            frame = coded.send(batch, drawn, bicm)
            # One modulation has one receiver, so the detections of any SNR hold them all.
            detected, *_ = coded.detect(batch, drawn, dict.fromkeys(snrs, (bits, frame))).values()
            shared = bicm, coded.mask_snrs(snrs)
            weighed = batch.map(kernels.weigh, (), (frame, detected.soft), shared)
            for snr, (information, diagnosis) in enumerate(by_snr((weighed, detected.diagnosis))):
                series = faults(diagnosis) | {TERMS: information.mT}
                for mcs in self.job.choices:
                    if mcs.bits == bits:
                        series[forecast_series(mcs)] = expected_bits(
                            coded.blocks[mcs], information.mT
                        )
                samples[self.cases.index((bits, snr))] = series
        return samples


class Case(NamedTuple):
    snr: int  # its index
    code: Code


class BlockErrors(_CodedMeasure):
    """The arms are the cases. The terms are the bits of each user's block if it is right."""

    def __init__(self, coded: CodedFrames, cases: list[Case], sequence: int) -> None:
        super().__init__(coded, sequence, cases)
        self.cases, self.arms = cases, len(cases)

    def prepare(self, runner: Runner) -> None:
        used = {case.code.mcs for case in self.cases}
        self._prepare(runner, (mcs.bits for mcs in used))
        runner.batch_seconds *= len(used)  # each MCS has calls of its own to hide
        self._bicms = {mcs: runner.share(self.coded.build_bicm(mcs.bits, mcs)) for mcs in used}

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

    def _decode(
        self, batch: Batch, arms: list[int], frame: Sent, detected: Detections
    ) -> dict[int, Samples]:
        """Decode arms of one MCS, at different SNRs."""
        cases = [self.cases[arm] for arm in arms]
        snrs = [case.snr for case in cases]
        scales = np.ones(self.coded.snrs, np.float32)
        scales[snrs] = [case.code.llr_scale for case in cases]
        mcs = cases[0].code.mcs
        shared = self._bicms[mcs], scales, self.coded.mask_snrs(snrs)
        decoded = batch.map(kernels.decode, (), (frame, detected.soft), shared)
        found = by_snr((decoded, detected.diagnosis))
        return {
            arm: self._samples(mcs, detected.mean_power, *found[snr])
            for arm, snr in zip(arms, snrs, strict=True)
        }

    def _samples(
        self, mcs: Mcs, mean_power: float | None, decoded: Decoded, diagnosis: Diagnosis
    ) -> Samples:
        wrong_bits = np.asarray(decoded.wrong_bits)
        is_wrong = wrong_bits > 0
        return self._series(Counted(decoded.errors, diagnosis), mean_power) | {
            TERMS: np.where(is_wrong, 0, self.coded.message_sizes[mcs])[:, None],
            "user_block_errors": is_wrong,
            "block_errors": is_wrong.sum(1),
            "frame_errors": is_wrong.any(1),
            "decoded_errors": wrong_bits.sum(1),
        }

    def sample(self, batch: Batch, arms: list[int]) -> dict[int, Samples]:
        drawn = self._draw(batch)
        samples: dict[int, Samples] = {}
        for arm_at in self._in_passes(arms):
            mcs_at = {snr: self._mcs_of(arm) for snr, arm in arm_at.items()}
            frames = {
                mcs: self.coded.send(batch, drawn, self._bicms[mcs]) for mcs in set(mcs_at.values())
            }
            sent = {snr: (mcs.bits, frames[mcs]) for snr, mcs in mcs_at.items()}
            detected = self.coded.detect(batch, drawn, sent)
            for mcs, frame in frames.items():
                snrs = [snr for snr in mcs_at if mcs_at[snr] == mcs]
                own = [arm_at[snr] for snr in snrs]
                samples |= self._decode(batch, own, frame, detected[snrs[0]])
        return samples
