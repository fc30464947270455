"""Which solver and estimator a link gets, how they are set up, and the least memory they need."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from jaxtyping import Float

from otfsjax._channel.paths import Paths
from otfsjax._channel.pulses import leaks
from otfsjax._channel.taps import DelayTaps
from otfsjax._efficiency.memory import numbers_on_bands, se_demand
from otfsjax._engine.floors import Demand
from otfsjax._engine.runner import Runner
from otfsjax._engine.set_up import SetUp
from otfsjax._linalg import resolvent
from otfsjax._link.floor import (
    MOST_BAND_NUMBERS,
    bytes_by_operator,
    bytes_of_factors,
    bytes_of_matrices,
    bytes_of_rounds,
    has_dense_set_up,
)
from otfsjax._link.spec import LinkSpec
from otfsjax._receiver.estimators.base import Estimator
from otfsjax._receiver.estimators.fast_lmmse import FastLmmseEstimator
from otfsjax._receiver.estimators.lmmse import LmmseEstimator
from otfsjax._receiver.estimators.nodes import compute_others
from otfsjax._receiver.estimators.prior import prior_paths, prior_taps
from otfsjax._receiver.estimators.slots import SlotEstimator
from otfsjax._receiver.interference import Even, InterferenceTable
from otfsjax._receiver.models.bands import (
    BandSolver,
    CholeskyEqualiser,
    EigenEqualiser,
    Equaliser,
    OneTapEqualiser,
    ordered_factors,
)
from otfsjax._receiver.models.base import Solver
from otfsjax._receiver.models.dense import DenseSolver
from otfsjax._receiver.models.diagonal import DiagonalSolver
from otfsjax._receiver.models.fast_bands import FastBandSolver
from otfsjax._receiver.models.operator import OperatorSolver
from otfsjax._receiver.models.slots import SlotSolver
from otfsjax._receiver.trials import measure_interference, measure_received_powers
from otfsjax._schemes.maps import MapScheme
from otfsjax._schemes.patterns import TFScheme
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.bands.chain import chain_of
from otfsjax._uplink.kronecker import full_arrays
from otfsjax._uplink.slot_layout import SlotLayout

MOST_EIGEN_SYMBOLS = 1024  # beyond, a user's dense patterns take too much memory
LINGERING_SNRS = 3  # with a target, about this many stay open for most of the run
NODES_PER_BATCH, TRIALS_PER_BATCH = 2, 4
# A rough model of the time of dense matrices on one CPU core.
PRODUCT_SECONDS = 0.25e-9  # of one complex multiplication and addition
NODES_PER_MODE = 4
LAGS = 2  # a slot hears itself and the one before
PRODUCTS_IN_ROUNDS = 10  # of a detector that iterates, counted in matrix products


class Seconds(NamedTuple):
    set_up: float
    frame: float


class Receiver(NamedTuple):
    solver: Solver
    estimator: Estimator | None = None  # the built-in one, if the link has it


@dataclass(frozen=True)
class Plan(ABC):
    spec: LinkSpec

    by_operator: ClassVar[bool] = False  # it sees the channel only through the waveform's operator

    @abstractmethod
    def demand(self) -> Demand: ...

    @abstractmethod
    def set_up(
        self, air: AirInterface, rho: Float[np.ndarray, " snrs"], may_refit: bool
    ) -> Receiver:
        """Do the work before the first frame, for these SNRs, as NumPy arrays in float64."""

    def seconds(self) -> Seconds:
        """A rough time of the work that ``solver=fast`` would spare."""
        return Seconds(0, 0)

    @property
    def has_own_floor(self) -> bool:
        """Whether it takes leakage for uncorrelated noise, where ``solver=exact`` cancels some."""
        return False

    @property
    def key(self) -> str:
        """Two plans of one link that have the same key set up the same receiver."""
        csi = self.spec.pilots.csi
        return f"{type(self).__name__}, {csi if isinstance(csi, str) else 'a function'}"

    def _demand_of(self, fixed_bytes: float, draw_bytes: float) -> Demand:
        detection = self.spec.detection
        job = detection.describe(self.spec.size)
        draw_bytes = max(draw_bytes, bytes_of_rounds(self.spec.size, detection, self.spec.pilots))
        return Demand(job, detection.memory_remedy, fixed_bytes, draw_bytes)

    def _demand_like(self, receiver: str, more_bytes: float = 0) -> Demand:
        """The demand of the SE's receiver that is most alike, and some more."""
        demand = se_demand(self.spec.size, receiver)
        return self._demand_of(demand.fixed_bytes + more_bytes, demand.draw_bytes)

    @contextmanager
    def working(self, batch: int = 1) -> Iterator[SetUp]:
        machine = self.spec.scenario.machine
        runner = Runner(machine, self.demand())
        runner.batch = min(runner.batch, batch)
        # Zak-OTFS's filters take twice as long in a kernel that is compiled as a brief one.
        is_brief = isinstance(self.spec.scenario.scheme, TFScheme)
        with runner.working():
            yield SetUp(runner, machine.progress, is_brief)


