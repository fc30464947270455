"""The standard's job beside Sionna 2.2's whole uplink, and the wait of a second call.

python3 -m venv sionna && sionna/bin/pip install "sionna-no-rt==2.2.*"
python benchmarks/standard.py --sionna sionna/bin/python [--other CHECKOUT] speed again

The time of a frame is that of a long run less that of a short one, so no set-up counts. With
--other, the jobs with one ray also take turns with another checkout, such as an earlier release.
"""

import argparse
import json
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax
import numpy as np
from peers import Peer

import otfsjax as oj

ROUNDS = 3
SHORT_RUN = 320  # frames. With fewer, the calibration would be shorter too
SIONNAS_BATCHES, SIONNAS_FRAMES = [1, 2, 4, 8, 16], 96
GRID = oj.Grid(288, 14, 30e3)
CELL = {"antennas": 2, "channel": "tdlc300", "nu_max": 100, "csi": "pilot", "mcs": 16, "snr_db": 10}
ONE_TAP = {"detector": "one_tap", "pilot_slots": 2}
STANDARD = "OFDM, DMRS, 20 rays"
# The scheme, its settings, and the further frames of a long run.
JOBS = {
    STANDARD: (oj.OFDM(), ONE_TAP | {"pilot_layout": "dmrs", "channel_rays": 20}, 3000),
    "OFDM": (oj.OFDM(), ONE_TAP, 1000),
    "DFT-s-OFDM": (oj.DFTsOFDM(1), {"pilot_slots": 2}, 600),
    "Zak-OTFS": (oj.Zak(1, 1), {"pilot_guard": 23}, 300),  # which covers the longest delay
}

Run = Callable[..., dict[str, float]]


def run(name: str, **options) -> dict[str, float]:
    scheme, own, _ = JOBS[name]
    start = time.perf_counter()
    result = oj.error_rates(scheme, GRID, **CELL | own | options, progress=False)
    return {"seconds": time.perf_counter() - start, "bler": float(result.bler[0])}


def frame_of(run: Run, name: str) -> tuple[float, float]:
    """The seconds of a further frame, and the BLER."""
    more = JOBS[name][2]
    short, long = (run(name=name, draws=draws) for draws in (SHORT_RUN, SHORT_RUN + more))
    return (long["seconds"] - short["seconds"]) / more, long["bler"]


def tuned_sionna(python: str) -> Callable[[], tuple[float, float]]:
    peer = Peer(python, "sionna_peer.py")

    def frame(batch: int, frames: int) -> tuple[float, float]:
        found = peer.ask(pusch=True, snr_db=CELL["snr_db"], batch=batch, frames=frames)
        return found["seconds"] / frames, found["block_errors"] / frames

    frame(2, 2)
    by_batch = {batch: frame(batch, 32)[0] for batch in SIONNAS_BATCHES}
    print("Sionna, ms a frame by batch:", {size: round(1e3 * s) for size, s in by_batch.items()})
    return partial(frame, min(by_batch, key=by_batch.get), SIONNAS_FRAMES)


def speed(arguments: argparse.Namespace) -> None:
    other = arguments.other and Peer(sys.executable, "standard.py", "serve", path=arguments.other)
    sionna = arguments.sionna and tuned_sionna(arguments.sionna)
    for name in JOBS:
        first = run(name, draws=2)["seconds"]
        sides = {"otfsjax": partial(frame_of, run, name)}
        if name == STANDARD and sionna:
            sides["Sionna"] = sionna
        elif name != STANDARD and other:
            other.ask(name=name, draws=2)
            sides["other"] = partial(frame_of, other.ask, name)
        rounds = np.array([[side() for side in sides.values()] for _ in range(ROUNDS)])
        print(f"{name}: the first result after {first:.1f} s")
        for side, (seconds, bler) in zip(sides, rounds.transpose(1, 2, 0), strict=True):
            ratios = seconds / rounds[:, 0, 0]
            print(
                f"  {side:8} {1e3 * statistics.median(seconds):7.2f} ms a frame, BLER "
                f"{bler.mean():.3f}, ratio {statistics.median(ratios):.1f} of {ratios.round(1)}",
                flush=True,
            )


def again(_: argparse.Namespace) -> None:
    events: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    print("two frames: seconds, and in brackets the kernels that were compiled")
    for name in JOBS:
        shown = []
        for change in ({}, {"seed": 1}, {"snr_db": 12}):
            events.clear()
            seconds = run(name, draws=2, **change)["seconds"]
            compiled = sum(event.endswith("backend_compile_duration") for event in events)
            shown.append(f"{change or 'at first'}: {seconds:.2f} ({compiled})")
        print(f"{name:20}", *shown, sep="   ", flush=True)


def serve(_: argparse.Namespace) -> None:
    """The side of the other checkout."""
    for line in sys.stdin:
        print(json.dumps(run(**json.loads(line))), flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, again, serve)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sionna", help="the Python of an environment that has Sionna")
    parser.add_argument("--other", type=Path, help="another checkout of otfsjax")
    parser.add_argument("parts", nargs="+", choices=parts)
    arguments = parser.parse_args()
    for part in arguments.parts:
        parts[part](arguments)
