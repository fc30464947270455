"""Coded links beside Sionna 2.2, and the cost and the quality of mcs=best.

python3 -m venv sionna && sionna/bin/pip install "sionna-no-rt==2.2.*"
python benchmarks/coded.py --sionna sionna/bin/python speed decoder
python benchmarks/coded.py best search short memory
"""

import argparse
import statistics
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from footprint import in_own_process, peak_gigabytes
from peers import Peer

import otfsjax as oj
from otfsjax._coding.mcs import mcs_table
from otfsjax._coding.segmentation import block_size

ROUNDS = 3
NU_MAX = 600
# The grid, the MCS, the SNRs, Sionna's batch sizes to try, and the frames of a round for each side.
SPEED_JOBS = [
    (oj.Grid(36, 3), 9, range(0, 21, 2), [64, 128, 256, 512, 1024], 2048, 20000),
    (oj.Grid(300, 14), 16, range(8, 19), [2, 4, 8, 16, 32], 64, 600),
]
# The grid, the MCS, SNRs around a BLER of 10% on AWGN, Sionna's batch size, and its frames.
DECODER_JOBS = [
    (oj.Grid(36, 3), 3, [-1.1, -0.5], 250, 6000),
    (oj.Grid(36, 3), 26, [18.2, 18.7], 250, 4000),
    (oj.Grid(36, 18), 3, [-2.4, -2.1], 40, 1200),
    (oj.Grid(36, 18), 27, [18.5, 18.8], 40, 800),
    (oj.Grid(300, 14), 4, [-1.85, -1.65], 8, 200),
    (oj.Grid(300, 14), 16, [8.5, 8.7], 8, 200),
    (oj.Grid(300, 14), 28, [19.85, 20.05], 8, 200),
]
PAPER_JOBS = {
    "IDDMA": (oj.IDDMA(3, 2), {}),
    "Doppler guards": (oj.DopplerGuard(6, 0), {}),
    "OFDMA, one_tap": (oj.OFDMA(6), {"detector": "one_tap"}),
    "IDDMA, pilots": (oj.IDDMA(3, 2), {"csi": "pilot"}),
}


class Sionna:
    def __init__(self, python: str) -> None:
        self._peer = Peer(python, "sionna_peer.py")

    def run(
        self, grid, index, snr_db, fades: bool, batch: int, frames: int
    ) -> tuple[float, np.ndarray]:
        """The seconds for a frame, and the block errors."""
        mcs = mcs_table(1)[index]
        job = {"M": grid.M, "N": grid.N, "bits": mcs.bits, "code_rate": mcs.code_rate}
        job |= {"size": block_size(grid.M * grid.N, mcs), "snr_db": list(snr_db)}
        job |= {"batch": batch, "frames": frames}
        if fades:
            gain, delay, doppler = (
                field[:, 0] for field in oj.draw_paths(1, frames, nu_max=NU_MAX)
            )
            job |= {"delays": delay[0].tolist(), "doppler": doppler.tolist()}
            job["gain"] = np.stack([gain.real, gain.imag], -1).tolist()
        found = self._peer.ask(**job)
        return found["seconds"] / frames, np.array(found["block_errors"])


def ofdm(grid: oj.Grid, mcs: int, snr_db, **options) -> xr.Dataset:
    options |= {"pulse": "ideal", "detector": "one_tap", "mcs": mcs, "snr_db": list(snr_db)}
    return oj.error_rates(oj.OFDM(cp=0), grid, **options)


