"""How a link's turbo rounds are set up."""

import numpy as np

from otfsjax._link.plans import TRIALS_PER_BATCH, Plan
from otfsjax._link.rounds import PROBES, Rounds
from otfsjax._link.spec import LinkSpec
from otfsjax._receiver.estimators.prior import exact_prior_taps, prior_taps
from otfsjax._receiver.models.dense import DenseSolver
from otfsjax._receiver.turbo.data_aided import DataAidedEstimator
from otfsjax._receiver.turbo.neighbours import LeakagePattern
from otfsjax._uplink.air import AirInterface


def key_of_rounds(spec: LinkSpec) -> str:
    """What two links must share, beyond their plans' keys, to have the same rounds."""
    detection = spec.detection
    facts = detection.needs.is_linear, detection.has_dense_rounds, spec.parts.patterns is None
    return f", rounds {facts}" if detection.turbo_rounds else ""


def set_up_rounds(plan: Plan, air: AirInterface) -> Rounds | None:
    """As NumPy arrays in float64, which serve every SNR."""
    scenario, detection = plan.spec.scenario, plan.spec.detection
    if not detection.turbo_rounds:
        return None
    dense = estimator = pattern = None
    if detection.has_dense_rounds:
        dense = DenseSolver(max(size.data for size in air.frame.sizes()))
    if plan.spec.pilots.csi == "pilot":
        is_exact = detection.solver == "exact"
        prior = (exact_prior_taps if is_exact else prior_taps)(scenario.uplink, scenario.channel)
        estimator = DataAidedEstimator.of(prior, is_packed=is_exact)
    if scenario.scheme.Q > 1 and (estimator or not dense):
        with plan.working(TRIALS_PER_BATCH) as set_up:
            pattern = LeakagePattern.of(air, prior_taps(scenario.uplink, scenario.channel), set_up)
    # RandomState's stream is frozen, so a seed's counts stay the same in every version of NumPy.
    quarters = np.random.RandomState(0).randint(4, size=(PROBES, *air.frame.present.shape))
    probes = 1j**quarters * air.frame.present
    return Rounds(detection.needs.is_linear, dense, estimator, pattern, probes)
