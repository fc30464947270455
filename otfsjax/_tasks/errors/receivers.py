"""Which receiver a job gets, how it is made, and a floor under the memory that it needs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otfsjax._channel.echoes import Echoes
from otfsjax._channel.paths import Paths
from otfsjax._channel.pulses import leaks
from otfsjax._engine.runner import Demand, Runner
from otfsjax._receiver.band_receiver import BandReceiver
from otfsjax._receiver.base import AirInterface, Receiver
from otfsjax._receiver.csi import Csi, PerfectCsi
from otfsjax._receiver.detectors.registry import DETECTORS
from otfsjax._receiver.equalisers import EigenEqualiser, Equaliser, equaliser_for, ordered_factors
from otfsjax._receiver.estimation import linear_estimator, others_covariance
from otfsjax._receiver.fast.band_receiver import FastBandReceiver
from otfsjax._receiver.fast.disturbance import Disturbance, White
from otfsjax._receiver.fast.estimation import diagonal_estimator
from otfsjax._receiver.fast.operator_receiver import OperatorReceiver
from otfsjax._receiver.fast.trials import mean_disturbance
from otfsjax._receiver.matrix_receiver import MatrixReceiver
from otfsjax._receiver.own_csi import MatrixOfPaths, OwnPaths
from otfsjax._receiver.path_estimator import PathEstimator
from otfsjax._receiver.prior import prior_echoes, prior_paths
from otfsjax._receiver.tap_receiver import TapReceiver
from otfsjax._scenario.scenario import Scenario
from otfsjax._schemes.maps import MapScheme
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._tasks.simulate.memory import COMPLEX_BYTES, numbers_on_bands, se_demand
from otfsjax._uplink.bands.chain import chain_of
from otfsjax._uplink.registry import waveform_of

LINGERING_SNRS = 3  # with a target, about this many stay open for most of the run
ESTIMATOR_COPIES = 3  # of its arrays: as they are made, padded, and put on the device
MOST_BAND_NUMBERS = 2**24  # in a draw. Beyond, the bands would take several GB
TRIALS_PER_BATCH = 4
WAVEFORM_BYTES = 200  # of the frame's and the modem's tables, for each cell of the grid


@dataclass(frozen=True)
class ReceiverPlan(ABC):
    job: ErrorsJob

    @abstractmethod
    def demand(self) -> Demand: ...

    @abstractmethod
    def receiver(self, air: AirInterface) -> Receiver: ...

    @property
    def _scenario(self) -> Scenario:
        return self.job.scenario

    @property
    def _snrs(self) -> int:
        return len(self._scenario.link.snr_db)

    @property
    def _number_bytes(self) -> int:
        return 2 * np.dtype(self._scenario.machine.precision).itemsize

    def _demand_like(self, receiver: str) -> Demand:
        """That of the SE's receiver that is most alike."""
        demand = se_demand(self._scenario, self._scenario.uplink, receiver, arms=1)
        return demand._replace(job=self.job.description, remedy=self.job.memory_remedy)

    def _runner(self) -> Runner:
        """For the work that comes before the first frame."""
        return Runner(self._scenario.machine, self.demand())

    def _own_paths(self) -> OwnPaths | None:
        if self.job.own_estimator is None:
            return None
        public = waveform_of(self._scenario.uplink, as_in_paper=True)
        return OwnPaths(self.job.own_estimator, self._scenario.grid.delta_f, public)


