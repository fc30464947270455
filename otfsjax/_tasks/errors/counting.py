"""What all measures of frames have in common, with or without a code."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, PyTree

from otfsjax._coding.mcs import Mcs
from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._engine.loop import Measure, Outcome, average
from otfsjax._engine.runner import Runner
from otfsjax._engine.statistics import Moments
from otfsjax._engine.tally import TERMS, TOTAL, Samples, Summary, Tally
from otfsjax._linalg.precision import in_precision
from otfsjax._link.assembly import build_air, build_transceiver
from otfsjax._link.functions import UserFunctions
from otfsjax._link.harq import bits_per_frame
from otfsjax._link.plans import Plan
from otfsjax._link.round_plan import set_up_rounds
from otfsjax._receiver.estimators.base import Estimator, tune_all
from otfsjax._receiver.estimators.slots import exact_one_of
from otfsjax._scenario.fading import Fading
from otfsjax._scenario.given_draws import Channel
from otfsjax._schemes.guards import Variant
from otfsjax._tasks.errors.frames import Counted, Diagnosis, Shared
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._transmitter.constellation import Constellation

FAULT = "!"  # series are checked in the order of their names, and the cause should come first


class Prepared(NamedTuple):
    shared: Shared  # on the devices
    mean_power: float | None  # of |H|^2, if it need not be sampled


def _mean_power(estimator: Estimator | None, channel: Channel) -> float | None:
    """The mean of |H|^2, which is known if the estimator's prior is the very channel model."""
    is_prior = isinstance(channel, Fading) and not channel.timing_offset
    if is_prior and (exact := exact_one_of(estimator)):
        return channel.antennas * float(exact.mode_powers().sum())
    return None


def prepare(
    plan: Plan, constellation: Constellation, functions: UserFunctions, runner: Runner
) -> Prepared:
    """Set up the plan's receiver for the job's SNRs, and put it on the devices."""
    spec, scenario, rho = plan.spec, plan.spec.scenario, plan.spec.scenario.budget.rho
    air, filters = build_air(spec, constellation), None
    receiver = plan.set_up(air, rho, may_refit=False)
    if receiver.estimator:
        with plan.working() as set_up:
            filters = set_up.keep(tune_all, receiver.estimator, air, rho)
    transceiver = build_transceiver(spec, air, receiver, functions)
    seed = np.array(scenario.sampling.seed, np.int64)
    rounds = set_up_rounds(plan, air, receiver)
    shared = Shared(seed, transceiver, constellation, rho, filters, rounds)
    on_devices = runner.share(in_precision(shared, scenario.machine.precision))
    return Prepared(on_devices, _mean_power(receiver.estimator, scenario.channel))


def by_snr(counts: PyTree) -> list[PyTree]:
    """Split a kernel's arrays over draws, users and SNRs into NumPy's for each SNR."""
    leaves, structure = jax.tree.flatten(counts)
    snrs_first = [np.moveaxis(np.asarray(values, float), 2, 0) for values in leaves]
    return [jax.tree.unflatten(structure, there) for there in zip(*snrs_first, strict=True)]


def faults(diagnosis: Diagnosis) -> Samples:
    """NaN where one of the user's functions failed, under the key of that function, with a mark."""
    return {
        FAULT + key: np.where(np.any(found, 1), np.nan, 0)
        for key, found in diagnosis.faults.items()
    }


class FrameMeasure(Measure):
    """A measure of the frames of a definite scheme: one whose guard is a number."""

    job: ErrorsJob
    has_many_kernels = True

    def _series(self, counted: Counted, mean_power: float | None) -> Samples:
        """The series of the detector's work at one SNR."""
        bit_errors, symbol_errors, information = map(np.asarray, counted.errors)
        diagnosis = counted.diagnosis
        series = faults(diagnosis) | {
            "user_bit_errors": bit_errors,
            "bit_errors": bit_errors.sum(1),
            "symbol_errors": symbol_errors.sum(1),
            "information": information.sum(1),
            "rounds": np.sum(diagnosis.rounds, 1),
            "unconverged": ~np.all(diagnosis.is_converged, 1),
        }
        if self.job.pilots.csi != "perfect":
            error = np.sum(diagnosis.squared_error, 1)
            power = np.sum(diagnosis.power, 1)
            if mean_power is not None:
                power = np.full_like(error, mean_power)
            series["estimation"] = np.stack([error, power, error + power], 1)
        return series

    def _short_of_errors(self, tallies: dict[int, Tally]) -> list[int]:
        target = self.job.detection.target_errors
        if target is None:
            return list(tallies)
        return [arm for arm, tally in tallies.items() if round(tally.sum("frame_errors")) < target]

    def not_finite(self, series: str) -> Exception:
        functions = {FAULT + function.key: function for function in self.job.list_functions()}
        # A demapper has no series of its own, but it is the last to touch the LLRs.
        if function := functions.get(series) or functions.get(FAULT + "demapper"):
            return function.fault()
        return self.job.scenario.rounding_failure()


def average_each(
    measures: Sequence[FrameMeasure], checkpoints: Checkpoints, keep_samples: bool = False
) -> list[Outcome]:
    """Average measures that share out a job's SNRs. An interrupt must leave each some frames."""
    outcomes: list[Outcome] = []
    for measure in measures:
        if outcomes and outcomes[-1].interrupted:
            raise KeyboardInterrupt
        draws, machine = measure.job.scenario.sampling.draws, measure.job.scenario.machine
        outcomes.append(average(measure, draws, machine, checkpoints, keep_samples=keep_samples))
    return outcomes


class Code(NamedTuple):
    mcs: Mcs
    llr_scale: float  # by which the soft bits are multiplied before they are decoded


class AtOneSnr(NamedTuple):
    variant: Variant  # the best there
    sender: ErrorsJob  # of that variant, with the powers that it sent
    summary: Summary
    code: Code | None = None

    @property
    def bits(self) -> int:
        """The bits in a symbol that was sent."""
        return self.code.mcs.bits if self.code else self.sender.bits

    def kept_bits(self) -> Float[np.ndarray, "draws users"]:
        """Each user's right bits a frame, in a run that has kept its draws."""
        return bits_per_frame(np.concatenate(self.summary.adjusted))

    def right_bits(self) -> tuple[Moments, Moments]:
        """The right bits a frame, of each user and of all."""
        if not self.sender.harq.repeats:
            return self.summary.moments[TERMS], self.summary.moments[TOTAL]
        bits = self.kept_bits()
        return Moments.of(bits), Moments.of(bits.sum(1))


class MeasuredErrors(NamedTuple):
    by_snr: list[AtOneSnr]
    interrupted: bool
    device: str
