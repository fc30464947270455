"""How often the 95% intervals of the required SNR and of HARQ's throughput hold the truth.

python benchmarks/intervals.py required harq

The truth is a run of another seed with so many draws that its own error hardly counts.
"""

import argparse
from functools import partial

import numpy as np
import xarray as xr

import otfsjax as oj

TRUE_DRAWS, TRUE_SEED = 30_000, 10**6
LINK = {"mcs": 12, "pulse": "ideal", "detector": "one_tap", "progress": False}
ETU, FLAT = {"nu_max": 600, "channel_rays": 20}, {"channel": "rayleigh", "nu_max": 10}
BLER, HARQ = {"required_bler": 0.1}, {"transmissions": 4}
THROUGHPUT = HARQ | {"required_throughput": 0.7}
REQUIRED = {
    "ETU, a BLER of 10%, 300 draws": ETU | BLER | {"draws": 300},
    "ETU, 70% under HARQ, 300 draws": ETU | THROUGHPUT | {"draws": 300},
    "flat fading, a BLER of 10%, 60 draws": FLAT | BLER | {"draws": 60},
    "AWGN, 70% under HARQ, 100 draws": {"channel": "awgn", "draws": 100} | THROUGHPUT,
    "ETU, a BLER of 10%, 300 draws at 0:5:20 dB": ETU | BLER | {"draws": 300, "snr_db": "0:5:20"},
}

run = partial(oj.error_rates, oj.OFDMA(2), oj.Grid(12, 8), **LINK)


def print_rows(titles: list[str], name: str, truth: xr.Dataset, runs: list[xr.Dataset]) -> None:
    values, stderr = (
        np.reshape([each[key] for each in runs], (len(runs), -1))
        for key in (name, f"{name}_stderr")
    )
    errors = values - truth[name].values
    covered = (abs(errors) < 1.96 * stderr).mean(0)
    columns = zip(titles, covered, errors.mean(0), errors.std(0), stderr.mean(0), strict=True)
    for title, share, *sizes in columns:
        print(f"| {title} | {share:.1%} |", *(f"{size:.2g} |" for size in sizes), flush=True)


def required(seeds: int) -> None:
    for title, options in REQUIRED.items():
        truth = run(**options | {"draws": TRUE_DRAWS, "snr_db": None}, seed=TRUE_SEED)
        runs = [run(**options, seed=seed) for seed in range(seeds)]
        print_rows([title], "required_snr_db", truth, runs)


def harq(seeds: int) -> None:
    snr_db = [-8, 5, 25]
    for channel, options in {"ETU": ETU, "flat fading": FLAT}.items():
        job = partial(run, **options, **HARQ, snr_db=snr_db)
        runs = [job(draws=100, seed=seed) for seed in range(seeds)]
        titles = [f"{channel}, the throughput at {snr} dB, 100 draws" for snr in snr_db]
        print_rows(titles, "throughput", job(draws=TRUE_DRAWS, seed=TRUE_SEED), runs)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (required, harq)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("parts", nargs="+", choices=parts)
    arguments = parser.parse_args()
    print("| case | covered | mean error | spread | mean standard error |\n|---|---|---|---|---|")
    for part in arguments.parts:
        parts[part](arguments.seeds)
