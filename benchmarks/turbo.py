"""Turbo rounds: against a plain receiver, their time, and what they do to floors and guards.

python benchmarks/turbo.py [peer] [elsewhere] [cost] [floors] [guards] [--solver exact]
"""

import argparse
import time
import warnings
from functools import partial

import numpy as np
import turbo_peer
from threadpoolctl import threadpool_limits

import otfsjax as oj

FRAMES, TIMED_FRAMES, REPEATS = 400, 400, 3
PEERS_STEPS = (-3, -2, -1, 0)  # its MCSs, from the one that otfsjax chose
LAYOUTS = {
    "dmrs": {"csi": "pilot", "pilot_layout": "dmrs", "pilot_slots": 4},
    "superimposed": {"csi": "pilot", "pilot_layout": "superimposed", "pilot_energy": 0.2},
    None: {},
}
ONE_USER = {"grid": turbo_peer.GRID, **turbo_peer.CHANNEL}
PAPERS = oj.IDDMA(3, 2), oj.ITFMA(3, 2), oj.DelayGuard(6, 0), oj.DopplerGuard(6, 0)

run = partial(oj.error_rates, progress=False)


def against_peer(layout: str | None, nu_max: float, snr_db: list[int], solver: str) -> None:
    for scheme in (oj.OFDM(), oj.CPOTFS(1)):
        options = ONE_USER | LAYOUTS[layout] | {"nu_max": nu_max, "solver": solver}
        ours = run(scheme, snr_db=snr_db, mcs="best", turbo_rounds=3, draws=FRAMES, **options)
        for snr in snr_db:
            there = ours.sel(snr_db=snr)
            tried = np.unique(np.clip(int(there["mcs"]) + np.array(PEERS_STEPS), 0, 28))
            of_mcs = partial(turbo_peer.throughputs, scheme.name != "ofdm", layout, nu_max, snr)
            with threadpool_limits(1):
                peers = max(of_mcs(mcs, FRAMES)[-1] for mcs in tried)
            print(
                f"{scheme.name:8} {layout or 'known':13} {nu_max:5} Hz {snr:3} dB  "
                f"MCS {int(there['mcs']):2}  {there.throughput:.2f} +/- "
                f"{there.throughput_stderr:.2f}  the peer {peers:.2f}  "
                f"ratio {there.throughput / peers:.2f}",
                flush=True,
            )


def peer(solver: str) -> None:
    print(f"throughput after three rounds at the best MCS, over {FRAMES} frames, solver={solver}")
    for layout in LAYOUTS:
        against_peer(layout, 1850, [8, 20], solver)


def elsewhere(solver: str) -> None:
    print("the same at other speeds and SNRs")
    against_peer("superimposed", 300, [2, 26], solver)
    against_peer("superimposed", 3000, [14], solver)


def seconds(job: partial, rounds: int) -> float:
    began = time.perf_counter()
    job(turbo_rounds=rounds)
    return time.perf_counter() - began


def cost(_: str) -> None:
    """Each case has two SNRs: where the BLER is near 10% without rounds, and where it is with."""
    fast_user = ONE_USER | LAYOUTS["superimposed"] | {"nu_max": 1850, "mcs": 10}
    cell = {"nu_max": 600, "mcs": 12, "draws": TIMED_FRAMES // 2}
    cases = {
        "OFDM, superimposed, fast": (oj.OFDM(), fast_user | {"solver": "fast"}),
        "CP-OTFS, superimposed, fast": (oj.CPOTFS(1), fast_user | {"solver": "fast"}),
        "CP-OTFS, superimposed, exact": (oj.CPOTFS(1), fast_user | {"draws": 100}),
        "IDDMA, its own pilots, exact": (oj.IDDMA(3, 2), cell | {"csi": "pilot"}),
        "IDDMA, known, exact": (oj.IDDMA(3, 2), cell),
    }
    print(f"{'':30} SNR   BLER   after  rounds   ms a frame, none and three   ratio")
    for name, (scheme, options) in cases.items():
        job = partial(run, scheme, **{"draws": TIMED_FRAMES} | options)
        snr_db = 12.0
        for rounds in (3, 0):
            snr_db = near_a_tenth(partial(job, turbo_rounds=rounds), snr_db)
            at_snr = partial(job, snr_db=snr_db)
            before, after = (at_snr(turbo_rounds=count).squeeze() for count in (0, 3))
            times = [[seconds(at_snr, count) for count in (0, 3)] for _ in range(REPEATS)]
            none, three = 1e3 * np.median(times, 0) / before.draws
            print(
                f"{name:29} {snr_db:4.1f} {before.bler:6.3f} {after.bler:7.3f} "
                f"{after.mean_rounds:7.2f} {none:12.2f} {three:15.2f} {three / none:7.2f}",
                flush=True,
            )


def near_a_tenth(job: partial, snr_db: float) -> float:
    """An SNR with a BLER near 10%, by steps that take it to fall tenfold in 6 dB."""
    for _ in range(6):
        bler = max(job(snr_db=snr_db).bler.item(), 0.01)
        if abs(bler - 0.1) <= 0.02:
            break
        snr_db = round(snr_db + 6 * np.log10(bler / 0.1), 1)
    return snr_db


def floors(_: str) -> None:
    print("BER of QPSK without a code at 30 dB, over 200 frames, after 0, 1 and 3 rounds")
    for scheme in PAPERS:
        for csi in ("perfect", "pilot"):
            job = partial(run, scheme, nu_max=600, snr_db=30, csi=csi, draws=200)
            found = [job(turbo_rounds=rounds).squeeze() for rounds in (0, 1, 3)]
            bers = (f"{each.ber:.1e} +/- {each.ber_stderr:.0e}" for each in found)
            print(f"{scheme.name:11} {csi:8}", *bers, sep="   ", flush=True)


def guards(_: str) -> None:
    print("the best MCS and guard at 30 dB, with a known channel, over 100 frames")
    for scheme in (*PAPERS[:2], oj.DelayGuard(6), oj.DopplerGuard(6)):
        for rounds in (0, 3):
            found = run(scheme, nu_max=600, snr_db=30, mcs="best", turbo_rounds=rounds, draws=100)
            found = found.squeeze()
            print(
                f"{scheme.name:11} {rounds} rounds  G={found.get('G', np.array(0)).item()}  "
                f"MCS {found['mcs'].item():2}  {found.throughput:.2f} +/- "
                f"{found.throughput_stderr:.2f}",
                flush=True,
            )


if __name__ == "__main__":
    sections = {each.__name__: each for each in (peer, elsewhere, cost, floors, guards)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="+", choices=sections)
    parser.add_argument("--solver", default="fast", choices=["fast", "exact"], help="for the peer")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "pilot.guard|.* is slow")
    for section in arguments.sections:
        print()
        sections[section](arguments.solver)
