"""A ranking by the required SNR, whose gaps are paired. Under a power limit they are net gains."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float
from numpy.typing import ArrayLike

from otfsjax._base.checks import SettingError
from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._engine.crossing import Crossing, paired_stderr
from otfsjax._engine.statistics import Estimate
from otfsjax._link.coding import message_sizes
from otfsjax._results.dataset import OF_THE_LIMIT
from otfsjax._schemes.spread import DFTsOFDM
from otfsjax._tasks.errors.coded.scoring import measure_blocks
from otfsjax._tasks.errors.counting import MeasuredErrors
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._tasks.errors.planning import own_floor_warning
from otfsjax._tasks.errors.report import columns_of
from otfsjax._tasks.errors.required.curve import (
    crossing_of,
    is_met_at_once,
    required_variables,
    shortfalls_at,
)
from otfsjax._tasks.errors.required.search import search
from otfsjax._tasks.rank.job import RankJob, labels
from otfsjax._tasks.rank.report import (
    ByCandidate,
    LeftOut,
    describe_ranking,
    places_of,
    slot_share,
    stack_rows,
)


class _Finish(NamedTuple):
    """A candidate that has reached the target."""

    candidate: ErrorsJob  # at the SNRs that it was sent at
    outcome: MeasuredErrors
    crossing: Crossing
    shortfalls: Float[np.ndarray, " draws"]


def _run_candidate(candidate: ErrorsJob, checkpoints: Checkpoints) -> _Finish | str:
    if candidate.searches:
        candidate, outcome = search(candidate, checkpoints, keeps_draws=True)
        if warning := own_floor_warning(candidate):
            warnings.warn(warning, stacklevel=5)
    else:
        outcome = measure_blocks(candidate, checkpoints, keeps_draws=True)
    if outcome.interrupted:
        raise KeyboardInterrupt
    crossing = crossing_of(candidate, outcome)
    if isinstance(crossing, str) and not candidate.searches and is_met_at_once(candidate, outcome):
        warnings.warn(  # it may be the winner
            f"snr_db: {candidate.scenario.scheme._label} meets the target at the lowest of them, "
            "so its SNR is found by a search. Give lower SNRs, or none.",
            stacklevel=5,
        )
        return _run_candidate(replace(candidate, searches=True), checkpoints)
    if isinstance(crossing, str):
        return crossing
    return _Finish(candidate, outcome, crossing, shortfalls_at(crossing, candidate, outcome))


def _needed_beyond(base: _Finish, finishes: Sequence[_Finish]) -> Estimate:
    """Each candidate's required SNR, less that of the base."""

    def stderr(other: _Finish) -> float:
        rates = np.stack([base.shortfalls, other.shortfalls])
        return 0.0 if other is base else paired_stderr(base.crossing, other.crossing, rates)

    more_db = [other.crossing.snr_db - base.crossing.snr_db for other in finishes]
    return Estimate(np.array(more_db), np.array(list(map(stderr, finishes))))


def _details(finish: _Finish) -> dict[str, ArrayLike]:
    """A candidate's variables. Its guard and back-off are those just above the crossing."""
    candidate, outcome, crossing, shortfalls = finish
    columns = columns_of(candidate, outcome)
    there = candidate.scenario.budget.snr_db.index(crossing.between[1])
    code = outcome.by_snr[there].code
    assert code
    return {
        "score": crossing.snr_db,
        "score_stderr": crossing.stderr,
        **required_variables(candidate, crossing),
        **{name: columns[name][there] for name in ("block_bits", *OF_THE_LIMIT) if name in columns},
        "code_rate": code.mcs.code_rate,
        "G": columns["G"][there] if "G" in columns else 0,
        "unconverged": np.sum(columns.get("unconverged", 0)),
        "candidate_draws": len(shortfalls),
        "slot_share": slot_share(candidate.scenario),
    }


def _placings(finishes: Sequence[_Finish]) -> ByCandidate:
    lowest_first = np.argsort([finish.crossing.snr_db for finish in finishes], kind="stable")
    gap = _needed_beyond(finishes[lowest_first[0]], finishes)
    return places_of(lowest_first, gap) | {"gap": gap.mean, "gap_stderr": gap.stderr}


def _find_reference(finishes: Sequence[_Finish]) -> int:
    """Plain DFT-s-OFDM, as 3GPP has it, or else the first candidate."""
    names = [finish.candidate.scenario.scheme._label for finish in finishes]
    return names.index(DFTsOFDM.name) if DFTsOFDM.name in names else 0


def _gains(finishes: Sequence[_Finish], reference: int, table: ByCandidate) -> ByCandidate:
    more_db, stderr = _needed_beyond(finishes[reference], finishes)
    net_db = 0 - more_db  # a plain minus would make the reference's own -0.0
    gains: ByCandidate = {"net_gain_db": net_db, "net_gain_db_stderr": stderr}
    if "backoff_db" in table:
        backoff_db = np.mean(np.asarray(table["backoff_db"]), 1)
        won_db = backoff_db[reference] - backoff_db
        gains |= {"power_gain_db": won_db, "snr_loss_db": won_db + more_db}
    return gains


def _warn_of_unlike_messages(candidates: Sequence[ErrorsJob]) -> None:
    sizes = [message_sizes(each.widest_frame, each.choices[0]).sum() for each in candidates]
    if min(sizes) < max(sizes):
        warnings.warn(
            f"metric=required_snr: the candidates carry from {min(sizes)} to {max(sizes)} bits a "
            "frame, which favours those with fewer. Give payload_bits in place of the code's rate.",
            stacklevel=5,
        )


def rank_by_required_snr(
    job: RankJob, candidates: Sequence[ErrorsJob], left_out: LeftOut, checkpoints: Checkpoints
) -> xr.Dataset:
    _warn_of_unlike_messages(candidates)
    finishes, short = [], {}
    for label, candidate in zip(labels(candidates), candidates, strict=True):
        finish = _run_candidate(candidate, checkpoints)
        if isinstance(finish, str):
            short[label] = finish
            warnings.warn(f"The ranking lacks {label}: {finish}", stacklevel=4)
        else:
            finishes.append(finish)
    if not finishes:
        raise SettingError(f"{next(iter(short.values()))} No candidate crosses it.")

    table = _placings(finishes) | stack_rows(list(map(_details, finishes)), 0)
    reference, ranked = _find_reference(finishes), [finish.candidate for finish in finishes]
    table |= _gains(finishes, reference, table)
    dims, names = ("candidate", "user"), labels(ranked)
    variables = {name: (dims[: np.ndim(values)], values) for name, values in table.items()}
    dataset = xr.Dataset(variables, {"candidate": names, "user": np.arange(job.scenario.scheme.Q)})
    facts = {"device": finishes[0].outcome.device, "reference": names[reference]}
    left_out = left_out._replace(unfit=left_out.unfit | short)
    ranking = describe_ranking(job, ranked, dataset, left_out, facts)
    for name in ("score", "score_stderr", "gap", "gap_stderr"):
        ranking[name].attrs["units"] = "dB"
    return ranking
