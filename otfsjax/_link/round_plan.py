"""How a link's turbo rounds are set up."""

from dataclasses import replace

from jaxtyping import Complex

from otfsjax._base.types import AnyArray
from otfsjax._engine.set_up import SetUp
from otfsjax._link.plans import TRIALS_PER_BATCH, Plan, Receiver
from otfsjax._link.rounds import Rounds
from otfsjax._link.spec import LinkSpec
from otfsjax._receiver.estimators.prior import exact_prior_taps, interpolated, prior_taps
from otfsjax._receiver.estimators.slots import exact_one_of
from otfsjax._receiver.models.dense import DenseSolver
from otfsjax._receiver.turbo.data_aided import DataAidedEstimator
from otfsjax._receiver.turbo.neighbours import LeakageCovariance, LeakagePattern
from otfsjax._receiver.turbo.subspace import Subspace
from otfsjax._schemes.patterns import TFScheme
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.waveform import fixed_phases

PROBES = 4  # which show where a user's own unsure symbols arrive
LEAST_POWER = {"exact": 1e-8, "fast": 1e-5}  # of a mode that is kept, as a share of the channel's


def key_of_rounds(spec: LinkSpec) -> str:
    """What two links must share, beyond their plans' keys, to have the same rounds."""
    detection = spec.detection
    facts = detection.needs.is_linear, detection.has_dense_rounds, spec.parts.patterns is None
    return f", rounds {facts}" if detection.turbo_rounds else ""


def _set_up_estimator(spec: LinkSpec, air: AirInterface, set_up: SetUp) -> DataAidedEstimator:
    scenario, solver = spec.scenario, spec.detection.solver
    in_rows = exact_prior_taps if solver == "exact" else prior_taps
    prior = in_rows(scenario.uplink, scenario.channel)
    subspace = Subspace.whole(prior)  # a user's patterns may be traced, and lie anywhere
    if spec.parts.patterns is None:
        subspace = set_up.keep(Subspace.of, air.waveform, prior, LEAST_POWER[solver])
    return DataAidedEstimator.of(subspace, is_packed=solver == "exact")


def _mean_others(receiver: Receiver) -> Complex[AnyArray, "users symbols symbols"] | None:
    solver, estimator = receiver
    if exact := exact_one_of(estimator):
        return exact.of_others
    return solver.others if isinstance(solver, DenseSolver) else None


def set_up_rounds(plan: Plan, air: AirInterface, receiver: Receiver) -> Rounds | None:
    """As NumPy arrays in float64, which serve every SNR."""
    spec, detection = plan.spec, plan.spec.detection
    if not detection.turbo_rounds:
        return None
    uplink, data = spec.scenario.uplink, max(size.data for size in air.frame.sizes())
    rounds = Rounds(
        detection.needs.is_linear,
        fixed_phases((PROBES, *air.frame.present.shape)) * air.frame.present,
        DenseSolver(data) if detection.has_dense_rounds else None,
    )
    with plan.working(TRIALS_PER_BATCH) as set_up:
        if spec.pilots.csi == "pilot":
            estimator = _set_up_estimator(spec, air, set_up)
            rounds = replace(rounds, estimator=estimator)
            # Zak-OTFS's leakage has a kink at 0 Hz, which few nodes cannot follow.
            if isinstance(uplink.scheme, TFScheme):
                rounds = replace(rounds, for_leakage=interpolated(uplink, estimator.subspace.prior))
        if uplink.scheme.Q == 1:
            return rounds
        if rounds.dense is None:
            prior = prior_taps(uplink, spec.scenario.channel)
            return replace(rounds, mean_leakage=LeakagePattern.of(air, prior, set_up))
    others = _mean_others(receiver)
    return rounds if others is None else replace(rounds, mean_leakage=LeakageCovariance(others))
