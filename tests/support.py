"""Data and helpers that several test files use."""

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
