"""What a job is told before its first wait: that it is too large, slow, or may mislead."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace

from otfsjax._base.checks import Misfit
from otfsjax._efficiency.memory import se_demand
from otfsjax._engine.floors import Demand
from otfsjax._engine.runner import Runner
from otfsjax._link.plans import ExactOnMatrices, plan_for
from otfsjax._peaks.backoff import peaks_of
from otfsjax._peaks.spikes import spike_warning
from otfsjax._tasks.errors.coded.frames import CodedFrames
from otfsjax._tasks.errors.job import ErrorsJob, searching_guard

# In seconds of one core, by the plans' rough models.
LONG_START, LONG_RUN = 30, 600
FEWEST_SYMBOLS_FOR_FAST = 500  # received by a user. With fewer, solver=fast gains little
HIGHEST_MEASURED_DB = 30  # up to which docs/accuracy.md gives what solver=fast loses


def _before_back_offs(job: ErrorsJob) -> ErrorsJob:
    """The widest variant without back-offs, which take time to measure and change no size."""
    scenario = job.with_scheme(job.widest_scheme).scenario
    if scenario.budget.backs_off:
        scenario = replace(scenario, budget=replace(scenario.budget, power_limit="average"))
    return replace(job, scenario=scenario)


def least_demand(job: ErrorsJob) -> Demand:
    """The memory that the scheme's widest variant needs."""
    plain = _before_back_offs(job)
    return CodedFrames(plain).demand() if job.coding.is_coded else plan_for(plain).demand()


def check_memory(job: ErrorsJob) -> None:
    if job.coding.is_coded or job.size.variants == 1:
        Runner(job.scenario.machine, least_demand(job))
        return
    with searching_guard():
        Runner(job.scenario.machine, se_demand(job.size, "optimal"))


def within_limits(job: ErrorsJob) -> ErrorsJob:
    """The job without the modulations for which no back-off meets the amplifier's limits."""
    unmet = {}
    for bits in job.modulations:
        try:
            job.back_off(bits)
        except Misfit as reason:
            if bits == job.modulations[0]:
                raise
            unmet[bits] = reason
    for bits, why in unmet.items():
        warnings.warn(f"mcs=best leaves out {job.modulation_of(bits)}: {why}", stacklevel=4)
    return replace(job, barred=frozenset(unmet)) if unmet else job


def _slow_solver_warning(job: ErrorsJob) -> str | None:
    if job.detection.solver != "exact":
        return None
    plain = _before_back_offs(job)
    set_up, frame = plan_for(plain).seconds()
    if job.detection.has_dense_rounds:  # with a code, most frames stop after one
        rounds = 1 if job.coding.is_coded else job.detection.turbo_rounds
        frame += rounds * ExactOnMatrices(plain).seconds().frame
    size, frames = job.size, job.scenario.sampling.draws
    received = size.channel.antennas * size.symbols
    is_long = frames * frame > LONG_RUN and received >= FEWEST_SYMBOLS_FOR_FAST
    if set_up + frame <= LONG_START and not is_long:
        return None
    demand = least_demand(job)
    when = "before its first frame" if set_up > frame else "in every frame"
    return (
        f"{demand.job} is slow {when}: it works on {received} received symbols a user, and "
        f"plans for {(demand.fixed_bytes + demand.draw_bytes) / 1e9:.3g} GB. Unless you need the "
        f"exact counts, use {job.detection.fast_settings}."
    )


def own_floor_warning(job: ErrorsJob) -> str | None:
    budget = job.scenario.budget
    highest_db = max(budget.snr_db) + max(budget.power_db)
    if highest_db <= HIGHEST_MEASURED_DB or not plan_for(_before_back_offs(job)).has_own_floor:
        return None
    return (
        "solver=fast takes what pilots and other users leak for noise, so above "
        f"{HIGHEST_MEASURED_DB} dB its errors may stay on a floor that the exact solver does not "
        f"have. This job reaches {highest_db:g} dB. Lower snr_db, or check it with solver=exact."
    )


def _hidden_peak_warning(job: ErrorsJob) -> str | None:
    """What ``papr_db`` hides in the widest variant, for the modulation that hides most."""
    scenario, scheme = job.scenario, job.widest_scheme
    if scenario.budget.power_limit != "peak":
        return None
    found = [
        peaks_of(scheme, scenario.grid, job.pilots, job.modulation_of(bits), scenario.machine)
        for bits in job.modulations
    ]
    warning = spike_warning(scheme, max(found, key=lambda peaks: peaks.share_above.max()))
    return warning and f"power_limit=peak charges too little. {warning}"


def _idle_rounds_warning(job: ErrorsJob) -> str | None:
    detection = job.detection
    has_news = job.coding.is_coded or job.pilots.csi != "perfect" or job.scenario.scheme.Q > 1
    if not detection.turbo_rounds or has_news or detection.needs.is_linear:
        return None
    return (
        f"turbo_rounds={detection.turbo_rounds}: with one user, a known channel and no code, a "
        f"round has nothing new to tell detector={detection.detector_name}. Leave it out."
    )


def warnings_for(jobs: Sequence[ErrorsJob]) -> Iterator[str]:
    """These jobs' warnings. Any that must measure back-offs come last, after the quick ones."""
    quick = _slow_solver_warning, own_floor_warning, _idle_rounds_warning
    for warning_of in (*quick, _hidden_peak_warning):
        yield from filter(None, dict.fromkeys(map(warning_of, jobs)))
