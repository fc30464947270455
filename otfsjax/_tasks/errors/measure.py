"""Every user's errors, frame by frame. The arms are the SNRs, so each can stop on its own."""

from typing import Any

import jax
import numpy as np

from otfsjax._channel.law import SCORING
from otfsjax._engine.checkpoints import fingerprint
from otfsjax._engine.loop import Measure
from otfsjax._engine.runner import Batch, Demand, Runner
from otfsjax._engine.tally import PARTS, Samples, Tally
from otfsjax._linalg.determinants import Solver
from otfsjax._receiver.equalisers import Equaliser, cheapest_equaliser, tables_for
from otfsjax._receiver.estimation import estimator_of
from otfsjax._receiver.prior import prior_paths
from otfsjax._scenario.draws import Source
from otfsjax._scenario.fading import Fading
from otfsjax._tasks.errors.chain import Constants, Plan, frame_errors
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._tasks.simulate import memory
from otfsjax._transmitter.loading import Loading
from otfsjax._uplink.bands.layout import shape_of
from otfsjax._uplink.modems import Separable, patterns_of
from otfsjax._uplink.response import System

LINGERING_SNRS = 3  # with a target, about this many stay open for most of the run
COMPLEX_BYTES = 16
COPIES = 3  # of the estimator's arrays: as they are made, padded, and put on the device


def _in_precision(tree: Any, real: str) -> Any:
    dtypes = {"f": np.dtype(real), "c": np.result_type(real, np.complex64)}
    return jax.tree.map(lambda x: np.asarray(x, dtypes.get(np.asarray(x).dtype.kind)), tree)


class ErrorRates(Measure):
    """For a definite scheme: one whose guard is a number."""

    def __init__(self, job: ErrorsJob) -> None:
        self.job, scenario = job, job.scenario
        self.system = System(scenario.scheme, scenario.grid, scenario.link.pulse)
        self.title, self.arms = scenario.scheme._title, len(scenario.link.snr_db)
        self.identity, self.frame = fingerprint(job.settings()), job.widest_frame
        has_pilots = job.pilots.csi == "pilot"
        self.prior = prior_paths(self.system, scenario.channel) if has_pilots else None
        self.equaliser = None if has_pilots else self._equaliser()
        self.demand, self._mean_power = self._demand(), None

    def _equaliser(self) -> Equaliser | None:
        (scheme, grid, pulse, _), job = self.system, self.job
        if not scheme._has_map or job.detector not in ("lmmse", "one_tap"):
            return None
        if job.detector == "one_tap":
            return "one_tap"
        snrs = min(self.arms, LINGERING_SNRS) if job.detection.target_errors else self.arms
        shape = shape_of(scheme, grid, pulse).at(job.scenario.channel.antennas)
        return cheapest_equaliser(shape, self.frame.order.shape[1], snrs)

    def _demand(self) -> Demand:
        scenario, (Q, d) = self.job.scenario, self.frame.order.shape
        precision, channel = scenario.machine.precision, scenario.channel
        system = self.system._replace(receiver="lmmse" if self.equaliser == "eigen" else "optimal")
        job, remedy, fixed, each_draw = memory.demand(system, channel, self.arms, 1, precision)
        if self.equaliser is None:
            kept = channel.antennas * d
            senders = self.arms if self.prior else Q
            each_draw += 2 * np.dtype(precision).itemsize * kept * (senders * d + 2 * kept)
            remedy += " Only detector=lmmse or one_tap with csi=perfect needs no dense matrices."
        if self.prior:
            fixed += COMPLEX_BYTES * Q * d**2 * (self.prior.gain.shape[1] + COPIES * self.arms)
        detector = self.job.settings()["detector"]
        job = job.replace(f"receiver={system.receiver}", f"detector={detector}")
        return Demand(job, remedy, fixed, each_draw)

    def prepare(self, runner: Runner) -> None:
        job, scenario, system, frame = self.job, self.job.scenario, self.system, self.frame
        scheme, grid, link, seed = system.scheme, system.grid, scenario.link, scenario.sampling.seed
        self.source = Source(scenario.channel, scheme.Q, seed, SCORING, runner)
        solver = Solver(runner.batched, differentiable=False, barriers=runner.barriers)
        sizes = tuple(frame.sizes(scenario.channel.antennas))
        self.plan = Plan(system, solver, job.bits, job.detector, self.equaliser, sizes)
        patterns = patterns_of(system, frame)
        constants = Constants(np.array(seed, np.int64), link.rho, frame, patterns)
        if self.equaliser and isinstance(patterns, Separable):
            constants = constants._replace(
                loading=Loading.of(scheme, grid, float, link.sent_db(scheme, grid)),
                tables=tables_for(self.equaliser, system, frame, patterns),
            )
        if self.prior:
            spare = Runner(scenario.machine, self.demand)
            estimator = estimator_of(system, patterns, frame, self.prior, link.rho, spare)
            constants = constants._replace(estimator=estimator)
            # The prior is then the channel's very law, so the NMSE's divisor need not be sampled.
            if isinstance(channel := scenario.channel, Fading) and not channel.timing_offset:
                self._mean_power = channel.antennas * estimator.power.sum()
        self.constants = runner.share(_in_precision(constants, scenario.machine.precision))

    def sample(self, batch: Batch, arms: list[int]) -> dict[int, Samples]:
        wanted = np.isin(np.arange(self.arms), arms)
        drawn = self.source(batch), batch.indices
        found = batch.map(frame_errors, (self.plan,), drawn, (self.constants, wanted))
        power, judgement, missed, spoilt = jax.tree.map(lambda x: np.asarray(x, float), found)
        samples = {}
        for arm in arms:
            errors = judgement.bit_errors[:, :, arm]
            samples[arm] = {
                "detector": np.where(spoilt[:, :, arm].any(1), np.nan, 0),
                PARTS: errors[:, None],
                "frame_errors": errors.any(1),
                "symbol_errors": judgement.symbol_errors[:, :, arm].sum(1),
                "information": judgement.information[:, :, arm].sum(1),
            }
            if self.prior:
                error = missed[:, :, arm].sum(1)
                size = power.sum(1) if self._mean_power is None else self._mean_power + 0 * error
                samples[arm]["estimation"] = np.stack([error, size, error + size], 1)
        return samples

    def still_open(self, tallies: dict[int, Tally]) -> list[int]:
        if (target := self.job.detection.target_errors) is None:
            return list(tallies)
        return [arm for arm, tally in tallies.items() if round(tally.sum("frame_errors")) < target]

    def not_finite(self, series: str) -> Exception:
        if series == "detector":
            return self.job.detector.fault()
        return self.job.scenario.rounding_failure()
