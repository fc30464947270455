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
from otfsjax._peaks.amplifier.settings import Amplification
from otfsjax._scenario.budget import LinkBudget
from otfsjax._scenario.size import Size, check_kept_draws
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._tasks.errors.target import USUAL_BLER, Required
from otfsjax._tasks.goal import check_pairable
from otfsjax._tasks.rank.field import OWN_SETTINGS, Entrant, Field, Keys
from otfsjax._tasks.simulate.job import Accuracy, SimulateJob
from otfsjax._transmitter.pilots import (
    Pilots,
    check_given_pilots,
    suited_guard,
    unused_pilot_settings,
)

Candidate = SimulateJob | ErrorsJob


class CandidateJobs(NamedTuple):
    candidates: Sequence[Candidate]
    skipped: dict[str, str]  # what does not fit, each with the reason
    shared: Settings  # of the first candidate, but as they were asked for where others may differ
    own_links: Sequence[Keys]  # of each


def _check_that_one_fits(
    entrants: list[Entrant], grid: Grid, given: Options, floor_of: Callable[[Size], Demand]
) -> None:
    """Refuse a ranking in which no scheme fits in memory. One that lacks only some reports it."""
    refusals = []
    for scheme, _ in entrants:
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

    def check(entrant: Entrant) -> None:
        scheme, link = entrant
        for name, value in link:
            raise refusal(name, value, "metric=se does not use it. Leave it out of candidates.")
        scheme._check(grid)
        scheme._check_pulse(pulse)
        efficiency.check_receiver(scheme)

    entrants, skipped = field.select(Q, grid, check)
    _check_that_one_fits(entrants, grid, given, partial(se_floor, receiver=efficiency.receiver))
    first = SimulateJob.of_any_size(entrants[0].scheme, grid, given)
    jobs = [first.with_scenario(scheme=scheme) for scheme, _ in entrants]
    shared = first.scenario.settings(first.task, efficiency)
    return CandidateJobs(jobs, skipped, shared, [()] * len(jobs))


def _options_for(grid: Grid, given: Options, entrant: Entrant) -> Options:
    """The options with only the pilot keys that the scheme takes, and a guard that suits it."""
    scheme, own = entrant.scheme, dict(entrant.link)
    pilots = pick_group(Pilots, given | own)
    if pilots.csi != "perfect":
        given = without(given, *unused_pilot_settings(pilots, scheme))
    given = given | own
    with warnings.catch_warnings(action="ignore"):  # the job that is kept will warn
        reach = ErrorsJob.of_any_size(scheme, grid, given).scenario.channel.reach()
    has_no_guard = pilots.csi == "perfect" or pilots.is_superimposed
    if has_no_guard or "pilot_guard" in own or pilots.pilot_guard != Pilots().pilot_guard:
        return given
    return given | {"pilot_guard": suited_guard(scheme, grid, reach)}


def _shared_settings(given: Options, jobs: list[ErrorsJob], own_links: list[Keys]) -> Settings:
    """The first candidate's settings, with the ranking's own values where candidates may differ.

    A key that no candidate takes from the ranking is refused.
    """
    pilots, detection = pick_group(Pilots, given), pick_group(Detection, given)
    used = [without(job.settings(), *dict(own)) for job, own in zip(jobs, own_links, strict=True)]
    shared = jobs[0].settings() | {"solver": detection.solver}
    for name in OWN_SETTINGS:
        group = pilots if name in list_settings(Pilots) else detection
        unused = "no candidate's pilots use it" if group is pilots else "no candidate uses it"
        if any(name in settings for settings in used):
            shared[name] = getattr(group, name)
        else:
            require_default(group, name, f"{unused}. Leave it out.")
            shared.pop(name, None)
    return shared


def _coded_jobs(field: Field, Q: int, grid: Grid, given: Options) -> CandidateJobs:
    floor_of = partial(
        errors_floor, detection=pick_group(Detection, given), pilots=pick_group(Pilots, given)
    )
    check_given_pilots(given)
    on_grid, _ = field.select(Q, grid, lambda entrant: entrant.scheme._check(grid))
    _check_that_one_fits(on_grid, grid, given, floor_of)
    given = without(given, *list_settings(Accuracy))  # the ranking holds its score to that target
    pick_group(Coding, given).check_against(given)
    pick_group(Harq, given).check_harq(pick_group(Coding, given))
    pick_group(Required, given).check_required(pick_group(Coding, given))
    pick_group(Amplification, given).check_amplifier(pick_group(LinkBudget, given).power_limit)
    options_for = partial(_options_for, grid, given)
    entrants, skipped = field.select(Q, grid, options_for)
    jobs = [ErrorsJob.of_any_size(each.scheme, grid, options_for(each)) for each in entrants]
    own_links = [entrant.link for entrant in entrants]
    return CandidateJobs(jobs, skipped, _shared_settings(given, jobs, own_links), own_links)


def _by_throughput(field: Field, Q: int, grid: Grid, given: Options) -> CandidateJobs:
    if not pick_group(Coding, given).is_coded:
        if "modulation" in given:
            reason = "metric=throughput needs a code. Give code_rate too, or mcs in its place."
            raise refusal("modulation", given["modulation"], reason)
        given["mcs"] = "best"
    return _coded_jobs(field, Q, grid, given)


def _by_required_snr(field: Field, Q: int, grid: Grid, given: Options) -> CandidateJobs:
    if not pick_group(Coding, given).is_coded:
        reason = "it needs a code. Give payload_bits with modulation, or mcs."
        raise refusal("metric", field.metric, reason)
    for name in sorted(given.keys() & {"target_stderr", "target_errors"}):
        reason = "metric=required_snr gives every candidate all its draws. Set draws in its place."
        raise refusal(name, given[name], reason)
    required = pick_group(Required, given)
    require_default(required, "required_label", "candidates have their own names. Leave it out.")
    target = {} if required.target else {"required_bler": USUAL_BLER}
    return _coded_jobs(field, Q, grid, given | target)


class _Metric(NamedTuple):
    groups: tuple[type, ...]  # the settings that it takes, and another metric does not
    build: Callable[[Field, int, Grid, Options], CandidateJobs]


_OF_BLOCKS = Detection, Coding, Harq, Pilots, Amplification
_METRICS = {
    "se": _Metric((Efficiency,), _by_se),
    "throughput": _Metric(_OF_BLOCKS, _by_throughput),
    "required_snr": _Metric((*_OF_BLOCKS, Required), _by_required_snr),
}


def build_jobs(field: Field, Q: int, grid: Grid, given: Options) -> CandidateJobs:
    for other, metric in without(_METRICS, field.metric).items():
        reason = f"metric={field.metric} does not use it. Leave it out, or use metric={other}."
        for group in [each for each in metric.groups if each not in _METRICS[field.metric].groups]:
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
