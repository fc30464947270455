"""What a coded run sends at each SNR, chosen on frames that no result is scored on.

A survey of the soft bits gives the scale at which they are honest, and the few MCSs that are worth
trying. Those are then sent and decoded, for each guard that the scheme leaves open.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from otfsjax._base.checks import SettingError
from otfsjax._channel.law import TRAINING
from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._engine.loop import average
from otfsjax._engine.tally import TOTAL, Summary
from otfsjax._schemes.guards import Variant, variants
from otfsjax._tasks.errors.coded.kernels import TRIED_SCALES
from otfsjax._tasks.errors.coded.link import CodedLink
from otfsjax._tasks.errors.coded.measures import BlockErrors, Case, Survey
from otfsjax._tasks.errors.counting import Code
from otfsjax._tasks.errors.job import ErrorsJob

FEWEST_TRIALS, MOST_TRIALS, MOST_SURVEYED = 32, 200, 64  # frames
DRAWS_FOR_A_TRIAL = 5
SHORTLIST = 4
LEAST_GAIN_OF_A_SCALE = 0.005  # in bits of information for each coded bit


class Adapted(NamedTuple):
    variant: Variant
    link: CodedLink
    code: Code
    trial_bits: float  # of the right blocks in a frame, if there was a choice


def _trial_frames(job: ErrorsJob) -> int:
    draws = job.scenario.sampling.draws
    return min(max(draws // DRAWS_FOR_A_TRIAL, FEWEST_TRIALS), MOST_TRIALS, draws)


def _averaged(
    measure: Survey | BlockErrors, frames: int, checkpoints: Checkpoints
) -> list[Summary]:
    outcome = average(measure, frames, measure.job.scenario.machine, checkpoints)
    if outcome.interrupted:
        raise KeyboardInterrupt
    return [outcome.summaries[arm] for arm in range(measure.arms)]


def _honest_scale(surveyed: Summary, coded_bits: int) -> int:
    """The index of the best scale. The first stays, unless another gains more than chance would."""
    information = surveyed.moments[TOTAL].mean
    gain = (information.max() - information[0]) / coded_bits
    return int(information.argmax()) if gain > LEAST_GAIN_OF_A_SCALE else 0


def _shortlists(link: CodedLink, checkpoints: Checkpoints) -> list[list[Code]]:
    """For each SNR, the most promising first."""
    survey = Survey(link)
    summaries = _averaged(survey, min(_trial_frames(link.job), MOST_SURVEYED), checkpoints)
    hopes: list[dict[Code, float]] = [{} for _ in range(link.snrs)]
    for (bits, snr), surveyed in zip(survey.cases, summaries, strict=True):
        scale = _honest_scale(surveyed, bits * int(link.is_data.sum()))
        for mcs in link.job.choices:
            if mcs.bits == bits:
                code = Code(mcs, float(TRIED_SCALES[scale]))
                hopes[snr][code] = surveyed.moments[str(mcs)].mean[scale]
    shortlists = []
    for hoped in hopes:
        first, *others = sorted(hoped, key=hoped.__getitem__, reverse=True)[:SHORTLIST]
        shortlists.append([first, *(code for code in others if hoped[code] > 0)])
    return shortlists


def _tried(variant: Variant, link: CodedLink, checkpoints: Checkpoints) -> list[Adapted]:
    shortlists = _shortlists(link, checkpoints)
    cases = [Case(snr, code) for snr, codes in enumerate(shortlists) for code in codes]
    summaries = _averaged(BlockErrors(link, cases, TRAINING), _trial_frames(link.job), checkpoints)
    by_snr: list[list[Adapted]] = [[] for _ in shortlists]
    for (snr, code), summary in zip(cases, summaries, strict=True):
        by_snr[snr].append(Adapted(variant, link, code, summary.moments[TOTAL].mean.item()))
    return [max(tried, key=lambda entry: entry.trial_bits) for tried in by_snr]


def _links(job: ErrorsJob) -> Iterator[tuple[Variant, CodedLink]]:
    """By rising guard, for as long as the pilots and the code leave room."""
    first, *others = variants(job.scenario.scheme, job.scenario.grid)
    yield first, CodedLink(job.with_scheme(first.scheme))
    for variant in others:
        try:
            link = CodedLink(job.with_scheme(variant.scheme))
        except SettingError:
            return
        yield variant, link


def adapted(job: ErrorsJob, checkpoints: Checkpoints) -> list[Adapted]:
    """For each SNR. The search over guards ends with the first that is no gain at any."""
    links = _links(job)
    variant, link = next(links)
    has_guard_to_choose = variant.scheme != job.scenario.scheme
    if len(job.choices) == 1 and not has_guard_to_choose:
        return [Adapted(variant, link, code, np.nan) for (code,) in _shortlists(link, checkpoints)]
    best = _tried(variant, link, checkpoints)
    for variant, link in links:
        pairs = zip(best, _tried(variant, link, checkpoints), strict=True)
        best = [max(pair, key=lambda entry: entry.trial_bits) for pair in pairs]
        has_gained = any(entry.link is link for entry in best)
        if not has_gained and any(entry.trial_bits for entry in best):
            break
    return best
