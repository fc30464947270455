"""What all measures of frames have in common, with or without a code."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Integer, PyTree

from otfsjax._coding.mcs import Mcs
from otfsjax._engine.loop import Measure
from otfsjax._engine.runner import Runner
from otfsjax._engine.tally import Samples, Summary, Tally
from otfsjax._linalg.precision import in_precision
from otfsjax._receiver.base import AirInterface, Diagnosis, Receiver
from otfsjax._receiver.estimation import LinearEstimator
from otfsjax._receiver.matrix_receiver import MatrixReceiver
from otfsjax._scenario.fading import Fading
from otfsjax._scenario.given_draws import Channel
from otfsjax._schemes.guards import Variant
from otfsjax._tasks.errors.coding import blocks_of
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._tasks.errors.receivers import ReceiverPlan
from otfsjax._tasks.errors.signal_chain import Counted, SignalChain
from otfsjax._uplink.registry import waveform_of
from otfsjax._uplink.waveform import reorder


class Prepared(NamedTuple):
    signal_chain: SignalChain  # on the devices
    mean_power: float | None  # of |H|^2, if it need not be sampled


def _mean_power(receiver: Receiver, channel: Channel) -> float | None:
    """It is known if the receiver's prior is the channel's very law."""
    if not isinstance(channel, Fading) or channel.timing_offset:
        return None
    if isinstance(receiver, MatrixReceiver) and isinstance(receiver.csi, LinearEstimator):
        return channel.antennas * float(receiver.csi.power.sum())
    return None


def prepare(plan: ReceiverPlan, runner: Runner) -> Prepared:
    scenario, frame = plan.job.scenario, plan.job.widest_frame
    waveform = reorder(waveform_of(scenario.uplink), frame.order)
    air = AirInterface(plan.job.bits, frame, waveform, scenario.budget.rho)
    receiver = plan.receiver(air)
    signal_chain = SignalChain(np.array(scenario.sampling.seed, np.int64), air, receiver)
    shared = runner.share(in_precision(signal_chain, scenario.machine.precision))
    return Prepared(shared, _mean_power(receiver, scenario.channel))


def by_snr(counts: PyTree) -> list[PyTree]:
    """From a kernel's arrays over draws, users and SNRs, to NumPy's over draws and users."""
    leaves, structure = jax.tree.flatten(counts)
    snrs_first = [np.moveaxis(np.asarray(values, float), 2, 0) for values in leaves]
    return [jax.tree.unflatten(structure, there) for there in zip(*snrs_first, strict=True)]


def faults(diagnosis: Diagnosis) -> Samples:
    """NaN where one of the user's own functions failed, under the key of that function."""
    return {
        "csi": np.where(np.any(diagnosis.is_estimate_unusable, 1), np.nan, 0),
        "detector": np.where(np.any(diagnosis.is_unusable, 1), np.nan, 0),
    }


class FrameMeasure(Measure):
    """For a definite scheme: one whose guard is a number."""

    job: ErrorsJob

    def _series(self, counted: Counted, mean_power: float | None) -> Samples:
        """Of the detector's work at one SNR."""
        bit_errors, symbol_errors, information = map(np.asarray, counted.judgement)
        diagnosis = counted.diagnosis
        series = faults(diagnosis) | {
            "user_bit_errors": bit_errors,
            "bit_errors": bit_errors.sum(1),
            "symbol_errors": symbol_errors.sum(1),
            "information": information.sum(1),
            "unconverged": ~np.all(diagnosis.is_converged, 1),
        }
        if self.job.pilots.csi != "perfect":
            missed = np.sum(diagnosis.missed, 1)
            power = np.sum(diagnosis.power, 1)
            if mean_power is not None:
                power = np.full_like(missed, mean_power)
            series["estimation"] = np.stack([missed, power, missed + power], 1)
        return series

    def _short_of_errors(self, tallies: dict[int, Tally]) -> list[int]:
        target = self.job.detection.target_errors
        if target is None:
            return list(tallies)
        return [arm for arm, tally in tallies.items() if round(tally.sum("frame_errors")) < target]

    def not_finite(self, series: str) -> Exception:
        for function in self.job.own_functions:
            if series == function.key:
                return function.fault()
        return self.job.scenario.rounding_failure()


class Code(NamedTuple):
    mcs: Mcs
    llr_scale: float  # by which the soft bits are multiplied before they are decoded


class AtOneSnr(NamedTuple):
    variant: Variant  # the best there
    sender: ErrorsJob  # of that variant, with the modulation and the powers that it sent
    summary: Summary
    code: Code | None = None

    @property
    def message_sizes(self) -> Integer[np.ndarray, " users"]:
        """In bits, with a code."""
        assert self.code
        return np.array([own.size for own in blocks_of(self.sender.widest_frame, self.code.mcs)])


class MeasuredErrors(NamedTuple):
    by_snr: list[AtOneSnr]
    interrupted: bool
    device: str
