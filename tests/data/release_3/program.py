"""A user's program, written against release 3, that uses all that it added. Never edit it.

It prints one JSON object. printed.json holds what release 3 printed.
"""

import json
import pickle
import tempfile
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

import otfsjax as oj

folder, out = Path(tempfile.mkdtemp()), {}
small, grid = oj.Grid(M=4, N=2), oj.Grid(M=12, N=8)
common = {"snr_db": [0, 20], "draws": 40, "seed": 5}
counts = ("bit_errors", "bits", "frame_errors", "frames", "ber", "ber_upper", "eb_n0_db")


def numbers(result, *names):
    return {name: result[name].values for name in names}


zak = oj.Zak(g1=2, g2=1, filter="rrc", rolloff=0.25)
schemes = [oj.OTFS(), oj.OFDM(cp=5e-6), oj.DFTsOFDM(Q=2, cp=0), oj.CPOTFS(Q=2), zak]
out["names"] = [[scheme.name, scheme.Q] for scheme in schemes]
out["reprs"] = list(map(repr, schemes))
out["copies"] = [pickle.loads(pickle.dumps(scheme)) == scheme for scheme in schemes]

# The code alone, from clean bits to a word that is too noisy to decode.
block = oj.TransportBlock(symbols=48, modulation="16qam", code_rate=0.5)
random = np.random.RandomState(0)
message = random.randint(0, 2, (4, block.size))
coded = block.encode(message=message)
noise = np.array([[0.1], [0.5], [0.6], [2.0]])
llrs = 2 * (np.where(coded, -1, 1) + noise * random.normal(size=coded.shape)) / noise**2
decoded, crc_holds = block.decode(llrs=llrs)
out["block"] = [block.size, coded, crc_holds, (decoded == message).all(1)]

link = {"pulse": "ideal", "detector": "one_tap", "nu_max": 600, "snr_db": [-2, 12, 28]}
link |= {"draws": 128, "seed": 5}
blocks = ("block_errors", "bler", "bler_upper", "throughput", "user_throughput", "block_bits")
codes = {
    "mcs": {"mcs": 8},
    "table_2": {"mcs": 4, "mcs_table": 2, "target_errors": 10},
    "code_rate": {"modulation": "qpsk", "code_rate": 0.4},
    "peak": {"mcs": 8, "power_limit": "peak"},
}
for name, options in codes.items():
    errors = oj.error_rates(oj.OFDMA(2), grid, **link, **options)
    out[name] = numbers(errors, *counts, *blocks, "decoded_ber", "llr_scale")
out["backoff_db"] = errors.backoff_db.values
oj.save(errors, folder / "coded", figures=False)
out["stored"] = numbers(oj.load(folder / "coded"), "bler", "user_bler")
best = oj.error_rates(oj.OFDMA(2), grid, mcs="best", **link)
out["best"] = [best.mcs.shape, best.throughput_stderr.shape]

rivals = [oj.OFDMA(2), oj.OFDMA(2, cp=2e-5)]
ranking = oj.rank(grid=grid, candidates=rivals, metric="throughput", mcs=8, **link)
out["ranking"] = numbers(ranking, "candidate", "rank", "score", "gap", "throughput", "bler")

peaks = oj.papr(schemes[2], small, modulation="16qam", draws=40, seed=5)
out["peaks"] = numbers(peaks, "papr_db", "papr_db_stderr", "aclr_db")

symbols = np.exp(1j * np.arange(8.0)).reshape(2, 4)
paths = oj.Paths(*(field[0] for field in oj.draw_paths(2, 1, small, seed=5, nu_max=900)))
with jax.enable_x64(True):
    signal = oj.time_signal(schemes[2], small, symbols, oversampling=2)
    received = oj.propagate(zak, small, paths, symbols, pulse="rect")
    out["signals"] = [signal.real, signal.imag, received.real, received.imag]

pulsones = oj.simulate(zak, small, nu_max=900, estimator="plain", **common)
out["zak"] = numbers(pulsones, "user_se", "user_se_stderr")


def one_path(y, pilots, noise_variance, user):
    gain = y @ pilots.conj() / (abs(pilots) ** 2).sum()
    return oj.Paths(gain[None], jnp.zeros(1), jnp.zeros(1)), (1 + user) * noise_variance / 4


links = {
    "zak_errors": (zak, {"detector": "oamp", "solver": "exact"}),
    "own_estimator": (oj.OFDMA(2), {"csi": one_path, "pilot_slots": 1, "modulation": "bpsk"}),
}
for name, (scheme, options) in links.items():
    uncoded = oj.error_rates(scheme, small, nu_max=900, **common, **options)
    out[name] = {**numbers(uncoded, *counts, "bicm_se"), "csi": uncoded.csi}
out["nmse"] = uncoded.nmse.values
fast = oj.error_rates(schemes[0], small, solver="fast", eb_n0_db=[0, 10], draws=40)
out["fast"] = [fast.solver, fast.snr_db.values, fast.unconverged.values]

axes = [
    oj.plot_error_rates(errors, Figure().subplots(), y="bler"),
    oj.plot_papr(peaks, Figure().subplots()),
    oj.plot_ranking(ranking, Figure().subplots()),
]
out["labels"] = [ax.get_ylabel() for ax in axes]
print(json.dumps(out, default=lambda value: np.asarray(value).tolist()))