def timed(function: Callable[[], xr.Dataset]) -> tuple[float, xr.Dataset]:
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def speed(sionna: Sionna) -> None:
    for grid, mcs, snr_db, batches, frames, own_frames in SPEED_JOBS:
        peer = partial(sionna.run, grid, mcs, snr_db, True)
        own = partial(ofdm, grid, mcs, snr_db, nu_max=NU_MAX)
        cold, _ = timed(partial(own, draws=2))
        peer(batches[0], batches[0])
        by_batch = {batch: peer(batch, max(batch, frames // 8))[0] for batch in batches}
        batch = min(by_batch, key=by_batch.get)
        theirs, ours, errors = [], [], 0
        for _ in range(ROUNDS):
            seconds, wrong = peer(batch, frames)
            theirs.append(seconds)
            errors += wrong
            seconds, _ = timed(partial(own, draws=own_frames))
            ours.append(seconds / own_frames)
        ratios = np.round(np.divide(theirs, ours), 1)
        bler, peers_bler = own(draws=frames).bler.values, errors / (ROUNDS * frames)
        print(f"{grid.M} x {grid.N}, MCS {mcs}: {statistics.median(ratios)} times, from {ratios}")
        print(f"  Sionna  {statistics.median(theirs):.3g} s a frame, by batch size: {by_batch}")
        print(f"  otfsjax {statistics.median(ours):.3g} s a frame, after {cold:.1f} s to compile")
        print(f"  BLER of Sionna  {peers_bler.round(3)}\n  BLER of otfsjax {bler.round(3)}")


def _snr_at_a_tenth(snr_db: list[float], bler: np.ndarray) -> float:
    """On the line through two points, of the log of the odds."""
    first, second, tenth = (np.log(value / (1 - value)) for value in (*bler, 0.1))
    return snr_db[0] + (snr_db[1] - snr_db[0]) * (tenth - first) / (second - first)


def decoder(sionna: Sionna) -> None:
    for grid, mcs, snr_db, batch, frames in DECODER_JOBS:
        theirs = sionna.run(grid, mcs, snr_db, False, batch, frames)[1] / frames
        ours = ofdm(grid, mcs, snr_db, channel="awgn", draws=5 * frames).bler.values
        peer, own = _snr_at_a_tenth(snr_db, theirs), _snr_at_a_tenth(snr_db, ours)
        print(
            f"{grid.M * grid.N} symbols, MCS {mcs}: a BLER of 10% at {own:.2f} dB, which is "
            f"{own - peer:+.2f} dB from Sionna ({ours.round(3)} and {theirs.round(3)})",
            flush=True,
        )


def paper_job(name: str, **options) -> xr.Dataset:
    scheme, own = PAPER_JOBS[name]
    return oj.error_rates(scheme, nu_max=NU_MAX, snr_db="0:3:30", **own, **options)


def best(_: None) -> None:
    for name in PAPER_JOBS:
        # With so few frames the search has a large share.
        jobs = [partial(paper_job, name, mcs=mcs, draws=160) for mcs in (12, "best")]
        cold, *warm = ([timed(job)[0] for job in jobs] for _ in range(1 + ROUNDS))
        ratios = [chosen / fixed for fixed, chosen in warm]
        print(
            f"{name}: {statistics.median(ratios):.2f} times, from {np.round(ratios, 2)}. "
            f"mcs=12 and best take {np.median(warm, 0).round(1)} s, and at first {np.round(cold)}",
            flush=True,
        )


def search(_: None) -> None:
    """How much of the best of all MCSs' throughputs the search finds, on the scored frames."""
    for name in ("OFDMA, one_tap", "IDDMA"):
        job = partial(paper_job, name, draws=200)
        every = xr.concat([job(mcs=mcs).throughput for mcs in range(29)], "mcs")
        share = job(mcs="best").throughput / every.max("mcs")
        print(f"{name}: {share.values.round(3)}", flush=True)


def short(_: None) -> None:
    """The same for short blocks and over many seeds, against each MCS's mean on other frames."""
    job = partial(
        oj.error_rates, oj.IDDMA(2, 1), oj.Grid(24, 8), nu_max=NU_MAX, snr_db=[-3, 0, 3, 6]
    )
    every = np.array([job(mcs=mcs, draws=1500, seed=99).throughput for mcs in range(16)])
    shares, ratios = [], []
    for seed in range(12):
        fixed, _ = timed(partial(job, mcs=6, draws=200, seed=seed))
        seconds, result = timed(partial(job, mcs="best", draws=200, seed=seed))
        shares.append(np.choose(result["mcs"].values, every) / every.max(0))
        ratios.append(seconds / fixed)
    print(
        f"The best are {every.argmax(0)}. The choice carries {np.mean(shares):.1%} of them, and at "
        f"worst {np.min(shares):.1%}, in {statistics.median(ratios):.1f} times the time of mcs=6"
    )


def _large_frames() -> str:
    options = {"nu_max": NU_MAX, "csi": "pilot", "pilot_guard": 40, "detector": "oamp"}
    job = partial(oj.error_rates, oj.OTFS(), oj.Grid(512, 128), snr_db=[10, 15, 20], **options)
    seconds, result = timed(partial(job, mcs=16, draws=2))
    return f"512 x 128: {peak_gigabytes():.2f} GB and {seconds:.0f} s, BLER {result.bler.values}"


def memory(_: None) -> None:
    print(in_own_process(_large_frames))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, decoder, best, search, short, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sionna", help="the Python of an environment that has Sionna")
    parser.add_argument("parts", nargs="+", choices=parts)
    arguments = parser.parse_args()
    if not arguments.sionna and {"speed", "decoder"} & set(arguments.parts):
        parser.error("speed and decoder need --sionna")
    peer = Sionna(arguments.sionna) if arguments.sionna else None
    for name in arguments.parts:
        parts[name](peer)
