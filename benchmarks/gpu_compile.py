"""Compiles the kernels of simulate and error_rates for an A100, on a machine without one.

It times nothing, and fails if a kernel's memory exceeds the plan.

Needs JAX for CUDA:  JAX_PLATFORMS=cpu python benchmarks/gpu_compile.py [memory_gb] [--only coded]
"""

import argparse
import re
from contextlib import contextmanager
from typing import NamedTuple
from unittest import mock

import jax
import numpy as np
from jax.experimental import topologies

import otfsjax as oj
from otfsjax._channel.model import SCORING
from otfsjax._engine import devices, kernels
from otfsjax._engine.runner import Batch, Runner
from otfsjax._tasks.errors.coded.frames import CodedFrames
from otfsjax._tasks.errors.coded.measures import BlockErrors, Case
from otfsjax._tasks.errors.counting import Code
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._tasks.errors.measure import ErrorRates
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
PAPER, LARGE = oj.Grid(), oj.Grid(512, 128)
PILOTS, OAMP = {"csi": "pilot"}, {"detector": "oamp"}
ERROR_JOBS = [
    (oj.IDDMA(3, 2), PAPER, {}),
    (oj.IDDMA(3, 2), PAPER, PILOTS | {"detector": "ep"}),
    (oj.AFDM(6), PAPER, OAMP),
    (oj.OFDMA(6), PAPER, {"detector": "one_tap"}),
    (oj.OTFS(), oj.Grid(128, 32), PILOTS | OAMP | {"pilot_guard": 10}),
    (oj.OTFS(), LARGE, PILOTS | OAMP | {"pilot_guard": 39}),
    (oj.AFDM(1), LARGE, OAMP),
    (oj.Zak(3, 2, "gaussian_sinc"), PAPER, {}),
    (oj.Zak(1, 1, "rrc"), LARGE, OAMP),
    (oj.IDDMA(4, 2), LARGE, {}),
    (oj.IDDMA(4, 2), LARGE, PILOTS | OAMP),
    (oj.OFDM(), oj.Grid(3276, 14, 30e3), PILOTS | {"detector": "one_tap"}),
]
CODED_JOBS = [
    (oj.IDDMA(3, 2), PAPER, {"mcs": 12}),
    (oj.OFDM(cp=0), oj.Grid(300, 14), {"mcs": 16, "pulse": "ideal", "detector": "one_tap"}),
    (oj.OTFS(), LARGE, OAMP | {"mcs": 16}),
]


def launches(text: str) -> int:
    """The kernels and library calls of one execution. A loop of unknown length counts once."""
    bodies = dict(re.findall(r"(?ms)^(?:ENTRY )?%(\S+) \([^\n]*\{\n(.*?)^\}", text))

    def count(name: str) -> int:
        total = 0
        for line in bodies[name].splitlines():
            if loop := re.search(r" while\(.*body=%([\w.-]+)", line):
                trips = re.search(r'known_trip_count"?:\{"n":"(\d+)"', line)
                total += count(loop[1]) * (int(trips[1]) if trips else 1)
            elif branches := re.search(r" conditional\(.*?_computations?=(.*)", line):
                total += max(map(count, bodies.keys() & re.findall(r"%([\w.-]+)", branches[1])))
            elif called := re.search(r" call\(.*to_apply=%([\w.-]+)", line):
                total += count(called[1])
            else:
                total += bool(re.search(r" (fusion|custom-call|copy|cholesky|sort)\(", line))
        return total

    return count(re.search(r"ENTRY %(\S+)", text)[1])


class StandIn(NamedTuple):
    """For an executable. It notes that it was called, and returns zeros of the right shapes."""

    compiled: kernels.Compiled
    calls: dict

    def __call__(self, *_):
        executable = self.compiled.executable
        self.calls[id(executable)] = self.compiled
        return jax.tree.map(lambda out: np.zeros(out.shape, out.dtype), executable.out_info)


@contextmanager
def on_the_card(free_bytes: float):
    """Gives a dictionary of the kernels that are called."""
    card = topologies.get_topology_desc("a100", "cuda", target_config=A100, topology="1x1x1")
    calls, really_compiled = {}, kernels.Kernel.compiled

    def compiled(kernel, *inputs):
        abstract = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), inputs)
        real = really_compiled(kernel, *abstract)
        return StandIn(real, calls), real.call_bytes

    with (
        mock.patch.object(kernels.Kernel, "compiled", compiled),
        mock.patch.object(devices, "local_devices", lambda _: (card.devices[0],)),
        mock.patch.object(devices, "free_bytes", lambda _: devices.USABLE_SHARE * free_bytes),
    ):
        yield calls


