"""How far the answers can be trusted. docs/accuracy.md explains each section.

python benchmarks/accuracy.py float32 | coverage [SEEDS] | ranking [SEEDS] | multilevel [SEEDS]
python benchmarks/accuracy.py means FOLDER_OF_THE_PAPER_SWEEP
"""

import itertools
import json
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import otfsjax as oj
from otfsjax._efficiency import lines
from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._engine.machine import Machine
from otfsjax._tasks.simulate.job import SimulateJob
from otfsjax._tasks.simulate.run import run


def float32() -> None:
    """Reaches past the limit that users are held to, since it is what sets that limit."""
    snr_db = (30.0, 35.0, 40.0, 45.0, 50.0, 60.0)
    cases = [
        (oj.IDDMA(3, 2), {}),
        (oj.ITFMA(3, 2), {}),
        (oj.DelayGuard(6, 0), {}),
        (oj.DopplerGuard(6, 0), {}),
        # The hard cases: interference of low rank, none at all, or a grid with unused cells.
        (oj.IDDMA(1, 18), {}),
        (oj.IDDMA(6, 3), {"channel": "epa", "nu_max": 0}),
        (oj.IDDMA(6, 3), {"receiver": "lmmse", "pulse": "ideal"}),
        (oj.OFDMA(18), {"receiver": "lmmse", "channel": "epa", "nu_max": 0}),
        (oj.OFDMA(18), {"receiver": "one_tap", "channel": "epa", "nu_max": 0}),
        (oj.DelayGuard(6, 5), {"receiver": "joint"}),
        (oj.IDDMA(3, 2), {"receiver": "lmmse"}),
        (oj.IDDMA(3, 2), {"receiver": "joint"}),
    ]
    print("error of the mean sum SE in float32, on the same 16 draws, in bit/s/Hz")
    print(" " * 48, *(f"{snr:5g} dB" for snr in snr_db))
    for scheme, options in cases:
        job = SimulateJob.of(
            scheme, oj.Grid(), draws=16, estimator="plain", **{"nu_max": 600, **options}
        )
        errors = []
        for snr in snr_db:
            budget = replace(job.scenario.budget, snr_db=snr)
            pair = [
                job.with_scenario(budget=budget, machine=Machine(precision=p))
                for p in ("float32", "float64")
            ]
            try:
                single, double = (run(each, Checkpoints()).sum_se.item() for each in pair)
                errors.append(f"{abs(single - double):8.0e}")
            except FloatingPointError:
                errors.append("   fails")
        print(f"{scheme._label} {' '.join(map(str, options.values()))}".ljust(48), *errors)


def _covered(runs, truth) -> np.ndarray:
    """The share of the runs whose 95% interval holds the truth, at each SNR."""
    inside = [
        abs(r.sum_se.values - truth.sum_se.values) < 1.96 * r.sum_se_stderr.values for r in runs
    ]
    return np.mean(inside, 0).round(3)


def coverage(seeds: str = "200") -> None:
    grid, options = oj.Grid(6, 4), {"nu_max": 1200, "snr_db": [-10, 10, 30]}
    cases = [
        (oj.IDDMA(1, 2), {}),
        (oj.ITFMA(2, 1), {"channel": "tdl_d", "delay_spread": 3e-7}),
        (oj.DelayGuard(2, 0), {}),
        (oj.DopplerGuard(2, 0), {}),
    ]
    ways = {
        "30 draws": {"draws": 30},
        "300 draws": {"draws": 300},
        "to 0.03": {"draws": 10**5, "target_stderr": 0.03},
        "plain, to 0.08": {"draws": 10**5, "target_stderr": 0.08, "estimator": "plain"},
    }
    # The guards' lines would be left out on so small a grid.
    lines.MOST_FRESH_LINES, lines.SHARE_WITH_TARGET, lines.SHARE_WITHOUT = 16, 1e9, 1e9
    print(f"share of {seeds} seeds whose 95% interval covers the sum SE, at -10, 10 and 30 dB")
    for scheme, channel in cases:
        job = partial(oj.simulate, scheme, grid, **options, **channel)
        truth = job(draws=30_000, seed=10**6)
        for name, way in ways.items():
            runs = (job(seed=seed, **way) for seed in range(int(seeds)))
            print(f"{scheme.name:11} {name:15}", _covered(runs, truth), flush=True)


