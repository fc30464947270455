"""The amplifier: its back-offs, its time and memory, and the error bars of net gains.

python benchmarks/amplifier.py [backoffs] [cost] [memory] [intervals]
"""

import argparse
import time
import warnings
from functools import partial
from typing import Any

import numpy as np
from footprint import in_own_process, peak_gigabytes

import otfsjax as oj

REPEATS, SEEDS = 3, 60
AMPLIFIED = {"power_limit": "amplifier", "progress": False}
SHAPED = partial(oj.DFTsOFDM, shaping=0.28, extension=0.25)
SLOT = {"grid": oj.Grid(288, 14, 30e3), "channel": "tdlc300", "nu_max": 100, "antennas": 2}
SLOT |= {"channel_rays": 20, "csi": "pilot", "snr_db": 10, "mcs": 12, "draws": 100}
CELL = {"nu_max": 600, "snr_db": [0, 10, 20], "draws": 300}


def backoffs() -> None:
    print("back-offs at M = 288 without pilots: on the whole band, and on its lowest sixth")
    cases = [(partial(oj.DFTsOFDM, shaping=0.28), "pi2_bpsk"), (SHAPED, "qpsk")]
    cases += [(oj.DFTsOFDM, name) for name in ("pi2_bpsk", "qpsk", "16qam", "256qam")]
    cases += [(oj.OFDMA, name) for name in ("qpsk", "64qam", "256qam")]
    for kind, modulation in cases:
        job = partial(oj.papr, grid=oj.Grid(288, 14), modulation=modulation, draws=2, **AMPLIFIED)
        found = [job(kind(Q)).isel(user=0) for Q in (1, 6)]
        cells = (f"{each.backoff_db:6.2f} {each.binding_limit.item():11}" for each in found)
        print(f"{kind(1)._label:40} {modulation:9}", *cells, flush=True)


def seconds(job: partial) -> float:
    began = time.perf_counter()
    job()
    return time.perf_counter() - began


def cost() -> None:
    """The linear link has the same back-off, so that its decoder has as much to do."""
    dmrs = SLOT | {"pilot_layout": "dmrs"}
    known = SLOT | {"csi": "perfect", "channel_rays": 1, "mcs": None}
    cheapest = {"grid": SLOT["grid"], "channel": "awgn", "detector": "one_tap", "snr_db": 5}
    large = {"grid": oj.Grid(512, 128), "detector": "oamp", "snr_db": 10, "draws": 4}
    cases = {
        "OFDM, DMRS, one_tap, coded": (oj.OFDM(), dmrs | {"detector": "one_tap", "draws": 400}),
        "DFT-s-OFDM, shaped, DMRS, coded": (SHAPED(1), dmrs),
        "Zak-OTFS, pilot, coded": (oj.Zak(1, 1), SLOT | {"pilot_guard": 23, "draws": 32}),
        "Zak-OTFS, known, one ray": (oj.Zak(1, 1), known | {"draws": 64}),
        "OFDM, AWGN, one_tap": (oj.OFDM(), cheapest | {"draws": 2000}),
        "IDDMA (3,2), known": (oj.IDDMA(3, 2), CELL),
        "IDDMA (3,2), pilots, coded": (oj.IDDMA(3, 2), CELL | {"csi": "pilot", "mcs": 12}),
        "OFDMA, known, one_tap": (oj.OFDMA(6), CELL | {"detector": "one_tap", "draws": 2000}),
        "Zak-OTFS (3,2), known": (oj.Zak(3, 2), CELL | {"draws": 60}),
        "OTFS, 512 x 128, oamp": (oj.OTFS(), large),
    }
    print(f"{'':34} first run, s   ms a frame: linear  amplified   ratio")
    for name, (scheme, options) in cases.items():
        amplified = partial(oj.error_rates, scheme, **options, **AMPLIFIED)
        first = seconds(amplified)
        power_db = -amplified().backoff_db.values[0]
        linear = partial(oj.error_rates, scheme, **options, power_db=power_db, progress=False)
        linear()
        times = np.median(
            [[seconds(job) for job in (linear, amplified)] for _ in range(REPEATS)], 0
        )
        without, within = 1e3 * times / options["draws"]
        print(f"{name:34} {first:12.0f} {without:20.2f} {within:10.2f} {within / without:7.2f}")


def _peak_of(scheme: Any, **options: object) -> str:
    job = partial(oj.error_rates, scheme, oj.Grid(512, 128), snr_db=[0, 10, 20], draws=4)
    taken = seconds(partial(job, **options, **AMPLIFIED))
    return f"{peak_gigabytes():5.2f} GB {taken:5.0f} s"


def memory() -> None:
    print("512 x 128, four frames at three SNRs, each job in a process of its own")
    pilots = {"csi": "pilot", "detector": "oamp", "pilot_guard": 39}
    cases = {
        "OTFS, pilots, oamp": (oj.OTFS(), pilots),
        "Zak-OTFS, known": (oj.Zak(1, 1), {}),
        "shaped DFT-s-OFDM, Q = 8, pilots": (SHAPED(8), {"csi": "pilot", "pilot_slots": 16}),
    }
    for name, (scheme, options) in cases.items():
        print(f"{name:34}", in_own_process(_peak_of, scheme, **options), flush=True)


def intervals() -> None:
    print(f"net gains of {SEEDS} seeds with 200 frames: spread, mean error bar, and 95% coverage")
    candidates = [oj.DFTsOFDM(1), SHAPED(1), oj.OFDM()]
    job = partial(oj.rank, 1, oj.Grid(24, 8), candidates=candidates, metric="required_snr")
    link = {"payload_bits": 120, "detector": "one_tap", "draws": 200, **AMPLIFIED}
    found = [job(seed=seed, **link) for seed in range(SEEDS)]
    gains, stderrs, own = (
        np.array([ranking[name].values[1:] for ranking in found])
        for name in ("net_gain_db", "net_gain_db_stderr", "required_snr_db_stderr")
    )
    held = (abs(gains - gains.mean(0)) < 1.96 * stderrs).mean(0)
    for index, scheme in enumerate(candidates[1:]):
        print(
            f"{scheme._label:40} {gains[:, index].std(ddof=1):.2f} {stderrs[:, index].mean():.2f}"
            f" dB  {held[index]:.0%}   (one required SNR: {own[:, index].mean():.2f} dB)"
        )


if __name__ == "__main__":
    sections = {each.__name__: each for each in (backoffs, cost, memory, intervals)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="+", choices=sections)
    warnings.filterwarnings("ignore", "pilot.guard")
    for section in parser.parse_args().sections:
        print()
        sections[section]()
