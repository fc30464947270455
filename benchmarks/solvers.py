"""solver=fast: its memory, its speed, and what it loses against solver=exact.

python benchmarks/solvers.py [memory] [growth] [exact] [known] [loss] [turbo_loss] [large_loss]
    [--device gpu]

A time for each frame leaves out the *start*: compiling, making the receiver, and one frame.
"""

import argparse
import time
import warnings
from typing import NamedTuple

import numpy as np
from footprint import in_own_process, peak_gigabytes

import otfsjax as oj
from otfsjax._engine.limits import cpu_cores
from otfsjax._engine.runner import Runner
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._tasks.errors.measure import ErrorRates

ROUNDS = 3
SNR_DB = [0, 10, 20]
LARGE = oj.Grid(512, 128)
PILOTS = {"csi": "pilot"}
TURBO = PILOTS | {"pilot_layout": "superimposed", "turbo_rounds": 3}
LEAST_BER = 1e-3
USUAL = {"nu_max": 600, "progress": False}


class Case(NamedTuple):
    scheme: object
    grid: oj.Grid
    options: dict

    def run(self, **more):
        with warnings.catch_warnings(action="ignore"):  # of AFDM's short guards
            return oj.error_rates(self.scheme, self.grid, **USUAL | self.options | more)


class Started:
    """A job that is ready for its first frame, and can run them again and again."""

    def __init__(self, case: Case, frames: int, device: str) -> None:
        began = time.perf_counter()
        job = ErrorsJob.of(case.scheme, case.grid, **USUAL | case.options, device=device)
        self.measure, self.machine, self.frames = ErrorRates(job), job.scenario.machine, frames
        self.runner = Runner(self.machine, self.measure.demand)
        self.measure.prepare(self.runner)
        self._run(1)
        self.start_seconds = time.perf_counter() - began

    def _run(self, frames: int) -> None:
        arms = list(range(self.measure.arms))
        with self.runner.working():
            list(self.runner.stream(lambda batch: self.measure.sample(batch, arms), 0, frames))

    def frame_seconds(self) -> float:
        began = time.perf_counter()
        self._run(self.frames)
        return (time.perf_counter() - began) / self.frames


def in_turn(jobs: dict[str, tuple[Case, int]], device: str) -> np.ndarray:
    """Each job's median time for a frame, over runs of so many frames."""
    started = [Started(case, frames, device) for case, frames in jobs.values()]
    medians = np.median([[job.frame_seconds() for job in started] for _ in range(ROUNDS)], axis=0)
    print(f"{'':14} start s   ms a frame   threads")
    for name, job, seconds in zip(jobs, started, medians, strict=True):
        print(f"{name:14} {job.start_seconds:7.1f} {1e3 * seconds:12.1f} {job.runner.threads:9}")
    return medians


def one_user(M: int, N: int, **options) -> Case:
    """The guard covers ETU's 5 us."""
    guard = int(np.ceil(5e-6 * M * 15e3))
    return Case(oj.OTFS(), oj.Grid(M, N), {**PILOTS, "pilot_guard": guard, **options})


def _whole_run(case: Case, device: str) -> str:
    began = time.perf_counter()
    frames = 2 * cpu_cores()
    result = case.run(draws=frames, snr_db=SNR_DB, device=device)
    seconds = time.perf_counter() - began
    return f"{result.solver:6} {peak_gigabytes():8.2f} {seconds:9.0f} {result.unconverged.sum():12}"


def memory(device: str) -> None:
    oamp = {"detector": "oamp"}
    cases = {
        "one user, 128 x 32, pilots": one_user(128, 32, **oamp),
        "one user, 512 x 128, pilots": one_user(512, 128, **oamp),
        "one user, 512 x 128, known": Case(oj.OTFS(), LARGE, oamp),
        "the same with AFDM": Case(oj.AFDM(1), LARGE, oamp),
        "IDDMA (4,2), 512 x 128, pilots": Case(oj.IDDMA(4, 2), LARGE, PILOTS | oamp),
        "one user, superimposed, 3 rounds": Case(oj.OTFS(), LARGE, TURBO | {"mcs": 16}),
        "OFDM, 3276 x 14, pilots, one_tap": Case(
            oj.OFDM(), oj.Grid(3276, 14, 30e3), PILOTS | {"detector": "one_tap"}
        ),
    }
    print(f"{2 * cpu_cores()} frames at 3 SNRs, each job in a process of its own")
    print(f"{'':34} solver  peak GB  in all s  unconverged")
    for name, case in cases.items():
        print(f"{name:34}", in_own_process(_whole_run, case, device), flush=True)


def growth(device: str) -> None:
    print("one user, pilots, oamp, 3 SNRs")
    options = {"detector": "oamp", "snr_db": SNR_DB}
    small, large = in_turn(
        {
            "128 x 32": (one_user(128, 32, **options), 64),
            "512 x 128": (one_user(512, 128, **options), 4),
        },
        device,
    )
    print(f"ratio {large / small:.1f}, for 16 times the cells")


