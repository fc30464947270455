"""From the blocks at some SNRs to the required SNR, or to the reason why there is none."""

import numpy as np
from jaxtyping import Float

from otfsjax._base.types import Settings
from otfsjax._engine.crossing import Crossing, Curve, find_crossing
from otfsjax._link.coding import message_sizes
from otfsjax._tasks.errors.counting import AtOneSnr, MeasuredErrors
from otfsjax._tasks.errors.job import ErrorsJob


def _shortfall(job: ErrorsJob, found: AtOneSnr) -> tuple[float, float]:
    """The BLER, or the share of the most throughput that is lacking, and its standard error."""
    assert found.code
    if job.required.required_bler:
        wrong, Q = found.summary.moments["block_errors"], job.scenario.scheme.Q
        return wrong.mean.item() / Q, wrong.stderr.item() / Q
    _, right = found.right_bits()
    most = message_sizes(found.sender.widest_frame, found.code.mcs).sum()
    return 1 - right.mean.item() / most, right.stderr.item() / most


def curve_of(job: ErrorsJob, points: dict[float, AtOneSnr]) -> Curve:
    rows = [
        (snr_db, *_shortfall(job, points[snr_db]), points[snr_db].summary.draws)
        for snr_db in sorted(points)
    ]
    snr_db, rate, stderr, draws = np.transpose(rows)
    return Curve(snr_db, rate, stderr, draws, blocks=job.scenario.scheme.Q)


def _why_no_crossing(job: ErrorsJob, curve: Curve) -> str:
    required, span = job.required, f"from {curve.snr_db[0]:g} to {curve.snr_db[-1]:g} dB"

    def in_words(rate: float) -> str:
        return f"a BLER of {rate:.3g}" if required.required_bler else f"a share of {1 - rate:.3g}"

    if curve.rate[0] <= required.shortfall:
        remedy = "" if job.searches else " Give lower SNRs, or none for a search."
        return f"it is met at the lowest SNR {span}, with {in_words(curve.rate[0])}.{remedy}"
    last = f"The last has {in_words(curve.rate[-1])}."
    if not job.searches:
        return f"no SNR {span} reaches it. {last} Give higher SNRs, or none for a search."
    return (
        f"no SNR {span} reaches it, so the curve has a floor. {last} Lower the MCS or the target."
    )


def _measured_curve(job: ErrorsJob, outcome: MeasuredErrors) -> Curve:
    return curve_of(job, dict(zip(job.scenario.budget.snr_db, outcome.by_snr, strict=True)))


def is_met_at_once(job: ErrorsJob, outcome: MeasuredErrors) -> bool:
    """Whether the lowest SNR already reaches the target."""
    return bool(_measured_curve(job, outcome).rate[0] <= job.required.shortfall)


def crossing_of(job: ErrorsJob, outcome: MeasuredErrors) -> Crossing | str:
    """Where the curve crosses the target, or else why it does not."""
    required, curve = job.required, _measured_curve(job, outcome)
    crossing = find_crossing(curve, required.shortfall)
    rarest = min(required.shortfall, 1 - required.shortfall)
    if crossing is None:
        reason = _why_no_crossing(job, curve)
    elif rarest * curve.blocks * curve.draws.max() < 1:
        enough = np.ceil(10 / rarest / curve.blocks)
        reason = f"{curve.draws.max():g} draws are too few to show it. Give draws={enough:.0f}."
    else:
        return crossing
    return f"{required.key}={required.target:g}: the curve does not cross it, since {reason}"


def shortfalls_at(
    crossing: Crossing, job: ErrorsJob, outcome: MeasuredErrors
) -> Float[np.ndarray, " draws"]:
    """Each draw's shortfall at the crossing, in a run that has kept its draws.

    Their scale and their offset are arbitrary, so they serve only for correlations.
    """

    def at(snr_db: float) -> Float[np.ndarray, " draws"]:
        found = outcome.by_snr[job.scenario.budget.snr_db.index(snr_db)]
        if not job.required.required_bler:
            return -found.kept_bits().sum(1)
        terms = np.concatenate(found.summary.adjusted)  # right bits, and any transmissions
        return ((terms[:, 0] == 0) | (terms[:, 1:] > 1).any(1)).sum(1)

    low, high = crossing.between
    return (high - crossing.snr_db) * at(low) + (crossing.snr_db - low) * at(high)


def required_variables(job: ErrorsJob, crossing: Crossing) -> dict[str, float]:
    variables = {"required_snr_db": crossing.snr_db, "required_snr_db_stderr": crossing.stderr}
    if job.required.required_limit_db is not None:
        variables["margin_db"] = job.required.required_limit_db - crossing.snr_db
    return variables


def report_required(job: ErrorsJob, outcome: MeasuredErrors) -> tuple[dict[str, float], Settings]:
    """The result's variables and facts. Without a crossing there are no variables."""
    crossing = crossing_of(job, outcome)
    if isinstance(crossing, str):
        return {}, {"crossed": 0, "not_crossed": crossing}
    return required_variables(job, crossing), {"crossed": 1}
