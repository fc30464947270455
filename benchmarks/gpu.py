"""Proves the GPU path on a card: that it is right, and how fast. See docs/performance.md.

PYTHONPATH=. python benchmarks/gpu.py right --out right.json
PYTHONPATH=. python benchmarks/gpu.py fast --out fast.json

Each part takes under eight minutes. The status is 1 if a case fails or overruns.
"""

import argparse
import json
import platform
import sys
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import gpu_cases
import gpu_fast
import gpu_right
import jax
from gpu_workers import Failure, Side, Worker, fair_deadline

import otfsjax as oj
from otfsjax._base.atomic import write_whole
from otfsjax._engine.limits import cpu_cores

PART_SECONDS = 450
START_SECONDS = 60  # for finding the card, and again for measuring its ceilings
CORES_A_CHECK, MOST_CHECKS_AT_ONCE = 3, 6
SHOWN_LINES = 4  # of a failed worker's output. The JSON holds more

Case = gpu_right.Check | gpu_fast.Timing


class Report:
    """What is known so far. Any thread may add to it, and the file always holds all of it."""

    def __init__(self, machine: dict[str, Any], out: Path | None) -> None:
        self.machine, self._out = machine, out
        self.failed: list[str] = []
        self._content: dict[str, Any] = {"machine": machine}
        self._lock = threading.Lock()
        self._write()

    def add(self, part: str, name: str, record: dict[str, Any], row: str) -> None:
        with self._lock:
            self._content.setdefault(part, {})[name] = record
            print(f"{name:22} {record['status']:6} {record['seconds']:4.0f} s  {row}", flush=True)
            if "error" in record:
                self.failed.append(name)
                cause, *output = record["error"].splitlines()
                print(f"    {cause}", *output[-SHOWN_LINES:], sep="\n    ", flush=True)
            self._write()

    def _write(self) -> None:
        if self._out:
            write_whole(json.dumps(self._content, indent=1).encode(), self._out)


def run_part(
    name: str, part: ModuleType, cases: Sequence[Case], end: float, lanes: int, report: Report
) -> None:
    def run_case(place: int) -> None:
        began, record = time.monotonic(), {"status": "ok"}
        deadline = fair_deadline(end, [case.cost for case in cases[place:]], lanes)
        try:
            part.run(cases[place], report.machine, deadline, record)
        except Exception as error:
            cause = str(error) if isinstance(error, Failure) else repr(error)
            record |= {"status": "FAILED", "error": cause}
        record["seconds"] = time.monotonic() - began
        report.add(name, cases[place].name, record, part.row(record))

    print(f"\n{name:38}{part.HEADING}", flush=True)
    pool = ThreadPoolExecutor(lanes)
    try:
        list(pool.map(run_case, range(len(cases))))
    finally:
        pool.shutdown(cancel_futures=True)


def _card() -> dict[str, Any]:
    device = jax.local_devices()[0]
    limit = (device.memory_stats() or {}).get("bytes_limit", 0)
    return {"card": device.device_kind, "card_limit_gb": limit / 1e9}


def _from_card(work: Any, rehearsing: bool) -> Any:
    with Worker(Side("card", rehearsing), work, time.monotonic() + START_SECONDS) as worker:
        return worker.answer()


def _machine(rehearsing: bool) -> dict[str, Any]:
    try:
        card = _from_card(_card, rehearsing)
    except Failure as failure:
        sys.exit(
            f"{failure}\nThis needs an NVIDIA GPU, and JAX with a cuda extra. "
            "To try the script on a CPU, add --rehearse."
        )
    cpuinfo = Path("/proc/cpuinfo").read_text().splitlines()
    names = (line.partition(": ")[2] for line in cpuinfo if line.startswith("model name"))
    return card | {
        "cpu": next(names, platform.machine()),
        "cores": cpu_cores(),
        "python": platform.python_version(),
        "jax": jax.__version__,
        "otfsjax": oj.__version__,
        "rehearsal": rehearsing,
    }


def _measure_ceilings(report: Report) -> None:
    """Without them, the cases still give their rates."""
    began, rehearsing = time.monotonic(), report.machine["rehearsal"]
    try:
        most = _from_card(partial(gpu_fast.ceilings, rehearsing), rehearsing)
    except Failure as failure:
        record = {"status": "FAILED", "error": str(failure), "seconds": time.monotonic() - began}
        report.add("fast", "ceilings", record, "")
        return
    report.machine["ceilings"] = most
    print(
        f"\nThe card's products run at {most['float64'] / 1e9:.0f} GFLOP/s in float64 and "
        f"{most['float32'] / 1e9:.0f} in float32, and it moves {most['bytes'] / 1e9:.0f} GB/s."
    )


def _arguments() -> tuple[argparse.Namespace, dict[str, list[Case]]]:
    """Also the cases of each part that is to run."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", nargs="?", choices=["right", "fast"], help="by default both")
    parser.add_argument("--out", type=Path, metavar="FILE", help="JSON, rewritten after each case")
    parser.add_argument("--rehearse", action="store_true", help="small, and with no GPU")
    parser.add_argument("--only", nargs="+", metavar="CASE", help="these cases alone")
    parser.add_argument("--seconds", type=float, default=PART_SECONDS, help="for each part")
    arguments = parser.parse_args()
    small = arguments.rehearse
    parts = {"right": gpu_cases.checks(small), "fast": gpu_cases.timings(small)}
    parts = {name: cases for name, cases in parts.items() if arguments.part in (name, None)}
    names = [case.name for cases in parts.values() for case in cases]
    if unknown := set(arguments.only or []) - set(names):
        parser.error(f"unknown case {unknown.pop()}. Choose from {', '.join(names)}.")
    if not 0 < arguments.seconds < 1e6:
        parser.error("--seconds must be a positive number.")
    wanted = arguments.only or names
    chosen = {name: [c for c in cases if c.name in wanted] for name, cases in parts.items()}
    return arguments, {name: cases for name, cases in chosen.items() if cases}


def main() -> int:
    began = time.monotonic()
    arguments, parts = _arguments()
    machine = _machine(arguments.rehearse)
    try:
        report = Report(machine, arguments.out)
    except OSError as error:
        sys.exit(f"--out {arguments.out}: {error.strerror}. Name a file that can be written.")
    print(", ".join(f"{key}: {value}" for key, value in machine.items()), flush=True)
    if arguments.rehearse:
        print("The card is this CPU under the GPU's strategy, so the rates mean nothing.")
    if "right" in parts:
        lanes = min(max(machine["cores"] // CORES_A_CHECK, 1), MOST_CHECKS_AT_ONCE)
        run_part("right", gpu_right, parts["right"], began + arguments.seconds, lanes, report)
        began = time.monotonic()
    if "fast" in parts:
        _measure_ceilings(report)
        run_part("fast", gpu_fast, parts["fast"], began + arguments.seconds, 1, report)
    print(f"\nFailed: {', '.join(report.failed)}" if report.failed else "\nNo case failed.")
    return bool(report.failed)


if __name__ == "__main__":
    sys.exit(main())
