"""Zak-OTFS: its speed, its largest frames, and what users lose to each other.

python benchmarks/zak.py [speed] [large] [alone] [alone_errors] [--device gpu]
"""

import argparse
import statistics

import numpy as np
from footprint import in_own_process, peak_gigabytes
from solvers import LARGE, Case, Started
from speed import Bench

import otfsjax as oj

ROUNDS = 5
SEEDS = 10
SHAPES = [("sinc",), ("rrc", 0.1), ("gaussian_sinc",), ("gaussian",)]
FIELD = [*(oj.Zak(3, 2, *shape) for shape in SHAPES), oj.IDDMA(3, 2)]
CHANNEL = {"channel": "veh_a", "nu_max": 815}
USER = 2  # in the middle of the band, with the most neighbours
ONLY_THE_USER = np.where(np.arange(6) == USER, 0, -200)


def speed(device: str) -> None:
    print("ms a draw of the SE at the paper's size, and its ratio to Doppler guards, in turn")
    bench = Bench(device, seconds=1.5, sizes=[])
    for shape in SHAPES:
        pair = oj.Zak(3, 2, *shape), oj.DopplerGuard(6, 0)
        rounds = [[bench.per_draw(scheme) for scheme in pair] for _ in range(ROUNDS)]
        ratios = [zak / guards for zak, guards in rounds]
        zak, guards = 1e3 * np.median(rounds, 0)
        print(
            f"{pair[0]._label:24} {zak:5.1f} against {guards:5.1f}: "
            f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
        )


def _one_large(case: Case, device: str) -> str:
    started = Started(case, frames=2, device=device)
    seconds = started.frame_seconds()
    return f"{started.start_seconds:7.0f} {seconds:9.1f} {peak_gigabytes():8.2f}"


def large(device: str) -> None:
    print("512 x 128, QPSK at 15 dB, each in a process of its own")
    print(f"{'scheme':24} {'csi':8} {'detector':8} start s  s a frame  peak GB")
    pilots = {"csi": "pilot", "pilot_guard": 39}
    for scheme, options in [
        (oj.Zak(1, 1), {"csi": "perfect", "detector": "oamp"}),
        (oj.Zak(1, 1), pilots | {"detector": "oamp"}),
        (oj.Zak(4, 2, "rrc"), {"csi": "perfect", "detector": "lmmse"}),
        (oj.Zak(1, 1, "gaussian_sinc"), {"csi": "perfect", "detector": "lmmse"}),
        (oj.Zak(1, 1, "gaussian"), pilots | {"detector": "lmmse"}),
    ]:
        case = Case(scheme, LARGE, options | {"snr_db": 15, "solver": "fast"})
        figures = in_own_process(_one_large, case, device)
        print(
            f"{scheme._label:24} {options['csi']:8} {options['detector']:8} {figures}", flush=True
        )


def alone(device: str) -> None:
    """Both runs see the same draws. The spread over seeds gives the error of their ratio."""
    job = CHANNEL | {"snr_db": [0, 10, 20, 30], "estimator": "plain", "draws": 10}
    print(f"user {USER}'s SE among the others, in % of its SE alone: {SEEDS} seeds of {job}")

    def se(scheme, power_db) -> np.ndarray:
        options = job | {"power_db": power_db, "device": device, "progress": False}
        runs = [oj.simulate(scheme, seed=seed, **options) for seed in range(SEEDS)]
        return np.array([run.user_se.sel(user=USER) for run in runs])

    for scheme in FIELD:
        among, by_itself = se(scheme, 0), se(scheme, ONLY_THE_USER)
        share = among.mean(0) / by_itself.mean(0)
        stderr = (among - share * by_itself).std(0, ddof=1) / len(among) ** 0.5 / by_itself.mean(0)
        shown = (f"{100 * s:6.2f} +/- {100 * e:.2f}" for s, e in zip(share, stderr, strict=True))
        print(f"{scheme._label:24}", *shown, flush=True)


def alone_errors(device: str) -> None:
    job = CHANNEL | {"snr_db": [10, 20, 30], "modulation": "16qam", "csi": "pilot", "draws": 300}
    print(f"user {USER}'s BER among the others | alone, on the same frames: {job}")
    for scheme in FIELD:
        shown = []
        for power_db in (0, ONLY_THE_USER):
            result = oj.error_rates(scheme, power_db=power_db, device=device, progress=False, **job)
            own = result.sel(user=USER)
            pairs = zip(own.user_ber.values, own.user_ber_stderr.values, strict=True)
            shown.append(" ".join(f"{ber:.2e} ({stderr / ber:3.0%})" for ber, stderr in pairs))
        print(f"{scheme._label:24}", " | ".join(shown), flush=True)


def main() -> None:
    parts = {part.__name__: part for part in (speed, large, alone, alone_errors)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="part", help=", ".join(parts))
    parser.add_argument("--device", default="auto", choices=["auto", "cpu", "gpu"])
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()}. Choose from {', '.join(parts)}.")
    for name in arguments.parts or parts:
        parts[name](arguments.device)
        print()


if __name__ == "__main__":
    main()
