"""Speed against the dense NumPy baseline. docs/performance.md explains each section.

python benchmarks/speed.py [throughput] [accuracy] [guards] [scaling] [roofline] [large]
                           [multilevel] [host] [antennas] [errors]
"""

import argparse
import platform
import statistics
import time

import baseline
import jax
import numpy as np
from footprint import in_own_process, peak_gigabytes
from threadpoolctl import threadpool_limits

import otfsjax as oj
from otfsjax._engine.floors import Demand
from otfsjax._engine.limits import cpu_cores
from otfsjax._engine.loop import Measure, average
from otfsjax._engine.machine import Machine
from otfsjax._engine.runner import MOST_GPU_BATCH
from otfsjax._engine.tally import TERMS

SNR_DB = list(range(-10, 31, 2))
NU_MAX = 600
TARGET = 0.005
ROUNDS = 3
SCHEMES = {
    "iddma": (oj.IDDMA(3, 2), {"g1": 3, "g2": 2}),
    "itfma": (oj.ITFMA(3, 2), {"g3": 3, "g4": 2}),
    "gb_delay": (oj.DelayGuard(6, 0), {"Q": 6, "G": 0}),
    "gb_doppler": (oj.DopplerGuard(6, 0), {"Q": 6, "G": 0}),
}


class Bench:
    def __init__(self, device: str, seconds: float, sizes: list[int]) -> None:
        self.device, self.seconds, self.sizes = device, seconds, sizes

    def timed(self, scheme, grid=None, **options):
        options = {"nu_max": NU_MAX, "device": self.device, "progress": False, **options}
        start = time.perf_counter()
        if "detector" in options:
            options.pop("estimator", None)
        task = oj.error_rates if "detector" in options else oj.simulate
        result = task(scheme, grid or oj.Grid(), **options)
        return time.perf_counter() - start, result

    def per_draw(self, scheme, grid=None, **options) -> float:
        """Seconds a draw, over a run of about ``self.seconds`` that compiles nothing."""
        options = {"estimator": "plain", **options}
        self.timed(scheme, grid, draws=1, **options)
        draws = cpu_cores()
        while (elapsed := self.timed(scheme, grid, draws=draws, **options)[0]) < self.seconds / 2:
            draws *= 2 if elapsed > self.seconds / 8 else 4
        return elapsed / draws

    def best_per_draw(self, scheme, grid=None, **options) -> float:
        return min(self.per_draw(scheme, grid, **options) for _ in range(ROUNDS))

    def baseline_per_draw(self, name: str, antennas=None, detector=None, snr_db=SNR_DB) -> float:
        """One BLAS thread, and the time divided by the cores as if it scaled perfectly."""
        dense = baseline.Dense({"name": name, **SCHEMES[name][1]}, M=36, N=18, df=15e3, Q=6)
        rng, times = np.random.default_rng(0), []
        with threadpool_limits(1):
            while sum(times) < self.seconds / 2 or len(times) < (1 if antennas else 3):
                paths = baseline.draw(rng, 6, NU_MAX, antennas=1 if detector else antennas)
                start = time.perf_counter()
                if detector:
                    dense.bit_errors(rng, *paths, snr_db, detector)
                else:
                    (dense.antenna_rates if antennas else dense.rates)(*paths, snr_db)
                times.append(time.perf_counter() - start)
        return statistics.median(times) / cpu_cores()

    def errors(self) -> None:
        for detector in ("lmmse", "ep"):
            print(f"frames of QPSK at 11 SNRs, detector={detector}")
            self.throughput(detector=detector, snr_db=list(range(0, 21, 2)))

    def antennas(self) -> None:
        self.throughput(antennas=4)

    def throughput(self, **cell) -> None:
        print("scheme       compile s   baseline ms   otfsjax ms   ratio (range)")
        medians = []
        for name, (scheme, _) in SCHEMES.items():
            first = self.timed(scheme, draws=1, estimator="plain", **cell)[0]
            rounds = [
                (self.baseline_per_draw(name, **cell), self.per_draw(scheme, **cell))
                for _ in range(ROUNDS)
            ]
            ratios = [theirs / ours for theirs, ours in rounds]
            theirs, ours = 1e3 * np.median(rounds, axis=0)
            medians.append(statistics.median(ratios))
            print(
                f"{name:12} {first:9.1f} {theirs:13.1f} {ours:12.2f} {medians[-1]:7.1f} "
                f"({min(ratios):.1f} to {max(ratios):.1f})"
            )
        print(f"geometric mean of the ratios: {statistics.geometric_mean(medians):.1f}")

    def accuracy(self) -> None:
        print(f"time to a standard error of {TARGET} bit/s/Hz at every SNR")
        print("scheme       plain draws   baseline s   draws   otfsjax s   ratio")
        ratios = []
        for name, (scheme, _) in SCHEMES.items():
            # The baseline averages the same quantity, so its spread is that of the plain mean.
            plain = self.timed(scheme, draws=600, estimator="plain", seed=1)[1]
            needed = plain.draws * (float(plain.sum_se_stderr.max()) / TARGET) ** 2
            self.timed(scheme, draws=32, target_stderr=1.0)
            theirs = needed * self.baseline_per_draw(name)
            ours, result = self.timed(scheme, draws=10**6, target_stderr=TARGET)
            print(
                f"{name:12} {needed:11.0f} {theirs:12.0f} {result.draws:7} {ours:11.1f} "
                f"{theirs / ours:7.0f}"
            )
            ratios.append(theirs / ours)
        print(f"geometric mean of the ratios: {statistics.geometric_mean(ratios):.0f}")

    def host(self) -> None:
        class Trivial(Measure):
            title, arms, demand = "Trivial", 1, Demand("", "", 0, 0)

            def prepare(self, runner):
                runner.batched, runner.batch = True, MOST_GPU_BATCH

            def sample(self, batch, arms):
                return {0: {TERMS: batch.map(scramble, (), batch.indices, ())}}

        for draws in (1, 10**6):
            start = time.perf_counter()
            average(Trivial(), draws, Machine(device=self.device, progress=False))
        print(f"draws a second through the engine: {draws / (time.perf_counter() - start):.0f}")

    def multilevel(self) -> None:
        print("Q=8, 600 Hz, 0, 15 and 30 dB, to 0.02. Compilation is left out")
        print("grid     scheme      s an exact draw  multilevel s  in draws  GB  sum SE at 30 dB")
        for M in self.sizes:
            for scheme in (
                oj.IDDMA(4, 2),
                oj.ITFMA(4, 2),
                oj.DelayGuard(8, 0),
                oj.DopplerGuard(8, 0),
            ):
                print(in_own_process(self._multilevel_run, scheme, M), flush=True)

    def _multilevel_run(self, scheme, M: int) -> str:
        grid, snrs = oj.Grid(M, 128), {"snr_db": [0, 15, 30]}
        options = {"estimator": "multilevel", "memory_gb": 4, **snrs}
        self.timed(scheme, grid, draws=1, **options)
        seconds, result = self.timed(scheme, grid, target_stderr=0.02, draws=10**5, **options)
        peak = peak_gigabytes()
        times = f"{'-':>15} {seconds:13.1f} {'-':>9}"  # Doppler guards have no exact draw here
        if not scheme._domain.doppler:
            options = {"estimator": "plain", "draws": cpu_cores(), **snrs}
            exact = min(self.timed(scheme, grid, **options)[0] for _ in range(2)) / cpu_cores()
            times = f"{exact:15.2f} {seconds:13.1f} {seconds / exact:9.1f}"
        return (
            f"{M:4}x128 {scheme.name:11} {times} "
            f"{peak:4.1f} {float(result.sum_se[-1]):.3f} +/- {float(result.sum_se_stderr[-1]):.3f} "
            f"({result.draws} draws, {result.levels})"
        )

    def guards(self) -> None:
        print("scheme       nu_max   G=0 s   G=best s   ratio     (1000 draws)")
        for kind in (oj.DelayGuard, oj.DopplerGuard):
            for G in (0, "best"):
                self.timed(kind(6, G), draws=1)
            for nu_max in (600, 1200):
                none, best = (self.timed(kind(6, G), nu_max=nu_max)[0] for G in (0, "best"))
                print(f"{kind.name:12} {nu_max:6} {none:7.1f} {best:10.1f} {best / none:7.2f}")

    def scaling(self) -> None:
        print("ms a draw at the paper's size, and the factor by which each change multiplies it")
        print("scheme           ms    M=72    N=36    Q=12   1 SNR  float32")
        for name, (scheme, _) in SCHEMES.items():
            kind = type(scheme)
            more_users = kind(6, 2) if name in ("iddma", "itfma") else kind(12, 0)
            base = self.best_per_draw(scheme)
            changed = [
                self.best_per_draw(scheme, oj.Grid(72, 18)),
                self.best_per_draw(scheme, oj.Grid(36, 36)),
                self.best_per_draw(more_users),
                self.best_per_draw(scheme, snr_db=20),
                self.best_per_draw(scheme, precision="float32"),
            ]
            print(f"{name:12} {1e3 * base:6.1f}", *(f"{each / base:7.2f}" for each in changed))

    def large(self) -> None:
        print("M=512, Q=8, one SNR. Each size runs in a process of its own, for its peak memory")
        print("scheme       N=64 s a draw   N=128 s a draw   ratio   peak GB")
        for scheme in (oj.IDDMA(4, 2), oj.ITFMA(4, 2), oj.DelayGuard(8, 0)):
            half, _ = in_own_process(self._large_run, scheme, 64)
            full, peak = in_own_process(self._large_run, scheme, 128)
            print(f"{scheme.name:12} {half:13.2f} {full:16.2f} {full / half:7.2f} {peak:9.2f}")

        print("scheme       N=128 and 2 antennas: s a draw   peak GB")
        for scheme in (oj.IDDMA(4, 2), oj.ITFMA(4, 2), oj.DelayGuard(8, 0)):
            seconds, peak = in_own_process(self._large_run, scheme, 128, antennas=2)
            print(f"{scheme.name:12} {seconds:30.2f} {peak:9.2f}")

    def _large_run(self, scheme, N: int, **options) -> tuple[float, float]:
        seconds = self.per_draw(scheme, oj.Grid(512, N), snr_db=20, **options)
        return seconds, peak_gigabytes()

    def roofline(self) -> None:
        size, device = 1500, jax.devices(None if self.device == "auto" else self.device)[0]
        with jax.enable_x64(True):
            matrix, square = jax.device_put(np.ones((size, size)), device), jax.jit(lambda a: a @ a)
            times = []
            for _ in range(6):
                start = time.perf_counter()
                square(matrix).block_until_ready()
                times.append(time.perf_counter() - start)
        peak = 2 * size**3 / min(times) / 1e9
        print(f"float64 matrix product: {peak:.0f} GFLOP/s")
        print("scheme       MFLOP a draw   GFLOP/s   share")
        for name, (scheme, _) in SCHEMES.items():
            rate = useful_flops(name) / self.best_per_draw(scheme) / 1e9
            print(f"{name:12} {useful_flops(name) / 1e6:12.0f} {rate:9.1f} {rate / peak:7.0%}")