def _exact_with_pilots(solver: str, frames: int, device: str) -> str:
    started = Started(one_user(64, 32, solver=solver, snr_db=SNR_DB, nu_max=300), frames, device)
    seconds = started.frame_seconds()
    return f"{solver:6} {started.start_seconds:8.1f} {seconds:10.3f} {peak_gigabytes():8.2f}"


def exact(device: str) -> None:
    print("one user, 64 x 32, pilots, lmmse, 300 Hz, 3 SNRs, each in a process of its own")
    print("solver  start s  s a frame  peak GB")
    for solver, frames in (("exact", 4), ("fast", 400)):
        print(in_own_process(_exact_with_pilots, solver, frames, device), flush=True)


def known(device: str) -> None:
    print("512 x 128, Q=8, a known channel, lmmse at one SNR")
    for scheme in (oj.IDDMA(4, 2), oj.ITFMA(4, 2)):
        jobs = {
            f"{scheme.name}, {solver}": (Case(scheme, LARGE, {"solver": solver, "snr_db": 20}), n)
            for solver, n in (("exact", 2), ("fast", 4))
        }
        slow, quick = in_turn(jobs, device)
        print(f"ratio {slow / quick:.1f}")


PAPER, SMALL = oj.Grid(), oj.Grid(32, 8)
FAST_USER = {"nu_max": 1200}
LOSS_CASES = {
    "OTFS": Case(oj.OTFS(), SMALL, FAST_USER),
    "OTFS, 16QAM": Case(oj.OTFS(), SMALL, FAST_USER | {"modulation": "16qam"}),
    "OTFS, 2 antennas": Case(oj.OTFS(), SMALL, FAST_USER | {"antennas": 2, "modulation": "64qam"}),
    "OFDM": Case(oj.OFDM(), SMALL, FAST_USER),
    "AFDM, one user": Case(oj.AFDM(1), SMALL, FAST_USER),
    "Zak, one user": Case(oj.Zak(1, 1), SMALL, FAST_USER),
    "Zak, gaussian": Case(oj.Zak(1, 1, "gaussian"), SMALL, FAST_USER),
    "IDDMA": Case(oj.IDDMA(3, 2), PAPER, {}),
    "ITFMA": Case(oj.ITFMA(3, 2), PAPER, {}),
    "delay guards": Case(oj.DelayGuard(6, 0), PAPER, {}),
    "Doppler guards": Case(oj.DopplerGuard(6, 0), PAPER, {}),
    "OFDMA": Case(oj.OFDMA(6), PAPER, {}),
    "AFDM": Case(oj.AFDM(6), PAPER, {}),
}


QAM = {"modulation": "16qam"}
LARGE_LOSS_CASES = {
    "OTFS, 128 x 32, 16QAM, known": Case(oj.OTFS(), oj.Grid(128, 32), QAM),
    "OTFS, 64 x 16, pilots": one_user(64, 16, nu_max=300),
    "IDDMA (4,2), 128 x 32, 16QAM, known": Case(oj.IDDMA(4, 2), oj.Grid(128, 32), QAM),
    "OFDM, 300 x 14, 16QAM, known, one_tap": Case(
        oj.OFDM(), oj.Grid(300, 14), QAM | {"detector": "one_tap"}
    ),
}


def loss_of(case: Case, turbo_rounds: int = 0, **options) -> str:
    """At each SNR where the exact BER is above 1e-3. Both see the same bits and noise."""
    options["snr_db"] = "0:6:30"
    slow = case.run(solver="exact", **options)
    quick = case.run(solver="fast", turbo_rounds=turbo_rounds, **options)
    assert not quick.unconverged.any()
    ratios = quick.ber / slow.ber.where(slow.ber > LEAST_BER)
    return " ".join("    -" if np.isnan(ratio) else f"{ratio:5.2f}" for ratio in ratios.values)


def loss(device: str, turbo_rounds: int = 0) -> None:
    print("errors of fast over those of exact, at 0 to 30 dB in steps of 6, over 100 frames")
    for name, case in LOSS_CASES.items():
        is_on_cells = isinstance(case.scheme, oj.OFDMA)
        for detector in ("lmmse", "oamp", "one_tap")[: 2 + is_on_cells]:
            for csi in ("perfect", "pilot"):
                options = {"detector": detector, "csi": csi, "draws": 100, "device": device}
                ratios = loss_of(case, turbo_rounds, **options)
                print(f"{name:17} {detector:8} {csi:8} {ratios}", flush=True)


def turbo_loss(device: str) -> None:
    print("fast takes one turbo round, and exact none")
    loss(device, turbo_rounds=1)


def large_loss(device: str) -> None:
    print("the same over 20 frames, with lmmse unless another detector is named")
    for name, case in LARGE_LOSS_CASES.items():
        print(f"{name:38} {loss_of(case, draws=20, device=device)}", flush=True)


if __name__ == "__main__":
    listed = memory, growth, exact, known, loss, turbo_loss, large_loss
    sections = {each.__name__: each for each in listed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="+", choices=sections)
    parser.add_argument("--device", default="auto", choices=["auto", "cpu", "gpu"])
    arguments = parser.parse_args()
    for section in arguments.sections:
        print()
        sections[section](arguments.device)
