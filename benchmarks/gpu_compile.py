"""Compiles the kernels that simulate runs for an A100, on a machine without one. It times nothing.

Needs jax[cuda12]:  JAX_PLATFORMS=cpu python benchmarks/gpu_compile.py [memory_gb]
"""

import re
import sys

import jax
import numpy as np
from jax.experimental import topologies

import otfsjax as oj
from otfsjax._engine import devices, kernels, runner
from otfsjax._tasks.simulate.job import SimulateJob
from otfsjax._tasks.simulate.measure import SpectralEfficiency

A100 = """gpu_device_info {
  threads_per_block_limit: 1024 threads_per_warp: 32 shared_memory_per_block: 49152
  shared_memory_per_core: 167936 threads_per_core_limit: 2048 core_count: 108 fpus_per_core: 64
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: 2039000000000 l2_cache_size: 41943040 clock_rate_ghz: 1.41
  device_memory_size: 85000000000 shared_memory_per_block_optin: 166912
  cuda_compute_capability { major: 8 } registers_per_core_limit: 65536
  registers_per_block_limit: 65536 }
platform_name: "CUDA" dnn_version_info { major: 9 minor: 10 } device_description_str: "A100 80GB"
"""
SCHEMES = [oj.IDDMA(3, 2), oj.ITFMA(3, 2), oj.DelayGuard(6, 0), oj.DopplerGuard(6, 0), oj.OFDMA(6)]


def launches(text: str) -> int:
    """The kernels and library calls of one execution, with each loop's body counted every time."""
    bodies = dict(re.findall(r"(?ms)^(?:ENTRY )?%(\S+) \([^\n]*\{\n(.*?)^\}", text))

    def count(name: str) -> int:
        total = 0
        for line in bodies[name].splitlines():
            if loop := re.search(r" while\(.*body=%([\w.-]+)", line):
                trips = re.search(r'known_trip_count"?:\{"n":"(\d+)"', line)
                total += count(loop[1]) * (int(trips[1]) if trips else 1)
            elif called := re.search(r" call\(.*to_apply=%([\w.-]+)", line):
                total += count(called[1])
            else:
                total += bool(re.search(r" (fusion|custom-call|copy|cholesky|sort)\(", line))
        return total

    return count(re.search(r"ENTRY %(\S+)", text)[1])


def main() -> None:
    free = float(sys.argv[1]) * 1e9 if len(sys.argv) > 1 else 80e9
    card = topologies.get_topology_desc("a100", "cuda", target_config=A100, topology="1x1x1")
    calls = {}

    class Compiled:
        """Stands in for an executable, and returns zeros of the right shapes."""

        def __init__(self, executable, size):
            self.executable, self.size = executable, size

        def __call__(self, *_):
            calls[id(self.executable)] = self
            return jax.tree.map(
                lambda out: np.zeros(out.shape, out.dtype), self.executable.out_info
            )

    def compiled(kernel, *inputs, real=kernels.Kernel.compiled):
        abstract = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), inputs)
        executable, size = real(kernel, *abstract)
        return Compiled(executable, size), size

    kernels.Kernel.compiled = compiled
    devices.local_devices = lambda _: (card.devices[0],)
    devices.free_bytes = lambda _: devices.USABLE_SHARE * free
    runner.Runner.share = lambda _, constants: constants
    print(f"the paper's grid, 21 SNRs, float64, {free / 1e9:g} GB free")
    print("scheme      receiver  batch  GB a batch  MB a draw  GB in flight  launches a batch")
    for scheme in SCHEMES:
        for receiver in scheme._receivers:
            job = SimulateJob.of(scheme, oj.Grid(), nu_max=600, receiver=receiver)
            measure = SpectralEfficiency(job)
            plan = runner.Runner(job.scenario.machine, measure.demand)
            measure.prepare(plan)

            def sample(batch, measure=measure):
                calls.clear()
                return measure.sample(batch, [0])

            with plan.working():
                list(plan.stream(sample, 0, 1))
            size = max(call.size for call in calls.values())
            count = sum(launches(call.executable.as_text()) for call in calls.values())
            assert size * plan.threads <= plan.room, "the plan exceeds the card's memory"
            print(
                f"{scheme.name:11} {receiver:8} {plan.batch:6} {size / 1e9:11.2f} "
                f"{size / plan.batch / 1e6:10.1f} {size * plan.threads / 1e9:13.1f} {count:17}",
                flush=True,
            )


if __name__ == "__main__":
    main()