def _ranking_covered(ranking, truth) -> tuple[float, float]:
    """The shares of its scores, and of its gaps, whose 95% interval holds the truth."""
    true_score = truth.score.values
    true_gap = true_score[ranking["rank"].values.argmin(0), range(truth.snr_db.size)] - true_score
    scores = abs(ranking.score.values - true_score) < 1.96 * ranking.score_stderr.values
    gaps = abs(ranking.gap.values - true_gap) < 1.96 * ranking.gap_stderr.values
    return scores.mean(), gaps[ranking["rank"].values > 1].mean()


def ranking(seeds: str = "300") -> None:
    candidates = [oj.IDDMA(1, 2), oj.IDDMA(2, 1), oj.ITFMA(2, 1), oj.DelayGuard(2)]
    options = {"grid": oj.Grid(6, 4), "candidates": candidates, "nu_max": 1200, "snr_db": [10, 30]}
    cases = [  # the objective, the users' powers, and a target with controls and without
        ("sum", [0, 0], 0.03, 0.1),
        ("proportional_fair", [0, -6], 0.015, 0.05),
        ("max_min", [0, -6], 0.015, 0.05),
        ("max_min", [0, 0], 0.015, 0.05),
    ]
    print(f"share of the 95% intervals that cover, over {seeds} seeds, 4 candidates and 2 SNRs")
    print("objective         power_db estimator        target  scores  gaps   mean draws")
    for objective, power_db, *targets in cases:
        job = partial(oj.rank, objective=objective, power_db=power_db, **options)
        truth = job(draws=30_000, seed=10**6)
        for estimator, target in zip(("control_variates", "plain"), targets, strict=True):
            way = {"estimator": estimator, "target_stderr": target, "draws": 10**5}
            runs = [job(seed=seed, **way) for seed in range(int(seeds))]
            scores, gaps = np.mean([_ranking_covered(run, truth) for run in runs], 0)
            print(
                f"{objective:17} {power_db!s:8} {estimator:16} {target:<7} {scores:.3f}",
                f"  {gaps:.3f} ",
                np.mean([run.candidate_draws for run in runs], 0).round(),
                flush=True,
            )


def multilevel(seeds: str = "40") -> None:
    channels = {
        "etu": {"nu_max": 600},
        "harsh": {"channel": "veh_b", "nu_max": 2500},  # delays of up to 0.3 of a slot
    }
    cases = [
        (oj.IDDMA(2, 2), oj.Grid(8, 64)),
        (oj.ITFMA(2, 2), oj.Grid(8, 64)),
        (oj.DelayGuard(4, 0), oj.Grid(8, 64)),
        (oj.DopplerGuard(4, 0), oj.Grid(64, 4)),
    ]
    print(f"multilevel to 0.04 against the exact estimator, {seeds} seeds, at 0 and 30 dB")
    print("scheme      channel  mean error, and its standard error   covered")
    for (scheme, grid), (name, channel) in itertools.product(cases, channels.items()):
        job = partial(oj.simulate, scheme, grid, snr_db=[0, 30], draws=10**5, **channel)
        truth = job(target_stderr=0.007, seed=10**6)
        runs = [job(estimator="multilevel", target_stderr=0.04, seed=s) for s in range(int(seeds))]
        errors = np.array([run.sum_se.values - truth.sum_se.values for run in runs])
        noise = np.hypot(errors.std(0, ddof=1) / len(runs) ** 0.5, truth.sum_se_stderr.values)
        print(
            f"{scheme.name:11} {name:6}",
            errors.mean(0).round(3),
            noise.round(3),
            _covered(runs, truth),
            flush=True,
        )


def means(folder: str) -> None:
    """The reference lists each G, and the sweep took the best, so they meet where G agrees."""
    sweep, scores = oj.load(folder), []
    for reference in json.loads((Path(__file__).parents[1] / "tests/data/means.json").read_text()):
        keys = {key: reference[key] for key in ("Q", "nu_max", "pulse", "snr_db")}
        point = sweep.sel(scheme=reference["scheme"]["name"], **keys)
        shared = (
            point.computed * (point.G.fillna(0) == reference["scheme"].get("G", 0))
        ).values > 0
        error = np.hypot(point.sum_se_stderr.values, reference["stderr"])
        scores += list(((point.sum_se.values - reference["mean"]) / error)[shared])
    rms, most = np.sqrt(np.nanmean(np.square(scores))), np.nanmax(np.abs(scores))
    print(f"{np.isfinite(scores).sum()} gaps, in standard errors: rms {rms:.2f}, most {most:.2f}")


if __name__ == "__main__":
    sections = {each.__name__: each for each in (float32, coverage, ranking, multilevel, means)}
    if len(sys.argv) < 2 or sys.argv[1] not in sections:
        sys.exit(__doc__)
    sections[sys.argv[1]](*sys.argv[2:])
