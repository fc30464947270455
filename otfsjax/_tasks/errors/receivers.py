"""Which receiver a job gets, how it is made, and a floor under the memory that it needs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from otfsjax._channel.paths import Paths
from otfsjax._channel.pulses import leaks
from otfsjax._channel.taps import DelayTaps
from otfsjax._engine.floors import Demand
from otfsjax._engine.runner import Runner
from otfsjax._linalg import resolvent
from otfsjax._receiver.band_receiver import BandReceiver
from otfsjax._receiver.base import AirInterface, Receiver
from otfsjax._receiver.csi import Csi, PerfectCsi
from otfsjax._receiver.detectors.registry import DETECTORS
from otfsjax._receiver.equalisers import (
    CholeskyEqualiser,
    EigenEqualiser,
    Equaliser,
    OneTapEqualiser,
    equaliser_for,
    ordered_factors,
)
from otfsjax._receiver.estimation import linear_estimator, others_covariance
from otfsjax._receiver.fast.band_receiver import FastBandReceiver
from otfsjax._receiver.fast.disturbance import Disturbance, White
from otfsjax._receiver.fast.estimation import diagonal_estimator
from otfsjax._receiver.fast.operator_receiver import OperatorReceiver
from otfsjax._receiver.fast.trials import mean_disturbance
from otfsjax._receiver.matrix_receiver import MatrixReceiver
from otfsjax._receiver.own_csi import MatrixOfPaths, OwnPaths
from otfsjax._receiver.path_estimator import PathEstimator
from otfsjax._receiver.prior import prior_paths, prior_taps
from otfsjax._receiver.tap_receiver import TapReceiver
from otfsjax._scenario.scenario import Scenario
from otfsjax._schemes.maps import MapScheme
from otfsjax._tasks.errors.floor import (
    MOST_BAND_NUMBERS,
    bytes_by_operator,
    bytes_of_factors,
    bytes_of_matrices,
    has_dense_set_up,
)
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._tasks.simulate.memory import numbers_on_bands, se_demand
from otfsjax._uplink.bands.chain import chain_of
from otfsjax._uplink.registry import waveform_of

LINGERING_SNRS = 3  # with a target, about this many stay open for most of the run
TRIALS_PER_BATCH = 4
# A rough model of the time of dense matrices on one CPU core.
PRODUCT_SECONDS = 0.25e-9  # of one complex multiplication and addition
NODES_PER_MODE = 4
PRODUCTS_IN_ROUNDS = 10  # of a detector that iterates, counted in matrix products


class Seconds(NamedTuple):
    set_up: float
    frame: float


@dataclass(frozen=True)
class ReceiverPlan(ABC):
    job: ErrorsJob

    @abstractmethod
    def demand(self) -> Demand: ...

    @abstractmethod
    def receiver(self, air: AirInterface) -> Receiver: ...

    def seconds(self) -> Seconds:
        """Roughly, of the work that ``solver=fast`` would spare."""
        return Seconds(0, 0)

    @property
    def has_own_floor(self) -> bool:
        """Whether it takes leakage for uncorrelated noise, where ``solver=exact`` cancels some."""
        return False

    @property
    def _scenario(self) -> Scenario:
        return self.job.scenario

    @property
    def _snrs(self) -> int:
        return len(self._scenario.budget.snr_db)

    def _demand_of(self, fixed_bytes: float, draw_bytes: float) -> Demand:
        detection = self.job.detection
        job = detection.describe(self.job.size)
        return Demand(job, detection.memory_remedy, fixed_bytes, draw_bytes)

    def _demand_like(self, receiver: str, more_bytes: float = 0) -> Demand:
        """That of the SE's receiver that is most alike."""
        demand = se_demand(self.job.size, receiver)
        return self._demand_of(demand.fixed_bytes + more_bytes, demand.draw_bytes)

    def _runner(self) -> Runner:
        """For the work that comes before the first frame."""
        return Runner(self._scenario.machine, self.demand())

    @property
    def _progress(self) -> bool | None:
        return self._scenario.machine.progress

    def _own_paths(self) -> OwnPaths | None:
        if self.job.own_estimator is None:
            return None
        public = waveform_of(self._scenario.uplink, as_in_paper=True)
        return OwnPaths(self.job.own_estimator, self._scenario.grid.delta_f, public)


@dataclass(frozen=True)
class ExactOnBands(ReceiverPlan):
    equaliser: type[Equaliser]

    def demand(self) -> Demand:
        if self.equaliser is OneTapEqualiser:
            return self._demand_like("optimal")
        receiver = "lmmse" if self.equaliser is EigenEqualiser else "optimal"
        return self._demand_like(receiver, bytes_of_factors(self.job.size))

    def seconds(self) -> Seconds:
        size = self.job.size
        shape = chain_of(size.uplink).band_shape(size.channel.antennas)
        by_eigen, by_cholesky = resolvent.nanoseconds(shape, size.symbols, size.snrs)
        of_band = PRODUCT_SECONDS * shape.steps * shape.block**3
        of_solves = {EigenEqualiser: by_eigen, CholeskyEqualiser: by_cholesky}
        return Seconds(0, size.users * (of_band + 1e-9 * of_solves.get(self.equaliser, 0)))

    def receiver(self, air: AirInterface) -> Receiver:
        scenario = self._scenario
        equaliser = self.equaliser.of(scenario.uplink, air.frame.order)
        return BandReceiver(scenario.uplink, scenario.loading(scenario.scheme, float), equaliser)


