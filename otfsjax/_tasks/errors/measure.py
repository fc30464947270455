"""Every user's errors, frame by frame. The arms are the SNRs, so each can stop on its own."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from otfsjax._channel.law import SCORING, Drawn
from otfsjax._efficiency.settings import Efficiency
from otfsjax._engine.checkpoints import Checkpoints, fingerprint
from otfsjax._engine.loop import Measure, average
from otfsjax._engine.runner import Batch, Demand, Runner
from otfsjax._engine.tally import TERMS, Samples, Summary, Tally
from otfsjax._linalg.precision import in_precision
from otfsjax._receiver.band_receiver import BandReceiver
from otfsjax._receiver.base import AirInterface, Receiver
from otfsjax._receiver.csi import Csi, PerfectCsi
from otfsjax._receiver.detectors.registry import DETECTORS
from otfsjax._receiver.equalisers import EigenEqualiser, Equaliser, equaliser_for
from otfsjax._receiver.estimation import linear_estimator
from otfsjax._receiver.matrix_receiver import MatrixReceiver
from otfsjax._receiver.prior import prior_paths
from otfsjax._scenario.draws import draws_of
from otfsjax._scenario.fading import Fading
from otfsjax._schemes.guards import Variant
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._tasks.errors.signal_chain import Counted, SignalChain, frame_errors
from otfsjax._tasks.simulate.job import Accuracy, SimulateJob
from otfsjax._tasks.simulate.measure import best_variants
from otfsjax._tasks.simulate.memory import COMPLEX_BYTES, se_demand
from otfsjax._transmitter.frame import Frame
from otfsjax._uplink.registry import waveform_of
from otfsjax._uplink.waveform import reordered

LINGERING_SNRS = 3  # with a target, about this many stay open for most of the run
ESTIMATOR_COPIES = 3  # of its arrays: as they are made, padded, and put on the device


class ErrorRates(Measure):
    """For a definite scheme: one whose guard is a number."""

    def __init__(self, job: ErrorsJob) -> None:
        scenario = job.scenario
        self.job = job
        self.frame = job.widest_frame
        self.title = scenario.scheme._title
        self.arms = len(scenario.link.snr_db)
        self.identity = fingerprint(job.settings())
        has_pilots = job.pilots.csi == "pilot"
        self.prior = prior_paths(scenario.uplink, scenario.channel) if has_pilots else None
        self.equaliser = None if has_pilots else self._equaliser()
        self.demand = self._demand()
        self._mean_power: float | None = None  # of |H|^2, where it is known

    def _equaliser(self) -> type[Equaliser] | None:
        scenario = self.job.scenario
        snrs = min(self.arms, LINGERING_SNRS) if self.job.detection.target_errors else self.arms
        _, symbols = self.frame.order.shape
        detector = self.job.detection.detector
        return equaliser_for(detector, scenario.uplink, scenario.channel.antennas, symbols, snrs)

    def _demand(self) -> Demand:
        """That of the SE's receiver that is most alike, and of any dense matrices."""
        scenario = self.job.scenario
        Q, d = self.frame.order.shape
        alike = "lmmse" if self.equaliser is EigenEqualiser else "optimal"
        job, remedy, fixed_bytes, draw_bytes = se_demand(scenario, scenario.uplink, alike, arms=1)
        job = job.replace(f"receiver={alike}", f"detector={self.job.settings()['detector']}")
        if self.equaliser is None:
            received = scenario.channel.antennas * d
            matrices = self.arms if self.prior else Q
            number_bytes = 2 * np.dtype(scenario.machine.precision).itemsize
            draw_bytes += number_bytes * received * (matrices * d + 2 * received)
            remedy += " Only detector=lmmse or one_tap with csi=perfect needs no dense matrices."
        if self.prior:
            nodes = self.prior.gain.shape[1]
            fixed_bytes += COMPLEX_BYTES * Q * d**2 * (nodes + ESTIMATOR_COPIES * self.arms)
        return Demand(job, remedy, fixed_bytes, draw_bytes)

    def _csi(self, air: AirInterface) -> Csi:
        if self.prior is None:
            return PerfectCsi()
        scenario, channel = self.job.scenario, self.job.scenario.channel
        estimator = linear_estimator(air, self.prior, scenario.machine, self.demand)
        # The prior is then the channel's very law, so the NMSE's divisor need not be sampled.
        if isinstance(channel, Fading) and not channel.timing_offset:
            self._mean_power = channel.antennas * float(estimator.power.sum())
        return estimator

    def _receiver(self, air: AirInterface) -> Receiver:
        scenario = self.job.scenario
        if self.equaliser:
            loading = scenario.loading(scenario.scheme, float)
            equaliser = self.equaliser.of(scenario.uplink, self.frame.order)
            return BandReceiver(scenario.uplink, loading, equaliser)
        detector = self.job.own_detector or DETECTORS[str(self.job.detection.detector)]()
        return MatrixReceiver(self._csi(air), detector, self.frame.sizes(scenario.channel.antennas))

    def prepare(self, runner: Runner) -> None:
        scenario = self.job.scenario
        waveform = reordered(waveform_of(scenario.uplink), self.frame.order)
        air = AirInterface(self.job.bits, self.frame, waveform, scenario.link.rho)
        signal_chain = SignalChain(
            np.array(scenario.sampling.seed, np.int64), air, self._receiver(air)
        )
        self.signal_chain = runner.share(in_precision(signal_chain, scenario.machine.precision))
        self.draws = draws_of(scenario, SCORING, runner)

    def sample(self, batch: Batch, arms: list[int]) -> dict[int, Samples]:
        wanted = np.isin(np.arange(self.arms), arms)
        drawn = Drawn(self.draws(batch), batch.indices)
        counted = batch.map(frame_errors, (), drawn, (self.signal_chain, wanted))
        counted = jax.tree.map(partial(np.asarray, dtype=float), counted)
        return {arm: self._series(counted, arm) for arm in arms}

    def _series(self, counted: Counted, arm: int) -> Samples:
        judgement, diagnosis = jax.tree.map(lambda values: values[:, :, arm], counted)
        series = {
            "detector": np.where(diagnosis.is_unusable.any(1), np.nan, 0),
            TERMS: judgement.bit_errors[:, None],
            "frame_errors": judgement.bit_errors.any(1),
            "symbol_errors": judgement.symbol_errors.sum(1),
            "information": judgement.information.sum(1),
        }
        if self.prior:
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
        if series == "detector" and self.job.own_detector:
            return self.job.own_detector.fault()
        return self.job.scenario.rounding_failure()


class AtOneSnr(NamedTuple):
    variant: Variant  # the best there
    frame: Frame
    summary: Summary


class MeasuredErrors(NamedTuple):
    by_snr: list[AtOneSnr]
    interrupted: bool
    device: str


def measured_errors(job: ErrorsJob, checkpoints: Checkpoints) -> MeasuredErrors:
    """Each SNR takes the variant with the highest SE, and each such variant is one measure."""
    scenario = job.scenario
    best = best_variants(SimulateJob(scenario, Efficiency(), Accuracy()), checkpoints)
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