@dataclass(frozen=True)
class ExactOnBands(Plan):
    equaliser: type[Equaliser]

    @property
    def key(self) -> str:
        return self.equaliser.__name__

    def demand(self) -> Demand:
        if self.equaliser is OneTapEqualiser:
            return self._demand_like("optimal")
        receiver = "lmmse" if self.equaliser is EigenEqualiser else "optimal"
        return self._demand_like(receiver, bytes_of_factors(self.spec.size))

    def seconds(self) -> Seconds:
        size = self.spec.size
        shape = chain_of(size.uplink).band_shape(size.channel.antennas)
        by_eigen, by_cholesky = resolvent.nanoseconds(shape, size.symbols, size.snrs)
        of_band = PRODUCT_SECONDS * shape.steps * shape.block**3
        of_solves = {EigenEqualiser: by_eigen, CholeskyEqualiser: by_cholesky}
        return Seconds(0, size.users * (of_band + 1e-9 * of_solves.get(self.equaliser, 0)))

    def set_up(self, air: AirInterface, rho: np.ndarray, may_refit: bool) -> Receiver:
        scenario = self.spec.scenario
        equaliser = self.equaliser.of(scenario.uplink, air.frame.order)
        loading = scenario.loading(scenario.scheme, float)
        return Receiver(BandSolver(scenario.uplink, loading, equaliser))


class ExactOnTaps(Plan):
    def demand(self) -> Demand:
        return FastByOperator(self.spec).demand()

    def set_up(self, air: AirInterface, rho: np.ndarray, may_refit: bool) -> Receiver:
        return Receiver(DiagonalSolver())


class ExactOnMatrices(Plan):
    @cached_property
    def _prior(self) -> Paths:
        return prior_paths(self.spec.scenario.uplink, self.spec.scenario.channel)

    @property
    def _nodes(self) -> int:
        """How many of the prior's matrices the set-up builds."""
        is_needed = has_dense_set_up(self.spec.pilots, self.spec.scenario.scheme.Q)
        return self._prior.gain.shape[1] if is_needed else 0

    @property
    def _dense_nodes(self) -> float:
        """The nodes' cost in time and memory, counted in dense matrices."""
        factors = full_arrays(self.spec.sent_uplink) if self.spec.parts.patterns is None else None
        if factors is None or not self._nodes:
            return self._nodes
        entries = factors.time.shape[-1] ** 2  # of an outer factor
        shifts = max(len(np.unique(doppler)) for doppler in np.asarray(self._prior.doppler))
        terms = min(LAGS * shifts, entries)
        return (self._nodes + terms) * terms / entries

    def demand(self) -> Demand:
        _, _, fixed_bytes, draw_bytes = self._demand_like("optimal")
        size, pilots = self.spec.size, self.spec.pilots
        more_fixed, in_a_draw = bytes_of_matrices(size, pilots, self._dense_nodes)
        return self._demand_of(fixed_bytes + more_fixed, draw_bytes + in_a_draw)

    def seconds(self) -> Seconds:
        size, nodes = self.spec.size, self._dense_nodes
        products = nodes * size.users / 2  # for the other users' covariance
        if self.spec.pilots.csi == "pilot":
            products += nodes / NODES_PER_MODE * (1 + size.snrs) + size.snrs
        detection = self.spec.detection
        iterates = isinstance(detection.detector, str) and not detection.needs.is_linear
        in_a_frame = size.snrs * (PRODUCTS_IN_ROUNDS if iterates else 1) * size.channel.antennas**3
        one_each = PRODUCT_SECONDS * size.users * size.symbols**3
        return Seconds(one_each * products, one_each * in_a_frame)

    def set_up(self, air: AirInterface, rho: np.ndarray, may_refit: bool) -> Receiver:
        data = max(size.data for size in air.frame.sizes())
        if not self._nodes:
            return Receiver(DenseSolver(data))
        with self.working(NODES_PER_BATCH) as set_up:
            if self.spec.pilots.csi != "pilot":
                others = set_up.keep(compute_others, air, self._prior)
                return Receiver(DenseSolver(data, others, self._prior))
            estimator = set_up.keep(LmmseEstimator.of, air, self._prior)
        is_plain = self.spec.detection.needs.uses == "lmmse" and not may_refit
        uplink = self.spec.sent_uplink
        has_slots = air.waveform.is_separable and air.waveform.window is None
        if is_plain and has_slots and (layout := SlotLayout.of(uplink, air.frame)):
            return Receiver(SlotSolver(uplink, layout), SlotEstimator.of(estimator, layout))
        return Receiver(DenseSolver(data), estimator)


