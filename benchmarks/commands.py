"""Whole commands, timed against another checkout, such as an earlier release.

python benchmarks/commands.py OTHER_CHECKOUT [main] [rank] [target] [taper] [paper]

The two take turns. Each starts with an empty cache, so the first round is cold and the rest warm.
For `target`, this checkout ranks to a standard error. The other takes all its draws, so it need not
know the key.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

RANK = "task=rank Q=6 nu_max=300 snr_db=30 hydra.run.dir="
COMMANDS = {
    "main": ("+scheme=iddma nu_max=600 hydra.run.dir=", 4),
    "rank": (RANK, 2),
    "target": (RANK, 4),
    "taper": ("task=optimize over=taper scheme=gb_doppler nu_max=1200 snr_db=30 hydra.run.dir=", 1),
    "paper": ("+sweep=paper hydra.sweep.dir=", 1),
}
ONLY_HERE = {"target": "target_stderr=0.01"}  # keys that the other checkout is not given


def seconds(checkout: Path, command: str, cache: Path) -> float:
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, "-m", "otfsjax", *(command + folder).split(), f"cache_dir={cache}"]
        start = time.perf_counter()
        subprocess.run(line, cwd=checkout, check=True, capture_output=True)
        return time.perf_counter() - start


if __name__ == "__main__":
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(COMMANDS):
        sys.exit(__doc__)
    there, here = Path(sys.argv[1]), Path(__file__).resolve().parents[1]
    print("command round   other s   this s   ratio")
    for name in sys.argv[2:] or COMMANDS:
        command, rounds = COMMANDS[name]
        own_command = f"{ONLY_HERE.get(name, '')} {command}"
        with tempfile.TemporaryDirectory() as caches:
            for turn in range(rounds):
                other = seconds(there, command, Path(caches, "other"))
                this = seconds(here, own_command, Path(caches, "this"))
                print(
                    f"{name:7} {turn + 1:5} {other:9.1f} {this:8.1f} {other / this:7.2f}",
                    flush=True,
                )
