"""The memory limits that a container or a scheduler sets on this process."""

import os
from contextlib import suppress
from pathlib import Path, PurePosixPath


def memory_limit(root: Path = Path("/")) -> float:
    """The tightest limit of this process's cgroup and its ancestors, v1 or v2, in bytes."""
    limits, lines = [float("inf")], ["0::/"]
    with suppress(OSError):
        lines += (root / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        path = PurePosixPath(group.lstrip("/"))
        for level in (path, *path.parents):
            with suppress(OSError, ValueError):  # not mounted here, or "max"
                limits.append(
                    int((root / "sys/fs/cgroup" / controllers / level / name).read_text())
                )
    # SLURM may also enforce its limit by polling, with no cgroup. Zero means the whole node.
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20 or limits[0])
    with suppress(KeyError, ValueError):
        megabytes = int(os.environ["SLURM_MEM_PER_CPU"]) * int(os.environ["SLURM_CPUS_ON_NODE"])
        limits.append(megabytes * 2**20 or limits[0])
    return min(limits)
