"""What a coded run sends at each SNR, chosen on frames that no result is scored on.

A calibration gives the scale at which the soft bits are honest, and the few MCSs that are worth
trying. Those are then sent and decoded side by side, for each guard that the scheme leaves open.
A *score* of the users' right bits says which is best.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from otfsjax._base.checks import SettingError
from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._engine.loop import average
from otfsjax._engine.stopping import Score, score_of_means
from otfsjax._engine.tally import TOTAL, Summary
from otfsjax._schemes.guards import Variant, variants
from otfsjax._tasks.errors.coded.frames import CodedFrames
from otfsjax._tasks.errors.coded.kernels import TRIED_SCALES
from otfsjax._tasks.errors.coded.measures import (
    BlockErrors,
    Calibration,
    Case,
    forecast_series,
    frames_series,
)
from otfsjax._tasks.errors.coded.trial import Trial, TrialWithForecasts, cautious_mean
from otfsjax._tasks.errors.counting import Code
from otfsjax._tasks.errors.job import ErrorsJob

FEWEST_TRIALS, MOST_TRIALS, MOST_CALIBRATED = 32, 200, 64  # frames
DRAWS_FOR_A_TRIAL = 5
TRIAL_BLOCKS = 400  # of all users. Neighbouring MCSs differ by a few percent
SNRS_AT_FULL_LENGTH = 4  # each sends MCSs of its own, so with more the trial is kept shorter
SHORTLIST = 3
STRIDES = (0, 2, 4, 6)  # through the MCSs, under turbo rounds
LEAST_PROMISE = 0.8  # of the most promising MCS's score
LEAST_GAIN_OF_A_SCALE = 0.005  # in bits of information for each coded bit


class Adapted(NamedTuple):
    variant: Variant
    coded: CodedFrames
    code: Code
    trial_score: float  # in bits a frame, if there was a choice


def _share_of_draws(job: ErrorsJob) -> int:
    return max(job.scenario.sampling.draws // DRAWS_FOR_A_TRIAL, FEWEST_TRIALS)


def _calibration_frames(job: ErrorsJob) -> int:
    return min(_share_of_draws(job), MOST_CALIBRATED, job.scenario.sampling.draws)


def _trial_frames(job: ErrorsJob) -> int:
    scenario, draws = job.scenario, job.scenario.sampling.draws
    affordable = SNRS_AT_FULL_LENGTH * draws / len(scenario.budget.snr_db)
    wanted = math.ceil(min(TRIAL_BLOCKS / scenario.scheme.Q, affordable))
    return min(max(min(_share_of_draws(job), MOST_TRIALS), wanted), draws)


def _average(
    measure: Calibration | BlockErrors, frames: int, checkpoints: Checkpoints
) -> list[Summary]:
    outcome = average(measure, frames, measure.job.scenario.machine, checkpoints)
    if outcome.interrupted:
        raise KeyboardInterrupt
    return [outcome.summaries[arm] for arm in range(measure.arms)]


def _honest_scale(calibrated: Summary, coded_bits: int) -> int:
    """The index of the best scale. The first stays, unless another gains more than chance would."""
    information = calibrated.moments[TOTAL].mean
    gain = (information.max() - information[0]) / coded_bits
    return int(information.argmax()) if gain > LEAST_GAIN_OF_A_SCALE else 0


def _shortlists(coded: CodedFrames, score: Score, checkpoints: Checkpoints) -> list[list[Code]]:
    """The codes that are worth a trial at each SNR, the most promising first."""
    calibration = Calibration(coded)
    summaries = _average(calibration, _calibration_frames(coded.job), checkpoints)
    promises: list[dict[Code, float]] = [{} for _ in range(coded.snrs)]
    for (bits, snr), calibrated in zip(calibration.cases, summaries, strict=True):
        scale = _honest_scale(calibrated, bits * int(coded.is_data.sum()))
        for mcs in coded.job.choices:
            if mcs.bits == bits:
                code = Code(mcs, float(TRIED_SCALES[scale]))
                expected = cautious_mean(calibrated.moments[forecast_series(mcs)])
                expected /= calibrated.moments[frames_series(mcs)].mean
                promises[snr][code] = score_of_means(score, expected)[scale]
    shortlists = []
    for promise in promises:
        first, *others = sorted(promise, key=promise.__getitem__, reverse=True)[:SHORTLIST]
        least = LEAST_PROMISE * promise[first]
        shortlists.append([first, *(code for code in others if promise[code] > least)])
    return shortlists


Winner = tuple[Code, float]  # with its score


def _hold_trial(
    coded: CodedFrames, rivals: dict[int, list[Code]], score: Score, checkpoints: Checkpoints
) -> dict[int, Winner]:
    """The winner among the rival codes, at each SNR that has some."""
    job, cases = coded.job, [Case(snr, code) for snr, codes in rivals.items() for code in codes]
    has_forecasts = not (job.harq.repeats or job.detection.turbo_rounds)
    trial = (TrialWithForecasts if has_forecasts else Trial)(coded, cases, score)
    summaries = _average(trial, _trial_frames(job), checkpoints)
    return {snr: trial.winner(snr, summaries) for snr in rivals}


def _climb(
    coded: CodedFrames, starts: list[Code], score: Score, checkpoints: Checkpoints
) -> dict[int, Winner]:
    """Forecasts know nothing of turbo rounds, so stride up for as long as the highest MCS wins."""
    choices = coded.job.choices

    def around(code: Code, steps: Sequence[int]) -> list[Code]:
        places = [choices.index(code.mcs) + step for step in steps]
        return [code._replace(mcs=choices[at]) for at in places if 0 <= at < len(choices)]

    winners: dict[int, Winner] = {}
    rivals = {snr: around(code, STRIDES) for snr, code in enumerate(starts)}
    while rivals:
        winners |= _hold_trial(coded, rivals, score, checkpoints)
        risen = {snr: codes[-1] for snr, codes in rivals.items() if winners[snr][0] == codes[-1]}
        higher = {snr: around(top, STRIDES) for snr, top in risen.items()}
        rivals = {snr: codes for snr, codes in higher.items() if len(codes) > 1}
    rivals = {snr: around(code, (0, -1, 1)) for snr, (code, _) in winners.items()}
    return _hold_trial(coded, rivals, score, checkpoints) if len(choices) > 1 else winners


def _try_variant(
    variant: Variant, coded: CodedFrames, score: Score, checkpoints: Checkpoints
) -> list[Adapted]:
    shortlists = _shortlists(coded, score, checkpoints)
    if coded.job.detection.turbo_rounds:
        winners = _climb(coded, [codes[0] for codes in shortlists], score, checkpoints)
    else:
        winners = _hold_trial(coded, dict(enumerate(shortlists)), score, checkpoints)
    return [Adapted(variant, coded, *winners[snr]) for snr in range(coded.snrs)]


def _list_variants(job: ErrorsJob) -> Iterator[tuple[Variant, CodedFrames]]:
    """The variants by rising guard, for as long as the pilots and the code leave room."""
    first, *others = variants(job.scenario.scheme, job.scenario.grid)
    yield first, CodedFrames(job.with_scheme(first.scheme))
    for variant in others:
        try:
            coded = CodedFrames(job.with_scheme(variant.scheme))
        except SettingError:
            return
        yield variant, coded


def adapt(job: ErrorsJob, score: Score, checkpoints: Checkpoints) -> list[Adapted]:
    """Choose for each SNR. The search over guards ends with the first that is no gain at any."""
    by_guard = _list_variants(job)
    variant, coded = next(by_guard)
    has_guard_to_choose = variant.scheme != job.scenario.scheme
    if len(job.choices) == 1 and not has_guard_to_choose:
        shortlists = _shortlists(coded, score, checkpoints)
        return [Adapted(variant, coded, code, np.nan) for (code,) in shortlists]
    best = _try_variant(variant, coded, score, checkpoints)
    for variant, coded in by_guard:
        pairs = zip(best, _try_variant(variant, coded, score, checkpoints), strict=True)
        best = [max(pair, key=lambda entry: entry.trial_score) for pair in pairs]
        has_gained = any(entry.coded is coded for entry in best)
        if not has_gained and any(entry.trial_score for entry in best):
            break
    return best