class ExactOnTaps(ReceiverPlan):
    def demand(self) -> Demand:
        return FastByOperator(self.job).demand()

    def receiver(self, air: AirInterface) -> Receiver:
        return TapReceiver()


class ExactOnMatrices(ReceiverPlan):
    @cached_property
    def _prior(self) -> Paths:
        return prior_paths(self._scenario.uplink, self._scenario.channel)

    def demand(self) -> Demand:
        _, _, fixed_bytes, draw_bytes = self._demand_like("optimal")
        more_fixed, more_in_a_draw = bytes_of_matrices(self.job.size, self.job.pilots, self._nodes)
        return self._demand_of(fixed_bytes + more_fixed, draw_bytes + more_in_a_draw)

    def seconds(self) -> Seconds:
        size = self.job.size
        products = self._nodes * size.users / 2  # for the other users' covariance
        if self.job.pilots.csi == "pilot":
            products += self._nodes / NODES_PER_MODE * (1 + size.snrs)
        rounds = PRODUCTS_IN_ROUNDS if self.job.detection.detector in ("ep", "oamp") else 1
        in_a_frame = size.snrs * rounds * size.channel.antennas**3
        one_each = PRODUCT_SECONDS * size.users * size.symbols**3
        return Seconds(one_each * products, one_each * in_a_frame)

    @property
    def _nodes(self) -> int:
        """Those whose matrices the set-up builds."""
        is_needed = has_dense_set_up(self.job.pilots, self._scenario.scheme.Q)
        return self._prior.gain.shape[1] if is_needed else 0

    def _csi(self, air: AirInterface) -> Csi:
        Q, d = air.frame.order.shape
        if own_paths := self._own_paths():
            if Q == 1:
                return MatrixOfPaths(own_paths, np.zeros((Q, d, d), complex))
            others = others_covariance(air, self._prior, self._runner(), self._progress)
            return MatrixOfPaths(own_paths, others)
        if self.job.pilots.csi == "pilot":
            return linear_estimator(air, self._prior, self._runner(), self._progress)
        return PerfectCsi()

    def receiver(self, air: AirInterface) -> Receiver:
        detector = self.job.own_detector or DETECTORS[str(self.job.detection.detector)]()
        sizes = air.frame.sizes(self._scenario.channel.antennas)
        return MatrixReceiver(self._csi(air), detector, sizes)


class FastOnBands(ReceiverPlan):
    def demand(self) -> Demand:
        return self._demand_like("optimal", bytes_of_factors(self.job.size))

    def receiver(self, air: AirInterface) -> Receiver:
        scenario = self._scenario
        loading = scenario.loading(scenario.scheme, float)
        factors = ordered_factors(scenario.uplink, air.frame.order)
        return FastBandReceiver(scenario.uplink, loading, factors, str(self.job.detection.detector))


class FastByOperator(ReceiverPlan):
    @cached_property
    def _prior(self) -> DelayTaps:
        return prior_taps(self._scenario.uplink, self._scenario.channel)

    def demand(self) -> Demand:
        nodes = self._prior.doppler[0].size if self.job.pilots.csi == "pilot" else 0
        return self._demand_of(*bytes_by_operator(self.job.size, nodes))

    @property
    def has_own_floor(self) -> bool:
        return self.job.pilots.csi == "pilot" or self._scenario.scheme.Q > 1

    def receiver(self, air: AirInterface) -> Receiver:
        runner = self._runner()
        runner.batch = min(runner.batch, TRIALS_PER_BATCH)
        built_in: PathEstimator | None = None
        disturbance: Disturbance = White(np.ones((1, self._snrs)))
        with runner.working():
            if self.job.pilots.csi == "pilot":
                built_in = diagonal_estimator(air, self._prior, runner, self._progress)
            # The user's own estimator says what it misses, so the trials leave it out.
            if built_in or self._scenario.scheme.Q > 1:
                disturbance = mean_disturbance(air, self._prior, built_in, runner, self._progress)
        detector = str(self.job.detection.detector)
        return OperatorReceiver(built_in or self._own_paths(), disturbance, detector)


def _equaliser(job: ErrorsJob) -> type[Equaliser] | None:
    if job.pilots.csi != "perfect":
        return None
    scenario, snrs = job.scenario, len(job.scenario.budget.snr_db)
    if job.detection.target_errors:
        snrs = min(snrs, LINGERING_SNRS)
    _, symbols = job.widest_frame.order.shape
    antennas = scenario.channel.antennas
    return equaliser_for(job.detection.detector, scenario.uplink, antennas, symbols, snrs)


def _suits_bands(job: ErrorsJob) -> bool:
    """Known channels of several users, who spread their symbols along a chain of slots."""
    scenario = job.scenario
    scheme, uplink = scenario.scheme, scenario.uplink
    if job.pilots.csi != "perfect" or scheme.Q == 1 or not isinstance(scheme, MapScheme):
        return False
    if not scheme._has_dd_pilot or chain_of(uplink).order != "slots":
        return False
    return numbers_on_bands(uplink, "optimal", scenario.channel).in_a_draw <= MOST_BAND_NUMBERS


def plan_for(job: ErrorsJob) -> ReceiverPlan:
    """It never depends on the machine."""
    is_known = job.pilots.csi == "perfect"
    if is_known and job.detection.detector == "one_tap" and not leaks(job.scenario.budget.pulse):
        return ExactOnTaps(job)  # nothing is faster, so it serves both solvers
    if job.detection.solver == "fast":
        return FastOnBands(job) if _suits_bands(job) else FastByOperator(job)
    equaliser = _equaliser(job)
    return ExactOnBands(job, equaliser) if equaliser else ExactOnMatrices(job)
