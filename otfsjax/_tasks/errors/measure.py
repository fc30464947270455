"""Every user's errors without a code. The arms are the SNRs, so each can stop on its own."""

from dataclasses import replace

import numpy as np

from otfsjax._channel.model import SCORING, Drawn
from otfsjax._efficiency.settings import Efficiency
from otfsjax._engine.checkpoints import Checkpoints, fingerprint
from otfsjax._engine.runner import Batch, Runner
from otfsjax._engine.tally import TERMS, Samples, Tally
from otfsjax._linalg.precision import in_precision
from otfsjax._link.assembly import build_bicm
from otfsjax._link.plans import plan_for
from otfsjax._scenario.draws import draws_of
from otfsjax._schemes.guards import Variant
from otfsjax._tasks.errors.counting import (
    AtOneSnr,
    FrameMeasure,
    MeasuredErrors,
    average_each,
    by_snr,
    prepare,
)
from otfsjax._tasks.errors.frames import Counted, frame_errors
from otfsjax._tasks.errors.job import ErrorsJob, searching_guard
from otfsjax._tasks.errors.rounds import errors_after_rounds
from otfsjax._tasks.simulate.job import Accuracy, SimulateJob
from otfsjax._tasks.simulate.measure import best_variants


class ErrorRates(FrameMeasure):
    def __init__(self, job: ErrorsJob) -> None:
        self.job = job.back_off(job.bits)
        self._bicm = build_bicm(job, job.bits, None, job.functions)
        self._functions = job.functions
        self.title = job.scenario.scheme._title
        self.arms = len(job.scenario.budget.snr_db)
        self.identity = fingerprint(job.settings())
        self.plan = plan_for(self.job)
        self.demand = self.plan.demand()

    def prepare(self, runner: Runner) -> None:
        self.prepared = prepare(self.plan, self._bicm.constellation, self._functions, runner)
        self.bicm = runner.share(in_precision(self._bicm, self.job.scenario.machine.precision))
        self.draws = draws_of(self.job.scenario, SCORING, runner, by_operator=self.plan.by_operator)

    def sample(self, batch: Batch, arms: list[int]) -> dict[int, Samples]:
        wanted = np.isin(np.arange(self.arms), arms)
        drawn = Drawn(self.draws(batch), batch.indices)
        constants = self.prepared.shared, self.bicm, wanted
        if count := self.job.detection.turbo_rounds:
            counted = by_snr(
                batch.map(errors_after_rounds, (), drawn, (*constants, np.int32(count)))
            )
        else:
            counted = by_snr(batch.map(frame_errors, (), drawn, constants))
        return {arm: self._samples(counted[arm]) for arm in arms}

    def _samples(self, counted: Counted) -> Samples:
        errors = np.asarray(counted.errors.bit_errors)
        own: Samples = {TERMS: errors[:, None], "frame_errors": errors.sum(1) > 0}
        return self._series(counted, self.prepared.mean_power) | own

    def still_open(self, tallies: dict[int, Tally]) -> list[int]:
        return self._short_of_errors(tallies)


def _best_variants(job: ErrorsJob, checkpoints: Checkpoints) -> list[Variant]:
    """The variant with the highest SE at each SNR. A peak limit counts as that of no guard."""
    scenario = job.back_off(job.bits).scenario
    with searching_guard():
        return best_variants(SimulateJob(scenario, Efficiency(), Accuracy()), checkpoints)


def measure_errors(job: ErrorsJob, checkpoints: Checkpoints) -> MeasuredErrors:
    """Count errors at each SNR in the variant with the highest SE, as one measure a variant."""
    scenario = job.scenario
    best = _best_variants(job, checkpoints)
    best_at = dict(zip(scenario.budget.snr_db, best, strict=True))
    measures = []  # all are made first, so that no refusal comes after a long run
    for scheme in dict.fromkeys(variant.scheme for variant in best):
        snrs = [snr for snr, variant in best_at.items() if variant.scheme == scheme]
        part = replace(scenario, scheme=scheme, budget=replace(scenario.budget, snr_db=snrs))
        measures.append(ErrorRates(replace(job, scenario=part)))
    found = {}
    for measure, outcome in zip(measures, average_each(measures, checkpoints), strict=True):
        for arm, snr in enumerate(measure.job.scenario.budget.snr_db):
            found[snr] = AtOneSnr(best_at[snr], measure.job, outcome.summaries[arm])
    return MeasuredErrors([found[snr] for snr in best_at], outcome.interrupted, outcome.device)
