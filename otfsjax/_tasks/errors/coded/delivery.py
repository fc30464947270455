"""A batch of blocks, each sent until it is right or HARQ gives up."""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Integer

from otfsjax._channel.model import Drawn
from otfsjax._coding.mcs import Mcs
from otfsjax._engine.runner import Batch
from otfsjax._linalg.products import choose
from otfsjax._link.bicm import Bicm
from otfsjax._receiver.soft import Soft
from otfsjax._tasks.errors.coded import kernels
from otfsjax._tasks.errors.coded.frames import CodedFrames
from otfsjax._tasks.errors.coded.kernels import Decoded, Decoding, Memory, Sent
from otfsjax._tasks.errors.counting import Code, by_snr
from otfsjax._tasks.errors.frames import Diagnosis, Reception

IsOpen = Bool[np.ndarray, "draws users snrs"]  # the block is still wrong


class Delivery(NamedTuple):
    """What became of the blocks at one SNR."""

    first: Decoded  # the errors of their first transmission
    diagnosis: Diagnosis  # likewise, but with the faults of all
    mean_power: float | None
    transmissions: Integer[np.ndarray, "draws users"]
    is_wrong: Bool[np.ndarray, "draws users"]  # after the last of those

    @classmethod
    def of(cls, decoded: Decoded, diagnosis: Diagnosis, mean_power: float | None) -> "Delivery":
        is_wrong = np.asarray(decoded.wrong_bits) > 0
        return cls(decoded, diagnosis, mean_power, np.ones(is_wrong.shape, int), is_wrong)

    def then(self, later: "Delivery") -> "Delivery":
        """With one more transmission, which was skipped where all blocks were right."""
        was_skipped, earlier = ~self.is_wrong.any(1, keepdims=True), self.diagnosis
        faults = jax.tree.map(np.logical_or, earlier.faults, later.diagnosis.faults)
        is_converged = np.logical_and(
            earlier.is_converged, later.diagnosis.is_converged + was_skipped
        )
        return self._replace(
            diagnosis=earlier._replace(faults=faults, is_converged=is_converged),  # type: ignore[arg-type]
            transmissions=self.transmissions + self.is_wrong,
            is_wrong=self.is_wrong & later.is_wrong,
        )


class Processes:
    """The HARQ processes of a batch, one for each draw, user and SNR. ``codes`` is by SNR.

    All users send for as long as any must, so a block always meets the others' interference.
    """

    def __init__(
        self, coded: CodedFrames, versions: dict[Mcs, list[Bicm]], codes: dict[int, Code]
    ) -> None:
        self._coded, self._versions, self._codes = coded, versions, codes
        self._scales = np.ones(coded.snrs, np.float32)
        self._scales[list(codes)] = [code.llr_scale for code in codes.values()]
        self._buffers: dict[Mcs, Any] = {}
        self._rounds = coded.job.detection.turbo_rounds

    def _memory(self, mcs: Mcs, is_open: IsOpen) -> Memory | None:
        if not self._coded.job.harq.repeats:
            return Memory(None, is_open) if self._rounds else None
        if mcs not in self._buffers:
            codecs = self._versions[mcs][0].codecs
            assert codecs
            self._buffers[mcs] = np.zeros((*is_open.shape, codecs.buffer_size), np.float32)
        return Memory(self._buffers[mcs], is_open)

    def _decode(
        self,
        batch: Batch,
        drawn: Drawn,
        turn: int,
        mcs: Mcs,
        sent: Sent,
        reception: Reception,
        is_open: IsOpen,
    ) -> tuple[Decoding, Diagnosis]:
        """Decode the open blocks of one MCS, with turbo rounds for those whose CRC fails."""
        coded, bicm = self._coded, self._versions[mcs][turn]
        wanted = coded.mask_snrs([snr for snr, code in self._codes.items() if code.mcs == mcs])

        def decode(batch: Batch, soft: Soft, is_open: IsOpen) -> Decoding:
            run = partial(batch.map, kernels.decode, (self._rounds > 0,), brief=coded.is_short)
            return run((sent, soft, self._memory(mcs, is_open)), (bicm, self._scales, wanted))

        decoding, is_fresh = decode(batch, reception.outcome, is_open), np.ones_like(is_open)
        for _ in range(self._rounds):
            assert decoding.lesson
            is_open = is_open & wanted & ~np.asarray(decoding.lesson.crc_holds)
            goes_on = np.asarray(is_open.any((1, 2)))
            if not goes_on.any():
                break
            batch, is_linear = batch.narrow(goes_on), coded.job.detection.needs.is_linear
            taught = reception.outcome, decoding.lesson, is_open
            feedback = batch.map(kernels.feed_back, (is_linear,), taught, (bicm, self._scales))
            of_round = reception, feedback, is_open, is_fresh
            after = coded.detect_again(batch, drawn, mcs.bits, turn, of_round)
            reception = choose(goes_on, after, reception)
            decoding = choose(is_open, decode(batch, after.outcome, is_open), decoding)
            is_fresh = is_open
        return decoding, reception.diagnosis

    def _send(self, batch: Batch, drawn: Drawn, turn: int, is_open: IsOpen) -> dict[int, Delivery]:
        """One transmission, which is decoded together with the earlier ones."""
        coded, mcs_at = self._coded, {snr: code.mcs for snr, code in self._codes.items()}
        bicms = {mcs: self._versions[mcs][turn] for mcs in mcs_at.values()}
        messages = coded.draw_messages(batch, drawn)
        run = partial(batch.map, brief=coded.is_short)
        frames = {mcs: run(kernels.send_blocks, (), messages, bicm) for mcs, bicm in bicms.items()}
        sent = {snr: (mcs.bits, frames[mcs]) for snr, mcs in mcs_at.items()}
        detected = coded.detect(batch, drawn, sent, turn, np.asarray(is_open.any(1)))
        found = {}
        for mcs, frame in frames.items():
            snrs = [snr for snr in mcs_at if mcs_at[snr] == mcs]
            reception, mean_power = detected[snrs[0]]
            decoding, diagnosis = self._decode(batch, drawn, turn, mcs, frame, reception, is_open)
            self._buffers[mcs] = decoding.buffer
            for snr, (errors, of_receiver) in enumerate(by_snr((decoding.decoded, diagnosis))):
                if snr in snrs:
                    found[snr] = Delivery.of(errors, of_receiver, mean_power)
        return found

    def deliver(self, batch: Batch, drawn: Drawn) -> dict[int, Delivery]:
        coded = self._coded
        shape = len(batch.indices), len(coded.is_data), coded.snrs
        found = self._send(batch, drawn, 0, np.full(shape, coded.mask_snrs(list(self._codes))))
        for turn in range(1, coded.job.harq.transmissions):
            is_open = np.zeros(shape, bool)
            for snr, delivery in found.items():
                is_open[..., snr] = delivery.is_wrong
            if not is_open.any():
                break
            later = self._send(batch.narrow(np.asarray(is_open.any((1, 2)))), drawn, turn, is_open)
            found = {snr: delivery.then(later[snr]) for snr, delivery in found.items()}
        return found
