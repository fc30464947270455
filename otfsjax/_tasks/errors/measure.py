"""Every user's errors, frame by frame. The arms are the SNRs, so each can stop on its own."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from otfsjax._base.checks import SettingError, refusal
from otfsjax._channel.law import SCORING, Drawn
from otfsjax._efficiency.settings import Efficiency
from otfsjax._engine.checkpoints import Checkpoints, fingerprint
from otfsjax._engine.loop import Measure, average
from otfsjax._engine.runner import Batch, Runner
from otfsjax._engine.tally import TERMS, Samples, Summary, Tally
from otfsjax._linalg.precision import in_precision
from otfsjax._receiver.base import AirInterface, Receiver
from otfsjax._receiver.estimation import LinearEstimator
from otfsjax._receiver.matrix_receiver import MatrixReceiver
from otfsjax._scenario.draws import draws_of
from otfsjax._scenario.fading import Fading
from otfsjax._scenario.own_draws import Channel
from otfsjax._schemes.guards import Variant
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._tasks.errors.receivers import plan_for
from otfsjax._tasks.errors.signal_chain import Counted, SignalChain, frame_errors
from otfsjax._tasks.simulate.job import Accuracy, SimulateJob
from otfsjax._tasks.simulate.measure import best_variants
from otfsjax._transmitter.frame import Frame
from otfsjax._uplink.registry import waveform_of
from otfsjax._uplink.waveform import reordered


def _mean_power(receiver: Receiver, channel: Channel) -> float | None:
    """Of |H|^2, if the receiver's prior is the channel's very law. It need then not be sampled."""
    if not isinstance(channel, Fading) or channel.timing_offset:
        return None
    if isinstance(receiver, MatrixReceiver) and isinstance(receiver.csi, LinearEstimator):
        return channel.antennas * float(receiver.csi.power.sum())
    return None


class ErrorRates(Measure):
    """For a definite scheme: one whose guard is a number."""

    def __init__(self, job: ErrorsJob) -> None:
        scenario = job.scenario
        self.job = job
        self.frame = job.widest_frame
        self.title = scenario.scheme._title
        self.arms = len(scenario.link.snr_db)
        self.identity = fingerprint(job.settings())
        self.plan = plan_for(job)
        self.demand = self.plan.demand()

    def prepare(self, runner: Runner) -> None:
        scenario = self.job.scenario
        waveform = reordered(waveform_of(scenario.uplink), self.frame.order)
        air = AirInterface(self.job.bits, self.frame, waveform, scenario.link.rho)
        receiver = self.plan.receiver(air)
        signal_chain = SignalChain(np.array(scenario.sampling.seed, np.int64), air, receiver)
        self.signal_chain = runner.share(in_precision(signal_chain, scenario.machine.precision))
        self.draws = draws_of(scenario, SCORING, runner)
        self._mean_power = _mean_power(receiver, scenario.channel)

    def sample(self, batch: Batch, arms: list[int]) -> dict[int, Samples]:
        wanted = np.isin(np.arange(self.arms), arms)
        drawn = Drawn(self.draws(batch), batch.indices)
        counted = batch.map(frame_errors, (), drawn, (self.signal_chain, wanted))
        counted = jax.tree.map(partial(np.asarray, dtype=float), counted)
        return {arm: self._series(counted, arm) for arm in arms}

    def _series(self, counted: Counted, arm: int) -> Samples:
        judgement, diagnosis = jax.tree.map(lambda values: values[:, :, arm], counted)
        series = {
            "csi": np.where(diagnosis.is_estimate_unusable.any(1), np.nan, 0),
            "detector": np.where(diagnosis.is_unusable.any(1), np.nan, 0),
            TERMS: judgement.bit_errors[:, None],
            "unconverged": (diagnosis.is_converged == 0).any(1),
            "frame_errors": judgement.bit_errors.any(1),
            "symbol_errors": judgement.symbol_errors.sum(1),
            "information": judgement.information.sum(1),
        }
        if self.job.pilots.csi != "perfect":
            missed = diagnosis.missed.sum(1)
            power = diagnosis.power.sum(1)
            if self._mean_power is not None:
                power = np.full_like(missed, self._mean_power)
            series["estimation"] = np.stack([missed, power, missed + power], 1)
        return series

    def still_open(self, tallies: dict[int, Tally]) -> list[int]:
        target = self.job.detection.target_errors
        if target is None:
            return list(tallies)
        return [arm for arm, tally in tallies.items() if round(tally.sum("frame_errors")) < target]

    def not_finite(self, series: str) -> Exception:
        for function in self.job.own_functions:
            if series == function.key:
                return function.fault()
        return self.job.scenario.rounding_failure()


class AtOneSnr(NamedTuple):
    variant: Variant  # the best there
    frame: Frame
    summary: Summary


class MeasuredErrors(NamedTuple):
    by_snr: list[AtOneSnr]
    interrupted: bool
    device: str


def _best_variants(job: ErrorsJob, checkpoints: Checkpoints) -> list[Variant]:
    try:
        return best_variants(SimulateJob(job.scenario, Efficiency(), Accuracy()), checkpoints)
    except SettingError as error:
        reason = f"it is chosen by the SE. Give it a number, or mend this: {error}"
        raise refusal("scheme.G", "best", reason) from None


def measured_errors(job: ErrorsJob, checkpoints: Checkpoints) -> MeasuredErrors:
    """Each SNR takes the variant with the highest SE, and each such variant is one measure."""
    scenario = job.scenario
    best = _best_variants(job, checkpoints)
    best_at = dict(zip(scenario.link.snr_db, best, strict=True))
    measures = []  # all are made first, so that no refusal comes after a long run
    for scheme in dict.fromkeys(variant.scheme for variant in best):
        snrs = [snr for snr, variant in best_at.items() if variant.scheme == scheme]
        part = replace(scenario, scheme=scheme, link=replace(scenario.link, snr_db=snrs))
        measures.append(ErrorRates(replace(job, scenario=part)))
    found = {}
    for measure in measures:
        outcome = average(measure, scenario.sampling.draws, scenario.machine, checkpoints)
        for arm, snr in enumerate(measure.job.scenario.link.snr_db):
            found[snr] = AtOneSnr(best_at[snr], measure.frame, outcome.summaries[arm])
        if outcome.interrupted and len(found) < len(best_at):
            raise KeyboardInterrupt
    return MeasuredErrors([found[snr] for snr in best_at], outcome.interrupted, outcome.device)
