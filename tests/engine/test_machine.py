"""The memory and the processors that a plan may count on."""

import sys
from functools import partial
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from support import ROOT, Sawtooth

from otfsjax._engine import cards, devices, limits
from otfsjax._engine.limits import memory_limit
from otfsjax._engine.machine import Machine
from otfsjax._engine.runner import Runner


def write_cgroups(root, membership, files):
    files = {f"sys/fs/cgroup/{name}": content for name, content in files.items()}
    for name, content in {"proc/self/cgroup": membership, **files}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(content)


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("5:cpu,cpuacct:/x\n4:memory:/slurm/job_7", "memory/slurm/job_7/memory.limit_in_bytes"),
        ("4:memory:/docker/seen/from/outside", "memory/memory.limit_in_bytes"),
    ],
)
def test_a_cgroups_limit_is_seen(tmp_path, monkeypatch, membership, file):
    monkeypatch.delenv("SLURM_MEM_PER_NODE", raising=False)
    write_cgroups(tmp_path, membership, {"memory.max": "max", file: "3000000000\n"})
    assert memory_limit(tmp_path) == 3e9


@pytest.mark.parametrize(("key", "megabytes"), [("NODE", 700), ("CPU", 2100)])
def test_slurms_own_limit_is_seen(tmp_path, monkeypatch, key, megabytes):
    monkeypatch.setattr("os.environ", {f"SLURM_MEM_PER_{key}": "700", "SLURM_CPUS_ON_NODE": "3"})
    assert memory_limit(tmp_path) == megabytes * 2**20


def test_other_processes_under_the_same_limit_count(tmp_path):
    held = psutil.Process().memory_info().rss + 2 * 10**9
    stats = f"file 5000000000\nanon {held}\n"
    write_cgroups(tmp_path, "0::/", {"memory.max": "9000000000", "memory.stat": stats})
    assert memory_limit(tmp_path) == pytest.approx(7e9, rel=0.01)


def test_what_the_users_process_holds_is_not_free(monkeypatch):
    ballast = np.ones(int(devices.PROCESS_BYTES), np.uint8)  # past what a plan allows for
    limit = psutil.Process().memory_info().rss + 1.5e9
    monkeypatch.setenv("SLURM_MEM_PER_NODE", str(int(limit / 2**20)))
    before = Runner(Machine(), Sawtooth.demand).room
    held = np.ones(1_200_000_000, np.uint8)
    taken = before - Runner(Machine(), Sawtooth.demand).room
    assert taken == pytest.approx(devices.USABLE_SHARE * held.nbytes, rel=0.1) and ballast[0]


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "200000 100000\n"}, 2),
        ("0::/pod/box", {"pod/cpu.max": "250000 100000", "pod/box/cpu.max": "max 100000"}, 3),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("3:cpu,cpuacct:/", {"cpu,cpuacct/cpu.cfs_quota_us": "400000\n"}, 4),
        ("3:cpu,cpuacct:/", {"cpu,cpuacct/cpu.cfs_quota_us": "-1\n"}, 64),
    ],
)
def test_a_cpu_quota_holds(tmp_path, monkeypatch, membership, files, cores):
    write_cgroups(tmp_path, membership, files | {"cpu,cpuacct/cpu.cfs_period_us": "100000\n"})
    monkeypatch.setattr(limits, "cpu_quota", partial(limits.cpu_quota, tmp_path))
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    assert Runner(Machine(), Sawtooth.demand).threads == cores


def gpu(number, kind):
    stats = {"bytes_limit": 60e9, "pool_bytes": 3e9, "bytes_in_use": 1e9}
    return SimpleNamespace(
        platform="gpu", local_hardware_id=number, device_kind=kind, memory_stats=lambda: stats
    )


MIXED = "0, GPU-aa1, T4, 900\n1, GPU-bb2, A100, 7000\n2, GPU-cc3, A100, 5000\n"
UNTOLD = "0, GPU-aa1, A100, [N/A]\n1, GPU-bb2, A100, 250\n"
JAXS_OWN = 57e9 / 2**20  # MiB: its limit, less its pool


