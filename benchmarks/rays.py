"""What 20 rays a tap cost, and how close their shared work is: python benchmarks/rays.py

Each job runs with 1 ray and with 20 in turn, once it is compiled. The time of a draw is that of a
long run less that of a short one, so the set-up counts for neither.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import otfsjax as oj

RAYS, FEWEST_DRAWS, ROUNDS = 20, 8, 3
SCHEMES = [
    oj.IDDMA(3, 2),
    oj.ITFMA(3, 2),
    oj.DelayGuard(6, 0),
    oj.DopplerGuard(6, 0),
    oj.OFDMA(6),
    oj.Zak(3, 2),
]

Job = Callable[..., Any]


def jobs(nu_max: float) -> dict[str, Job]:
    se, errors = (partial(partial, task, progress=False) for task in (oj.simulate, oj.error_rates))
    errors = partial(errors, snr_db=[0, 10, 20])
    on_the_papers_grid = {"SE": se, "SE at one SNR": partial(se, snr_db=20), "errors": errors}
    large = {"grid": oj.Grid(128, 32), "channel": "eva", "nu_max": 600}
    cell = {"channel": "tdlc300", "nu_max": 100, "antennas": 2, "snr_db": 10, "mcs": 16}
    dmrs = {"csi": "pilot", "pilot_layout": "dmrs", "pilot_slots": 2, "detector": "one_tap"}
    return {
        **{
            f"{name}, {scheme.name}": job(scheme, nu_max=nu_max)
            for name, job in on_the_papers_grid.items()
            for scheme in SCHEMES
        },
        "errors, otfs, 128 x 32": errors(oj.OTFS(), **large),
        "errors, zak, 128 x 32": errors(oj.Zak(1, 1), **large),
        "errors, 5G's uplink, 300 x 14": errors(oj.OFDM(), oj.Grid(300, 14), **cell, **dmrs),
    }


def _seconds(job: Job, draws: int) -> float:
    start = time.perf_counter()
    job(draws=draws)
    return time.perf_counter() - start


def milliseconds(job: Job, seconds: float) -> list[float]:
    """The median time of a draw with one ray, and with many."""
    both = [partial(job, channel_rays=rays) for rays in (1, RAYS)]
    for each in both:
        each(draws=FEWEST_DRAWS)
    more = FEWEST_DRAWS
    while _seconds(both[0], FEWEST_DRAWS + more) - _seconds(both[0], FEWEST_DRAWS) < seconds / 2:
        more *= 3
    rounds = [
        [_seconds(each, FEWEST_DRAWS + more) - _seconds(each, FEWEST_DRAWS) for each in both]
        for _ in range(ROUNDS)
    ]
    return (1e3 * np.median(rounds, 0) / more).tolist()


def largest_error(scheme: Any, nu_max: float, draws: int = 8) -> float:
    """Of a draw's sum SE up to 30 dB, against the same rays as paths of their own."""
    found = []
    for seed in range(draws):
        channel = {"nu_max": nu_max, "channel_rays": RAYS, "seed": seed}
        shared = oj.simulate(scheme, draws=1, estimator="plain", progress=False, **channel)
        apart = oj.simulate(scheme, paths=oj.draw_paths(scheme.Q, 1, **channel), progress=False)
        found.append(float(abs(shared.sum_se - apart.sum_se).max()))
    return max(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["time", "error"])
    parser.add_argument("--seconds", type=float, default=1.0, help="of each timed run, roughly")
    parser.add_argument("--nu-max", type=float, default=1200, help="Hz, on the paper's grid")
    parser.add_argument("--only", default="", help="the jobs whose names hold this")
    arguments = parser.parse_args()
    if arguments.what == "error":
        print("| scheme | at 300 Hz | at 1200 Hz |\n|---|---|---|")
        for scheme in SCHEMES:
            errors = [f"{largest_error(scheme, nu_max):.1e}" for nu_max in (300, 1200)]
            print(f"| {scheme.name} | {' | '.join(errors)} |", flush=True)
        return
    print(f"| job | 1 ray, ms | {RAYS} rays, ms | ratio |\n|---|---|---|---|")
    for name, job in jobs(arguments.nu_max).items():
        if arguments.only in name:
            one, many = milliseconds(job, arguments.seconds)
            print(f"| {name} | {one:.2f} | {many:.2f} | {many / one:.2f} |", flush=True)


if __name__ == "__main__":
    main()
