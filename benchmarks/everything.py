"""Every timing of docs/performance.md that needs no GPU, in one run of about an hour.

python benchmarks/everything.py --sionna SIONNA_PYTHON [--other CHECKOUT]

Keep the machine idle meanwhile. With --other, the standard's job and the three short commands
also take turns with another checkout.
"""

import argparse
import platform
import re
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

from otfsjax._engine.limits import cpu_cores


def describe_machine() -> str:
    text = Path("/proc/cpuinfo").read_text()
    model = re.findall(r"model name\s*: (.*)", text)[:1]
    vectors = [name for name in ("avx512f", "avx2") if name in text.split()][:1]
    software = f"Python {platform.python_version()}", f"JAX {version('jax')}"
    return ", ".join([f"{cpu_cores()} cores", *model, *vectors, *software])


def list_runs(sionna: list[str], other: list[str]) -> list[list[str]]:
    """Each script with its arguments. One that times compilation comes first in its process."""
    return [
        ["standard.py", *sionna, *other, "speed"],
        ["standard.py", "again"],
        ["commands.py", *other, "main", "coded", "short"],
        ["solvers.py", "exact"],
        ["speed.py", "throughput", "accuracy", "antennas", "errors", "--seconds=2"],
        ["coded.py", *sionna, "speed"],
        ["coded.py", "best"],
        ["solvers.py", "memory", "growth", "known"],
        ["turbo.py", "cost"],
        ["amplifier.py", "cost", "memory"],
        ["zak.py", "speed", "large"],
        ["commands.py", "rank", "target", "taper", "paper"],
        ["speed.py", "large", "multilevel", "-M", "512", "--seconds=2"],
        ["speed.py", "scaling", "roofline", "guards", "--seconds=1"],
        ["rays.py", "time"],
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sionna", required=True, help="the Python of an environment with Sionna")
    parser.add_argument("--other", help="another checkout of otfsjax")
    arguments = parser.parse_args()
    other = [f"--other={arguments.other}"] if arguments.other else []
    print(describe_machine())
    start, status = time.monotonic(), 0
    for script, *rest in list_runs([f"--sionna={arguments.sionna}"], other):
        print(f"\n[{(time.monotonic() - start) / 60:.0f} min]", script, *rest, flush=True)
        line = [sys.executable, Path(__file__).with_name(script), *rest]
        status |= subprocess.run(line, check=False).returncode != 0
    sys.exit(status)