def planned(measure, calls: dict) -> str:
    """One batch of a prepared measure, at the size that the plan settles on."""
    plan = Runner(measure.job.scenario.machine, measure.demand)

    def sample(batch):
        calls.clear()
        return measure.sample(batch, [0])

    with plan.working():
        next(plan.stream(sample, 0, plan.batch))
    size = max(call.call_bytes for call in calls.values())
    count = sum(launches(call.executable.as_text()) for call in calls.values())
    assert size * plan.threads <= plan.room, "the plan exceeds the card's memory"
    return (
        f"{plan.batch:6} {size / 1e9:11.2f} {size / plan.batch / 1e6:10.1f} "
        f"{size * plan.threads / 1e9:13.1f} {count:17}"
    )


def prepared_on_the_host(measure) -> list[tuple]:
    """The later shapes depend on real numbers. Returns one call of each kernel that this took."""
    with mock.patch.object(Batch, "map", autospec=True, side_effect=Batch.map) as spy:
        measure.prepare(Runner(measure.job.scenario.machine, measure.demand))
    return list({call.args[1]: call.args[1:] for call in spy.call_args_list}.values())


def compile_again(measure, function, static, draws, shared) -> None:
    """For the card, in a batch of the same size. ``map`` raises if it does not fit."""
    plan = Runner(measure.job.scenario.machine, measure.demand)
    plan.batch = len(jax.tree.leaves(draws)[0])
    Batch(plan, 0, 1).map(function, static, draws, shared)


COLUMNS = " batch  GB a batch  MB a draw  GB in flight  launches a batch"


def spectral_efficiency(free_bytes: float) -> None:
    print(f"simulate: the paper's grid, 21 SNRs\nscheme      receiver {COLUMNS}")
    for scheme in SCHEMES:
        for receiver in scheme._receivers:
            with on_the_card(free_bytes) as calls:
                job = SimulateJob.of(scheme, PAPER, nu_max=600, receiver=receiver)
                measure = SpectralEfficiency(job)
                measure.prepare(Runner(job.scenario.machine, measure.demand))
                print(f"{scheme.name:11} {receiver:8}", planned(measure, calls), flush=True)


def error_rates(free_bytes: float) -> None:
    print(f"error_rates: 3 SNRs\nscheme  Q        grid detector csi     solver {COLUMNS}")
    for scheme, grid, options in ERROR_JOBS:
        job = ErrorsJob.of(scheme, grid, nu_max=600, snr_db=[0, 10, 20], **options)
        measure = ErrorRates(job)
        before_the_frames = prepared_on_the_host(measure)
        with on_the_card(free_bytes) as calls:
            for call in before_the_frames:
                compile_again(measure, *call)
            print(
                f"{scheme.name:6} {scheme.Q:2} {grid.M:5} x {grid.N:<4}{job.detection.detector:8}",
                f"{job.pilots.csi:7} {job.detection.solver:6}",
                planned(measure, calls),
                flush=True,
            )


def coded(free_bytes: float) -> None:
    """The encoder, the detector and the decoder of the frames that are scored."""
    print(f"error_rates with a code: 3 SNRs\nscheme  Q        grid MCS {COLUMNS}")
    for scheme, grid, options in CODED_JOBS:
        job = ErrorsJob.of(scheme, grid, nu_max=600, snr_db=[0, 10, 20], **options)
        (mcs,) = job.choices
        coded = CodedFrames(job)
        measure = BlockErrors(coded, [Case(0, Code(mcs, llr_scale=1.0))], SCORING)
        prepared_on_the_host(measure)
        with on_the_card(free_bytes) as calls:
            row = f"{scheme.name:6} {scheme.Q:2} {grid.M:5} x {grid.N:<4}{mcs.number:3}"
            print(row, planned(measure, calls), flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (coded, error_rates, spectral_efficiency)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("memory_gb", nargs="?", type=float, default=80)
    parser.add_argument("--only", choices=parts)
    arguments = parser.parse_args()
    print(f"float64, {arguments.memory_gb:g} GB free")
    with mock.patch.object(Runner, "share", lambda _, constants: constants):
        for name in [arguments.only] if arguments.only else parts:
            parts[name](arguments.memory_gb * 1e9)
