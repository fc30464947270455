"""What a coded run averages: the information in the soft bits, and the blocks that decode."""

from collections import defaultdict
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from otfsjax._channel.model import SCORING, TRAINING, Drawn
from otfsjax._channel.paths import Paths
from otfsjax._coding.forecast import expected_bits
from otfsjax._coding.mcs import Mcs
from otfsjax._engine.checkpoints import fingerprint
from otfsjax._engine.runner import Batch, Runner
from otfsjax._engine.tally import TERMS, Samples
from otfsjax._receiver.base import Diagnosis
from otfsjax._scenario.draws import draws_of, pick_draws
from otfsjax._scenario.given_draws import GivenDraws
from otfsjax._tasks.errors.coded import kernels
from otfsjax._tasks.errors.coded.kernels import Decoded, Sending
from otfsjax._tasks.errors.coded.link import CodedLink, Detected
from otfsjax._tasks.errors.counting import Code, FrameMeasure, by_snr, faults
from otfsjax._tasks.errors.signal_chain import Counted

FIRST_TRAINING_FRAME = 2**31  # so that training has other bits and noise than any scored frame


class _OnCodedLink(FrameMeasure):
    def __init__(self, link: CodedLink, sequence: int, stage: object) -> None:
        self.link, self.job, self._sequence = link, link.job, sequence
        self.title = self.job.scenario.scheme._title
        self.identity = fingerprint(self.job.settings() | {"stage": [sequence, stage]})
        self.demand = link.demand()

    def _prepare(self, runner: Runner, modulations: Iterable[int]) -> None:
        self.link.prepare(runner, set(modulations))
        scenario = self.job.scenario
        if self._sequence == SCORING or not isinstance(scenario.channel, GivenDraws):
            self._draws = draws_of(scenario, self._sequence, runner)
        else:  # those that are not scored come first, if there are any
            later_first = (
                np.roll(field, -scenario.sampling.draws, 0) for field in scenario.channel.paths
            )
            self._draws = partial(pick_draws, Paths(*later_first))

    def _drawn(self, batch: Batch) -> Drawn:
        first = 0 if self._sequence == SCORING else FIRST_TRAINING_FRAME
        return Drawn(self._draws(batch), batch.indices + np.uint32(first))


class Survey(_OnCodedLink):
    """Random symbols on training draws. The arms are the pairs of a modulation and an SNR."""

    def __init__(self, link: CodedLink) -> None:
        super().__init__(link, TRAINING, "survey")
        self.cases = [(bits, snr) for bits in link.senders for snr in range(link.snrs)]
        self.arms = len(self.cases)

    def prepare(self, runner: Runner) -> None:
        self._prepare(runner, self.link.senders)
        runner.batch_seconds *= len(self.link.senders)

    def sample(self, batch: Batch, arms: list[int]) -> dict[int, Samples]:
        link, drawn, snrs = self.link, self._drawn(batch), list(range(self.link.snrs))
        samples = {}
        for bits in link.senders:
            sending = link.send_random(batch, drawn, bits)
            # One modulation has one receiver, so the detections of any SNR hold them all.
            detected, *_ = link.detect(batch, drawn, dict.fromkeys(snrs, (bits, sending))).values()
            shared = link.is_data, link.wanted(snrs)
            weighed = batch.map(kernels.weigh, (bits,), (sending, detected.soft), shared)
            for snr, (information, diagnosis) in enumerate(by_snr((weighed, detected.diagnosis))):
                series = faults(diagnosis) | {TERMS: information.mT}
                for mcs in self.job.choices:
                    if mcs.bits == bits:
                        series[str(mcs)] = expected_bits(link.blocks[mcs], information.mT)
                samples[self.cases.index((bits, snr))] = series
        return samples


class Case(NamedTuple):
    snr: int  # its index
    code: Code


class BlockErrors(_OnCodedLink):
    """The arms are the cases. The terms are the bits of each user's block if it is right."""

    def __init__(self, link: CodedLink, cases: list[Case], sequence: int) -> None:
        super().__init__(link, sequence, cases)
        self.cases, self.arms = cases, len(cases)

    def prepare(self, runner: Runner) -> None:
        used = {case.code.mcs for case in self.cases}
        self._prepare(runner, (mcs.bits for mcs in used))
        runner.batch_seconds *= len(used)  # each MCS has calls of its own to hide
        self._codecs = {mcs: runner.share(self.link.codecs(mcs)) for mcs in used}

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

    def _decoded(
        self, batch: Batch, arms: list[int], sending: Sending, detected: Detected
    ) -> dict[int, Samples]:
        """For arms of one MCS, at different SNRs."""
        cases = [self.cases[arm] for arm in arms]
        snrs = [case.snr for case in cases]
        scales = np.ones(self.link.snrs, np.float32)
        scales[snrs] = [case.code.llr_scale for case in cases]
        mcs = cases[0].code.mcs
        shared = self._codecs[mcs], self.link.is_data, scales, self.link.wanted(snrs)
        decoded = batch.map(kernels.decode, (), (sending, detected.soft), shared)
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
        return self._series(Counted(decoded.judgement, diagnosis), mean_power) | {
            TERMS: np.where(is_wrong, 0, self.link.message_sizes(mcs))[:, None],
            "user_block_errors": is_wrong,
            "block_errors": is_wrong.sum(1),
            "frame_errors": is_wrong.any(1),
            "decoded_errors": wrong_bits.sum(1),
        }

    def sample(self, batch: Batch, arms: list[int]) -> dict[int, Samples]:
        drawn = self._drawn(batch)
        samples: dict[int, Samples] = {}
        for arm_at in self._in_passes(arms):
            mcs_at = {snr: self._mcs_of(arm) for snr, arm in arm_at.items()}
            frames = {
                mcs: self.link.send(batch, drawn, self._codecs[mcs]) for mcs in set(mcs_at.values())
            }
            sent = {snr: (mcs.bits, frames[mcs]) for snr, mcs in mcs_at.items()}
            detected = self.link.detect(batch, drawn, sent)
            for mcs, sending in frames.items():
                snrs = [snr for snr in mcs_at if mcs_at[snr] == mcs]
                own = [arm_at[snr] for snr in snrs]
                samples |= self._decoded(batch, own, sending, detected[snrs[0]])
        return samples