@dataclass(frozen=True)
class ExactOnBands(ReceiverPlan):
    equaliser: type[Equaliser]

    def demand(self) -> Demand:
        return self._demand_like("lmmse" if self.equaliser is EigenEqualiser else "optimal")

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
        job, remedy, fixed_bytes, draw_bytes = self._demand_like("optimal")
        Q, d = self.job.widest_frame.order.shape
        received = self._scenario.channel.antennas * d
        matrices = self._snrs if self.job.pilots.csi == "pilot" else Q
        draw_bytes += self._number_bytes * received * (matrices * d + 2 * received)
        if self.job.pilots.csi == "pilot" or (self.job.own_estimator and Q > 1):
            nodes = self._prior.gain.shape[1]
            # The nodes' matrices, and then the modes: as they are padded, or put on the device.
            fixed_bytes += COMPLEX_BYTES * Q * d**2 * (2 * nodes + ESTIMATOR_COPIES * self._snrs)
        return Demand(job, remedy, fixed_bytes, draw_bytes)

    def _csi(self, air: AirInterface) -> Csi:
        Q, d = air.frame.order.shape
        if own_paths := self._own_paths():
            if Q == 1:
                return MatrixOfPaths(own_paths, np.zeros((Q, d, d), complex))
            return MatrixOfPaths(own_paths, others_covariance(air, self._prior, self._runner()))
        if self.job.pilots.csi == "pilot":
            return linear_estimator(air, self._prior, self._runner())
        return PerfectCsi()

    def receiver(self, air: AirInterface) -> Receiver:
        detector = self.job.own_detector or DETECTORS[str(self.job.detection.detector)]()
        sizes = air.frame.sizes(self._scenario.channel.antennas)
        return MatrixReceiver(self._csi(air), detector, sizes)


class FastOnBands(ReceiverPlan):
    def demand(self) -> Demand:
        return self._demand_like("optimal")

    def receiver(self, air: AirInterface) -> Receiver:
        scenario = self._scenario
        loading = scenario.loading(scenario.scheme, float)
        factors = ordered_factors(scenario.uplink, air.frame.order)
        return FastBandReceiver(scenario.uplink, loading, factors, str(self.job.detection.detector))


class FastByOperator(ReceiverPlan):
    @cached_property
    def _prior(self) -> Echoes:
        return prior_echoes(self._scenario.uplink, self._scenario.channel)

    def demand(self) -> Demand:
        grid, channel = self._scenario.grid, self._scenario.channel
        cells, symbols = grid.M * grid.N, self.job.widest_frame.order.size
        fixed_bytes = WAVEFORM_BYTES * cells
        fixed_bytes += COMPLEX_BYTES * ESTIMATOR_COPIES * symbols * self._snrs  # the disturbance
        if self.job.pilots.csi == "pilot":
            fixed_bytes += COMPLEX_BYTES * symbols * self._prior.doppler[0].size
        draw_bytes = self._number_bytes * cells * (channel.antennas + channel.path_count)
        return Demand(self.job.description, self.job.memory_remedy, fixed_bytes, draw_bytes)

    def receiver(self, air: AirInterface) -> Receiver:
        runner = self._runner()
        runner.batch = min(runner.batch, TRIALS_PER_BATCH)
        built_in: PathEstimator | None = None
        disturbance: Disturbance = White(np.ones((1, self._snrs)))
        with runner.working():
            if self.job.pilots.csi == "pilot":
                built_in = diagonal_estimator(air, self._prior, runner)
            # The user's own estimator says what it misses, so the trials leave it out.
            if built_in or self._scenario.scheme.Q > 1:
                disturbance = mean_disturbance(air, self._prior, built_in, runner)
        detector = str(self.job.detection.detector)
        return OperatorReceiver(built_in or self._own_paths(), disturbance, detector)


def _equaliser(job: ErrorsJob) -> type[Equaliser] | None:
    if job.pilots.csi != "perfect":
        return None
    scenario, snrs = job.scenario, len(job.scenario.link.snr_db)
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
    if is_known and job.detection.detector == "one_tap" and not leaks(job.scenario.link.pulse):
        return ExactOnTaps(job)  # nothing is faster, so it serves both solvers
    if job.detection.solver == "fast":
        return FastOnBands(job) if _suits_bands(job) else FastByOperator(job)
    equaliser = _equaliser(job)
    return ExactOnBands(job, equaliser) if equaliser else ExactOnMatrices(job)