@pytest.mark.parametrize(
    ("report", "variables", "used", "mebibytes"),
    [
        (MIXED, {}, [gpu(0, "A100")], 5000),  # one of the fast cards, and not the first on the bus
        (MIXED, {}, [gpu(0, "A100"), gpu(1, "A100"), gpu(2, "T4")], 900),
        (MIXED, {"CUDA_VISIBLE_DEVICES": "GPU-bb"}, [gpu(0, "A100")], 7000),
        (MIXED, {"CUDA_DEVICE_ORDER": "PCI_BUS_ID"}, [gpu(1, "A100")], 7000),
        (MIXED.replace("T4", "A100"), {"CUDA_VISIBLE_DEVICES": "0,1"}, [gpu(1, "A100")], 7000),
        ("0, GPU-aa1, GB10, [N/A]\n", {}, [gpu(0, "GB10")], JAXS_OWN),
        (UNTOLD, {}, [gpu(0, "A100")], JAXS_OWN),
        (UNTOLD, {}, [gpu(1, "A100")], 250),
        (UNTOLD.replace("N/A", "Insufficient Permissions"), {}, [gpu(0, "A100")], JAXS_OWN),
        (UNTOLD + "2, GPU-cc3, T4, 900\n", {}, [gpu(0, "A100")], JAXS_OWN),
        (UNTOLD, {}, [gpu(1, "A100 MIG 1g.10gb")], JAXS_OWN),
        (MIXED, {"CUDA_VISIBLE_DEVICES": "MIG-dd4"}, [gpu(0, "A100")], JAXS_OWN),
        (MIXED, {"CUDA_VISIBLE_DEVICES": "GPU-dd4"}, [gpu(0, "A100")], JAXS_OWN),
        (MIXED, {}, [gpu(0, "Instinct MI300X")], JAXS_OWN),
        ("Unable to determine the handle\n1, GPU-bb2, A100, 250\n", {}, [gpu(0, "A100")], JAXS_OWN),
        ("", {}, [gpu(0, "A100")], JAXS_OWN),
    ],
)
def test_cards_are_planned_from_the_least_free_memory(
    monkeypatch, report, variables, used, mebibytes
):
    monkeypatch.setattr("os.environ", variables)
    monkeypatch.setattr(cards.subprocess, "run", lambda *_, **__: SimpleNamespace(stdout=report))
    monkeypatch.setattr(devices, "local_devices", lambda _: used)
    room = Runner(Machine(), Sawtooth.demand).room
    assert room == pytest.approx(0.8 * (2e9 + mebibytes * 2**20))


CROWDED = """
import resource, jax.numpy as jnp, numpy as np, psutil
from support import Sawtooth
from otfsjax._engine import kernels, loop, runner, tally
from otfsjax._engine.machine import Machine

class Crowded(Sawtooth):
    arms = 1

    @staticmethod
    def value(index, scale):
        return jnp.full((1, 100_000), scale)

    def sample(self, batch, arms):
        room = psutil.Process().memory_info().vms + 400_000_000  # 1024 draws take 820 MB
        values = np.asarray(super().sample(batch, arms)[0][tally.TERMS])[..., :1].copy()
        if batch.indices[0] == 0:
            resource.setrlimit(resource.RLIMIT_AS, (room, resource.RLIM_INFINITY))
        return {0: {tally.TERMS: values}}

class Queued(Crowded):
    @staticmethod
    def value(index, scale):
        return jnp.full((1, 100_000), scale * (index % 7))

kernels.takes_batches, runner.GPU_THREADS = lambda _: True, 1
for measure in (Crowded(), Queued()):
    resource.setrlimit(resource.RLIMIT_AS, (resource.RLIM_INFINITY,) * 2)
    total = loop.average(measure, 2100, Machine()).summaries[0].moments[tally.TOTAL]
    print(measure.runner.batch, total.mean.item())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces RLIMIT_AS")
def test_an_allocation_that_really_fails_on_a_later_call_halves_the_batch(python):
    """jaxlib runs the first kernel at once, and raises ValueError. It queues the second."""
    done = python("-c", CROWDED, PYTHONPATH=str(ROOT / "tests"), MALLOC_ARENA_MAX="1")
    batches, means = np.loadtxt(done.stdout.splitlines()).T
    assert (batches < 1024).all() and means == pytest.approx([1, 3])


@pytest.mark.parametrize("stats", [{"bytes_limit": 0, "bytes_in_use": 4e9}, None], ids=str)
@pytest.mark.parametrize(("unclaimed", "free"), [(70e9, 70e9), (float("inf"), 8e9)])
def test_an_allocator_with_no_limit_leaves_the_card_usable(monkeypatch, stats, unclaimed, free):
    """The first are those of ``cuda_async`` on an H100."""
    monkeypatch.setattr(devices, "unclaimed_bytes", lambda _: unclaimed)
    card = SimpleNamespace(platform="gpu", memory_stats=lambda: stats)
    assert devices.free_bytes(card) == devices.USABLE_SHARE * free
