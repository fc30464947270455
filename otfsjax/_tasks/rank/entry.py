"""One job for each scheme of a ranking, by its metric. Imports no JAX."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from otfsjax._base.checks import SettingError, refusal
from otfsjax._base.grid import Grid
from otfsjax._base.settings import (
    list_settings,
    pick_group,
    require_default,
    stored_settings,
    without,
)
from otfsjax._base.types import Options, Settings
from otfsjax._efficiency.floor import se_floor
from otfsjax._efficiency.settings import Efficiency
from otfsjax._engine.floors import Demand, check_floor
from otfsjax._link.coding import Coding
from otfsjax._link.detection import Detection
from otfsjax._link.floor import errors_floor
from otfsjax._link.harq import Harq
from otfsjax._scenario.budget import LinkBudget
from otfsjax._scenario.size import Size, check_kept_draws
from otfsjax._schemes import Scheme
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._tasks.goal import check_pairable
from otfsjax._tasks.rank.field import Field
from otfsjax._tasks.simulate.job import Accuracy, SimulateJob
from otfsjax._transmitter.pilots import (
    Pilots,
    check_given_pilots,
    suited_guard,
    unused_pilot_settings,
)

Candidate = SimulateJob | ErrorsJob

_LAYOUT_KEYS = ("pilot_guard", "pilot_slots")  # a scheme takes one of them


class CandidateJobs(NamedTuple):
    candidates: Sequence[Candidate]
    skipped: dict[str, str]  # what does not fit, each with the reason
    shared: Settings  # of the first candidate, but as they were asked for where others may differ


def _check_that_one_fits(
    schemes: list[Scheme], grid: Grid, given: Options, floor_of: Callable[[Size], Demand]
) -> None:
    """Refuse a ranking in which no scheme fits in memory. One that lacks only some reports it."""
    refusals = []
    for scheme in schemes:
        size = Size.of(scheme, grid, given)
        try:
            check_floor(floor_of(size), size.machine)
        except SettingError as too_large:
            refusals.append(too_large)
        else:
            return check_kept_draws(size, given)
    raise refusals[0]


def _by_se(field: Field, Q: int, grid: Grid, given: Options) -> CandidateJobs:
    check_pairable("rank", given)
    efficiency = pick_group(Efficiency, given)
    pulse = pick_group(LinkBudget, given).pulse

    def check(scheme: Scheme) -> None:
        scheme._check(grid)
        scheme._check_pulse(pulse)
        efficiency.check_receiver(scheme)

    schemes, skipped = field.select(Q, grid, check)
    _check_that_one_fits(schemes, grid, given, partial(se_floor, receiver=efficiency.receiver))
    first = SimulateJob.of_any_size(schemes[0], grid, given)
    for scheme in schemes:
        check(scheme)
    jobs = [first.with_scenario(scheme=scheme) for scheme in schemes]
    return CandidateJobs(jobs, skipped, first.scenario.settings(first.task, efficiency))


def _options_for(grid: Grid, given: Options, scheme: Scheme) -> Options:
    """The options with only the pilot keys that the scheme takes, and a guard that suits it."""
    pilots = pick_group(Pilots, given)
    if pilots.csi != "perfect":
        given = without(given, *unused_pilot_settings(pilots, scheme))
    with warnings.catch_warnings(action="ignore"):  # the job that is kept will warn
        reach = ErrorsJob.of_any_size(scheme, grid, given).scenario.channel.reach()
    has_no_guard = pilots.csi == "perfect" or pilots.is_superimposed
    if has_no_guard or pilots.pilot_guard != Pilots().pilot_guard:
        return given
    return given | {"pilot_guard": suited_guard(scheme, grid, reach)}


def _layout_settings(pilots: Pilots, jobs: list[ErrorsJob]) -> Settings:
    """The pilot layout as it was asked for. A key that no candidate uses is refused."""
    asked = {}
    for name in _LAYOUT_KEYS:
        if any(name in job.settings() for job in jobs):
            asked[name] = getattr(pilots, name)
        else:
            require_default(pilots, name, "no candidate's pilots use it. Leave it out.")
    return asked


def _by_throughput(field: Field, Q: int, grid: Grid, given: Options) -> CandidateJobs:
    floor_of = partial(
        errors_floor, detection=pick_group(Detection, given), pilots=pick_group(Pilots, given)
    )
    check_given_pilots(given)
    on_grid, _ = field.select(Q, grid, lambda scheme: scheme._check(grid))
    _check_that_one_fits(on_grid, grid, given, floor_of)
    given = without(given, *list_settings(Accuracy))  # the ranking holds its score to that target
    if not pick_group(Coding, given).is_coded:
        if "modulation" in given:
            reason = "metric=throughput needs a code. Give code_rate too, or mcs in its place."
            raise refusal("modulation", given["modulation"], reason)
        given["mcs"] = "best"
    pick_group(Coding, given).check_against(given)
    pick_group(Harq, given).check_harq(pick_group(Coding, given))
    options_for = partial(_options_for, grid, given)
    schemes, skipped = field.select(Q, grid, options_for)
    jobs = [ErrorsJob.of_any_size(scheme, grid, options_for(scheme)) for scheme in schemes]
    asked = _layout_settings(pick_group(Pilots, given), jobs)
    asked["solver"] = pick_group(Detection, given).solver
    return CandidateJobs(jobs, skipped, jobs[0].settings() | asked)


class _Metric(NamedTuple):
    groups: tuple[type, ...]  # the settings that it alone takes
    build: Callable[[Field, int, Grid, Options], CandidateJobs]


_METRICS = {
    "se": _Metric((Efficiency,), _by_se),
    "throughput": _Metric((Detection, Coding, Harq, Pilots), _by_throughput),
}


def build_jobs(field: Field, Q: int, grid: Grid, given: Options) -> CandidateJobs:
    for other, metric in without(_METRICS, field.metric).items():
        reason = f"metric={field.metric} does not use it. Leave it out, or use metric={other}."
        for group in metric.groups:
            unused: object = pick_group(group, given)
            for name in stored_settings(unused):
                require_default(unused, name, reason)
            given = without(given, *list_settings(group))
    found = _METRICS[field.metric].build(field, Q, grid, given)
    bandwidths = {candidate.scenario.uplink.bandwidth for candidate in found.candidates}
    if "tx_power_dbm" in given and len(bandwidths) > 1:
        reason = "a roll-off widens a candidate's band, so they would share no SNR. Use snr_db."
        raise refusal("tx_power_dbm", given["tx_power_dbm"], reason)
    return found
