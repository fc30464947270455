"""The peak memory of one job, whatever ran before it. Linux only."""

import re
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from otfsjax._base.types import Output


def in_own_process(job: Callable[..., Output], *arguments: object, **options: object) -> Output:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(job, *arguments, **options).result()


def peak_gigabytes() -> float:
    """Not ``ru_maxrss``, which a new process inherits from its parent."""
    (kibibytes,) = re.findall(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())
    return int(kibibytes) * 1024 / 1e9