def scramble(index, _):
    return (index * 0.618 % 1)[None, None]


def useful_flops(name: str) -> float:
    """The CPU solver's sums over paths, Gram matrices and log-determinants, for one draw."""
    Q, P, M, N, lanes = 6, 9, 36, 18, 2 * len(SNR_DB)
    if name == "gb_doppler":
        size = M * N // Q
        return Q * (8 * 2 * P * size * M * N + 4 * size**2 * M * N + 2 * 16 / 3 * size**3)
    steps, block, window = {"iddma": (9, 12, 2), "itfma": (9, 12, 1), "gb_delay": (18, 6, 3)}[name]
    sums, grams = 8 * 2 * P * block * M, 8 * block**2 * M * (1 + (window > 1))
    elimination = sum(4 * lanes * (window * block - done) ** 2 for done in range(1, block + 1))
    return Q * steps * (sums + grams + elimination)


def main() -> None:
    sections = [
        "throughput",
        "accuracy",
        "guards",
        "scaling",
        "roofline",
        "large",
        "multilevel",
        "host",
        "antennas",
        "errors",
    ]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="section", help=", ".join(sections))
    parser.add_argument("--device", default="auto", choices=["auto", "cpu", "gpu"])
    parser.add_argument("--seconds", type=float, default=4, help="length of one timing")
    parser.add_argument("-M", type=int, nargs="+", default=[256, 512], help="for multilevel")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"unknown section {unknown.pop()}. Choose from {', '.join(sections)}.")
    bench = Bench(arguments.device, arguments.seconds, arguments.M)
    device = bench.timed(oj.IDDMA(1, 1), oj.Grid(1, 1), draws=1)[1].device
    print(
        f"device: {device}; host: {cpu_cores()} {platform.machine()} cores; jax {jax.__version__}"
    )
    for section in arguments.sections or sections[:1]:
        print()
        getattr(bench, section)()


if __name__ == "__main__":
    main()