class FastOnBands(Plan):
    @property
    def key(self) -> str:
        return f"{super().key}, {self.spec.detection.needs.uses}"

    def demand(self) -> Demand:
        return self._demand_like("optimal", bytes_of_factors(self.spec.size))

    def set_up(self, air: AirInterface, rho: np.ndarray, may_refit: bool) -> Receiver:
        scenario = self.spec.scenario
        loading = scenario.loading(scenario.scheme, float)
        factors = ordered_factors(scenario.uplink, air.frame.order)
        takes_priors = self.spec.detection.needs.uses == "factor"
        return Receiver(FastBandSolver(scenario.uplink, loading, factors, takes_priors))


class FastByOperator(Plan):
    by_operator = True

    @cached_property
    def _prior(self) -> DelayTaps:
        return prior_taps(self.spec.scenario.uplink, self.spec.scenario.channel)

    @property
    def key(self) -> str:
        """Other patterns have other cells, in which the interference is measured."""
        return f"{super().key}, {self.spec.parts.patterns is None}"

    def demand(self) -> Demand:
        nodes = self._prior.doppler[0].size if self.spec.pilots.csi == "pilot" else 0
        return self._demand_of(*bytes_by_operator(self.spec.size, nodes))

    @property
    def has_own_floor(self) -> bool:
        return self.spec.pilots.csi == "pilot" or self.spec.scenario.scheme.Q > 1

    def set_up(self, air: AirInterface, rho: np.ndarray, may_refit: bool) -> Receiver:
        # A user's estimator says what it misses, so the trials leave it out.
        if not self.has_own_floor:
            return Receiver(OperatorSolver(InterferenceTable(np.ones(1), Even(np.ones((1, 1))))))
        with self.working(TRIALS_PER_BATCH) as set_up:
            estimator = None
            if self.spec.pilots.csi == "pilot":
                powers = set_up.keep(measure_received_powers, air, self._prior)
                estimator = set_up.keep(FastLmmseEstimator.of, air, self._prior, powers, may_refit)
            interference = set_up.keep(measure_interference, air, self._prior, estimator, rho)
        return Receiver(OperatorSolver(interference), estimator)


def _choose_equaliser(spec: LinkSpec, differentiable: bool) -> type[Equaliser] | None:
    """The quickest that does the detector's work on the bands, if any does."""
    scenario, uses = spec.scenario, spec.detection.needs.uses
    if uses != "lmmse":
        return OneTapEqualiser if uses == "one_tap" else None
    chain = chain_of(scenario.uplink)
    if chain.order != "slots":
        return None if differentiable else EigenEqualiser
    snrs, (_, symbols) = len(scenario.budget.snr_db), spec.widest_frame.order.shape
    if spec.detection.target_errors:
        snrs = min(snrs, LINGERING_SNRS)
    shape = chain.band_shape(scenario.channel.antennas)
    suits_eigen = symbols <= MOST_EIGEN_SYMBOLS and resolvent.eigen_is_cheaper(shape, symbols, snrs)
    return EigenEqualiser if suits_eigen and not differentiable else CholeskyEqualiser


def _suits_fast_bands(spec: LinkSpec) -> bool:
    """Whether several users spread their symbols along a chain of slots that is not too large."""
    uplink, channel = spec.scenario.uplink, spec.scenario.channel
    scheme = uplink.map_scheme
    if scheme.Q == 1 or not scheme._has_dd_pilot or chain_of(uplink).order != "slots":
        return False
    if spec.despreads:  # one tap cancels no leakage
        return False
    return numbers_on_bands(uplink, "optimal", channel).in_a_draw <= MOST_BAND_NUMBERS


def plan_for(spec: LinkSpec, differentiable: bool = False) -> Plan:
    """The quickest plan for these settings. It never depends on the machine."""
    scenario, detection = spec.scenario, spec.detection
    has_map = isinstance(scenario.scheme, MapScheme) and spec.parts.patterns is None
    has_bands = has_map and spec.parts.window is None and spec.pilots.csi == "perfect"
    has_taps = detection.needs.uses == "one_tap" and not spec.despreads
    if has_bands and has_taps and not leaks(scenario.budget.pulse):
        return ExactOnTaps(spec)  # nothing is faster, so it serves both solvers
    if detection.solver == "fast":
        return FastOnBands(spec) if has_bands and _suits_fast_bands(spec) else FastByOperator(spec)
    equaliser = _choose_equaliser(spec, differentiable) if has_bands else None
    return ExactOnBands(spec, equaliser) if equaliser else ExactOnMatrices(spec)
