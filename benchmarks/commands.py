"""Whole commands, the first time and again.

python benchmarks/commands.py [--other CHECKOUT] [main] [coded] [short] [rank] [target] [paper]

Each round starts with an empty cache. With --other, it takes turns with another checkout, such as
an earlier release, which runs in this same environment.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parents[1]
RANK = "task=rank Q=6 nu_max=300 snr_db=30"
SHORT = "task=errors scheme=otfs M=32 N=16 channel=eva nu_max=600 csi=pilot pilot.guard=3"
# Each command, and its rounds.
COMMANDS = {
    "main": ("+scheme=iddma nu_max=600", 3),
    "coded": ("task=errors mcs=best csi=pilot snr_db=0:10:30 draws=200", 3),
    "short": (f"{SHORT} snr_db=0:10:20 draws=32", 3),
    "rank": (RANK, 1),
    "target": (f"{RANK} target_stderr=0.01", 1),
    "taper": ("task=optimize over=taper scheme=gb_doppler nu_max=1200 snr_db=30", 1),
    "paper": ("+sweep=paper", 1),
}
ONLY_COLD = {"taper", "paper"}  # they are nearly all draws


def seconds(checkout: Path, command: str, cache: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        output = f"hydra.{'sweep' if 'sweep' in command else 'run'}.dir={folder}"
        line = [sys.executable, "-m", "otfsjax", *command.split(), output, f"cache_dir={cache}"]
        start = time.perf_counter()
        subprocess.run(line, cwd=checkout, check=True, capture_output=True)
        return time.perf_counter() - start


def first_and_again(checkout: Path, name: str) -> list[float]:
    with tempfile.TemporaryDirectory() as cache:
        runs = range(1 if name in ONLY_COLD else 2)
        return [seconds(checkout, COMMANDS[name][0], cache) for _ in runs]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--other", type=Path, help="another checkout of otfsjax")
    parser.add_argument("names", nargs="+", choices=COMMANDS)
    arguments = parser.parse_args()
    checkouts = [HERE, *filter(None, [arguments.other])]
    print("medians, in seconds: the first time, and again")
    for name in arguments.names:
        rounds = np.array(
            [[first_and_again(each, name) for each in checkouts] for _ in range(COMMANDS[name][1])]
        )
        here, *others = np.median(rounds, 0).round(1)
        ratios = np.median(rounds[:, -1] / rounds[:, 0], 0).round(2)
        print(
            f"{name:7} {here}", *(f"other {each}, ratios {ratios}" for each in others), flush=True
        )
