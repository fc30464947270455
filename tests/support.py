"""Data and helpers that several test files use."""

import csv
import json
import re
from pathlib import Path

import jax
import numpy as np

import otfsjax as oj
from otfsjax._engine.floors import Demand
from otfsjax._engine.loop import Measure
from otfsjax._engine.runner import Runner
from otfsjax._engine.tally import TERMS
from otfsjax._receiver.estimators.base import of_user
from otfsjax._schemes import SCHEMES
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._tasks.errors.measure import ErrorRates

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests/data"
PATH_FILES = DATA / "path_files"
CASES = json.loads((DATA / "cases.json").read_text())
CELL_CASES = json.loads((DATA / "cell_cases.json").read_text())
MEANS = json.loads((DATA / "means.json").read_text())


def complex_array(pairs):
    return np.array(pairs) @ np.array([1, 1j])


def random_paths(rng, Q, P=3, longest=0.9, fastest=0.9, delta_f=15e3, antennas=()):
    gain = complex_array(rng.normal(size=(Q, P, *antennas, 2))) / np.sqrt(2 * P)
    delay = rng.uniform(0, longest, (Q, P)) / delta_f
    return oj.Paths(gain, delay, rng.uniform(-fastest, fastest, (Q, P)) * delta_f)


def as_one_user(paths):
    return oj.Paths(*(field[None] for field in paths))


def still_paths(gains):
    """From (draws, Q) gains. Paths without power pad them to the default profile's shape."""
    gain = np.pad(np.asarray(gains, complex)[..., None], ((0, 0), (0, 0), (0, 8)))
    return oj.Paths(gain, np.zeros(gain.shape), np.zeros(gain.shape))


def read_rows(path):
    with Path(path).open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


# One small shape for most Monte Carlo tests, so that they share a compilation.
SMALL = oj.Grid(4, 2)
PAIR = oj.ITFMA(2, 1)
SMALL_KEYS = ["M=4", "N=2", "Q=2", "snr_db=[0,20]", "draws=40"]


def small_run(scheme=PAIR, **options):
    return oj.simulate(scheme, SMALL, **{"snr_db": [0, 20], "draws": 40, **options})


def small_errors(scheme=PAIR, **options):
    return oj.error_rates(scheme, SMALL, **{"snr_db": [0, 20], "draws": 40, **options})


# Likewise for coded tests: a block needs more symbols, and this receiver is the quickest.
CODED_GRID = oj.Grid(12, 8)
CODED = {
    "pulse": "ideal",
    "detector": "one_tap",
    "nu_max": 600,
    "snr_db": [-2, 12, 28],
    "draws": 128,
}
CODED_KEYS = ["M=12", "N=8", "Q=2", *(f"{k}={v}".replace(" ", "") for k, v in CODED.items())]
CODED_PAIR = oj.OFDMA(2)


def coded_errors(scheme=CODED_PAIR, grid=CODED_GRID, **options):
    return oj.error_rates(scheme, grid, **CODED | options)


def sum_se(paths, snr_db, **options):
    """To two decimals, for the two users of the files of paths."""
    result = oj.simulate(oj.OFDMA(2), oj.Grid(12, 6), paths=paths, snr_db=snr_db, **options)
    return round(result.sum_se.item(), 2)


def assert_same(found, expected, rtol=0):
    """For two batches of paths."""
    for pair in zip(found, expected, strict=True):
        np.testing.assert_allclose(*pair, rtol=rtol, strict=True)


def advised(message):
    """The meanings that a message offers."""
    entries = re.search(r"'channel.columns=\{(.*)\}'", str(message))[1]
    return dict(entry.split(":") for entry in entries.split(","))


def prepared_errors(scheme, grid, **options):
    errors = ErrorRates(ErrorsJob.of(scheme, grid, **options))
    errors.prepare(Runner(errors.job.scenario.machine, errors.demand))
    return errors


def exact_estimator(scheme, grid, **options):
    """The job's frame, what its kernels share, and its first user's modes as matrices."""
    errors = prepared_errors(scheme, grid, **{"detector": "oamp", **options})  # which has no slots
    shared = jax.device_get(errors.prepared.shared)
    modes = of_user(shared.transceiver.estimator.modes, 0)
    matrices = [modes.times(symbol) for symbol in np.eye(shared.filters.to_gains.shape[-1])]
    return errors.job.widest_frame, shared, np.stack(matrices, -1)


class Sawtooth(Measure):
    """Draw i gives i mod 7 in one arm, and twice that in the other."""

    title, arms, demand = "Sawtooth", 2, Demand("A sawtooth", "or give up.", 0, 0)

    @staticmethod
    def value(index, scale):
        return (scale * (index % 7))[None, None]

    def prepare(self, runner):
        self.runner, self.scales = runner, runner.share([np.array(1.0), np.array(2.0)])

    def sample(self, batch, arms):
        return {a: {TERMS: batch.map(self.value, (), batch.indices, self.scales[a])} for a in arms}


def case_label(case):
    return "-".join(str(part) for part in (case["scheme"]["name"], case["pulse"], case["receiver"]))


def unpacked_case(case):
    grid = oj.Grid(case["M"], case["N"], case["delta_f"])
    paths = oj.Paths(
        complex_array(case["gain"]), np.array(case["delay"]), np.array(case["doppler"])
    )
    keys = {key: value for key, value in case["scheme"].items() if key not in ("name", "Q")}
    return SCHEMES[case["scheme"]["name"]]._from_keys(len(paths.gain), grid, **keys), grid, paths


ONE_OF_EACH = list({(c["scheme"]["name"], c["receiver"]): c for c in CASES[::-1]}.values())
