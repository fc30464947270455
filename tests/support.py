"""Data and helpers that several test files use."""

import csv
import json
from pathlib import Path

import numpy as np

import otfsjax as oj

DATA = Path(__file__).parent / "data"
CASES = json.loads((DATA / "cases.json").read_text())
MEANS = json.loads((DATA / "means.json").read_text())


def complex_array(pairs):
    return np.array(pairs) @ np.array([1, 1j])


def random_paths(rng, Q, P=3, longest=0.9, fastest=0.9, delta_f=15e3):
    gain = complex_array(rng.normal(size=(Q, P, 2))) / np.sqrt(2 * P)
    delay = rng.uniform(0, longest, (Q, P)) / delta_f
    return oj.Paths(gain, delay, rng.uniform(-fastest, fastest, (Q, P)) * delta_f)


def read_rows(path):
    with Path(path).open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


# One small shape for most Monte Carlo tests, so that they share a compilation.
SMALL = oj.Grid(4, 2)
PAIR = oj.ITFMA(2, 1)
SMALL_KEYS = ["M=4", "N=2", "Q=2", "snr_db=[0,20]", "draws=40"]


def small_run(scheme=PAIR, **options):
    return oj.simulate(scheme, SMALL, **{"snr_db": [0, 20], "draws": 40, **options})
