"""The limits on memory and processors that a container or a scheduler sets on this process."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil


def _cgroups(controller: str, root: Path) -> Iterator[Path]:
    """The folders of this process's cgroup and its ancestors, v1 or v2. Some are not mounted."""
    lines = ["0::/"]
    with suppress(OSError):
        lines += (root / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):
            path = PurePosixPath(group.lstrip("/"))
            for level in (path, *path.parents):
                yield root / "sys/fs/cgroup" / controllers / level


def _held_by_others(cgroup: Path) -> float:
    """The bytes that the cgroup's other processes hold, less the page cache, which can be freed."""
    with suppress(OSError):
        stats = (cgroup / "memory.stat").read_text()
        if held := re.search(r"(?m)^(?:anon|total_rss) (\d+)", stats):
            return max(int(held[1]) - psutil.Process().memory_info().rss, 0)
    return 0


def memory_limit(root: Path = Path("/")) -> float:
    """The most bytes that this process may hold, beside the others under the same limit."""
    limits = [math.inf]
    for cgroup in _cgroups("memory", root):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):  # the other version's name, or "max"
                limits.append(int((cgroup / name).read_text()) - _held_by_others(cgroup))
    # SLURM may also enforce its limit by polling, with no cgroup. Zero means the whole node.
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20 or math.inf)
    with suppress(KeyError, ValueError):
        megabytes = int(os.environ["SLURM_MEM_PER_CPU"]) * int(os.environ["SLURM_CPUS_ON_NODE"])
        limits.append(megabytes * 2**20 or math.inf)
    return min(limits)


def cpu_quota(root: Path = Path("/")) -> float:
    """How many processors' worth of time this process may use."""
    quotas = [math.inf]
    for cgroup in _cgroups("cpu", root):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # the other version's names, or "max"
                quota, period = " ".join((cgroup / name).read_text() for name in names).split()
                quotas.append(int(quota) / int(period) if int(quota) > 0 else math.inf)
    return min(quotas)


def used_share_of_maps() -> float:
    """The share in use of the memory maps that Linux allows a process; 0 on another system."""
    try:
        allowed = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") / allowed
    except (OSError, ValueError):
        return 0.0


def cpu_cores() -> int:
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return math.ceil(min(cores, cpu_quota()))
