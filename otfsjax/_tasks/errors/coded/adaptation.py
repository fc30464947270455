"""What a coded run sends at each SNR, chosen on frames that no result is scored on.

A survey of the soft bits gives the scale at which they are honest, and the few MCSs that are worth
trying. Those are then sent and decoded side by side, for each guard that the scheme leaves open.
A *score* of the users' right bits says which is best.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from otfsjax._base.checks import SettingError
from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._engine.loop import average
from otfsjax._engine.stopping import Score, score_of_means
from otfsjax._engine.tally import TOTAL, Summary
from otfsjax._schemes.guards import Variant, variants
from otfsjax._tasks.errors.coded.kernels import TRIED_SCALES
from otfsjax._tasks.errors.coded.link import CodedLink
from otfsjax._tasks.errors.coded.measures import BlockErrors, Case, Survey
from otfsjax._tasks.errors.coded.trial import Trial, cautious_mean
from otfsjax._tasks.errors.counting import Code
from otfsjax._tasks.errors.job import ErrorsJob

FEWEST_TRIALS, MOST_TRIALS, MOST_SURVEYED = 32, 200, 64  # frames
DRAWS_FOR_A_TRIAL = 5
TRIAL_BLOCKS = 400  # of all users. Neighbouring MCSs differ by a few percent
SNRS_AT_FULL_LENGTH = 4  # each sends MCSs of its own, so with more the trial is kept shorter
SHORTLIST = 3
LEAST_PROMISE = 0.8  # of the most promising MCS's score
LEAST_GAIN_OF_A_SCALE = 0.005  # in bits of information for each coded bit


class Adapted(NamedTuple):
    variant: Variant
    link: CodedLink
    code: Code
    trial_score: float  # in bits a frame, if there was a choice


def _share_of_draws(job: ErrorsJob) -> int:
    return max(job.scenario.sampling.draws // DRAWS_FOR_A_TRIAL, FEWEST_TRIALS)


def _survey_frames(job: ErrorsJob) -> int:
    return min(_share_of_draws(job), MOST_SURVEYED, job.scenario.sampling.draws)


def _trial_frames(job: ErrorsJob) -> int:
    scenario, draws = job.scenario, job.scenario.sampling.draws
    affordable = SNRS_AT_FULL_LENGTH * draws / len(scenario.budget.snr_db)
    wanted = math.ceil(min(TRIAL_BLOCKS / scenario.scheme.Q, affordable))
    return min(max(min(_share_of_draws(job), MOST_TRIALS), wanted), draws)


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


def _shortlists(link: CodedLink, score: Score, checkpoints: Checkpoints) -> list[list[Code]]:
    """For each SNR, the most promising first."""
    survey = Survey(link)
    summaries = _averaged(survey, _survey_frames(link.job), checkpoints)
    promises: list[dict[Code, float]] = [{} for _ in range(link.snrs)]
    for (bits, snr), surveyed in zip(survey.cases, summaries, strict=True):
        scale = _honest_scale(surveyed, bits * int(link.is_data.sum()))
        for mcs in link.job.choices:
            if mcs.bits == bits:
                code = Code(mcs, float(TRIED_SCALES[scale]))
                expected = cautious_mean(surveyed.moments[str(mcs)])
                promises[snr][code] = score_of_means(score, expected)[scale]
    shortlists = []
    for promise in promises:
        first, *others = sorted(promise, key=promise.__getitem__, reverse=True)[:SHORTLIST]
        least = LEAST_PROMISE * promise[first]
        shortlists.append([first, *(code for code in others if promise[code] > least)])
    return shortlists


def _tried(
    variant: Variant, link: CodedLink, score: Score, checkpoints: Checkpoints
) -> list[Adapted]:
    shortlists = _shortlists(link, score, checkpoints)
    cases = [Case(snr, code) for snr, codes in enumerate(shortlists) for code in codes]
    trial = Trial(link, cases, score)
    summaries = _averaged(trial, _trial_frames(link.job), checkpoints)
    return [Adapted(variant, link, *trial.winner(snr, summaries)) for snr in range(link.snrs)]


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


def adapt(job: ErrorsJob, score: Score, checkpoints: Checkpoints) -> list[Adapted]:
    """For each SNR. The search over guards ends with the first that is no gain at any."""
    links = _links(job)
    variant, link = next(links)
    has_guard_to_choose = variant.scheme != job.scenario.scheme
    if len(job.choices) == 1 and not has_guard_to_choose:
        shortlists = _shortlists(link, score, checkpoints)
        return [Adapted(variant, link, code, np.nan) for (code,) in shortlists]
    best = _tried(variant, link, score, checkpoints)
    for variant, link in links:
        pairs = zip(best, _tried(variant, link, score, checkpoints), strict=True)
        best = [max(pair, key=lambda entry: entry.trial_score) for pair in pairs]
        has_gained = any(entry.link is link for entry in best)
        if not has_gained and any(entry.trial_score for entry in best):
            break
    return best
