"""A user's program, written against release 1, that uses every public name. Never edit it.

It prints one JSON object. printed.json holds what release 1 printed.
"""

import dataclasses
import json
import pickle
import tempfile
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure

import otfsjax as oj

folder, out = Path(tempfile.mkdtemp()), {}
(folder / "pdp.csv").write_text("delay_ns,power_db\n0,0\n2500,-3\n")
(folder / "map.csv").write_text("0,1,0,1\n0,1,,1\n")
grid = oj.Grid(M=4, N=2, delta_f=15e3)
plain = {"snr_db": [0, 20], "draws": 40, "estimator": "plain", "seed": 5}
pair = oj.ITFMA(g3=2, g4=1)

schemes = [
    oj.IDDMA.for_users(2, grid),
    pair,
    oj.DelayGuard(Q=2, G="best"),
    oj.DopplerGuard(2, 0, taper=None),
    oj.OFDMA(Q=2, cp=4e-6),
    oj.Custom.from_csv(folder / "map.csv", "tf", grid),
]
out["names"] = [[scheme.name, scheme.Q] for scheme in schemes]
out["reprs"] = [repr(each) for each in [*schemes[:5], grid, oj.DelayGuard(2, taper=[1, 2])]]
out["copies"] = [pickle.loads(pickle.dumps(scheme)) == scheme for scheme in schemes]
out["replaced"] = dataclasses.asdict(dataclasses.replace(grid, M=8))
out["owner"] = oj.Custom(owner=[[3, 7], [-1, 3]], domain="dd").owner
results = [oj.simulate(scheme, grid, nu_max=900, **plain) for scheme in schemes]
out["sum_se"] = [result.sum_se.values for result in results]
out["G"] = results[2].G.values

standard = oj.Profile.standard("tdl_d", delay_spread=3e-7)
read = oj.read_profile(folder / "pdp.csv")
own = oj.Profile(delays=[0, 1e-6], powers_db=[0, -3], specular_row=0, name="mine")
out["profiles"] = [[*p.delays, *p.powers, 1e6 * p.rms_delay_spread] for p in (standard, read, own)]
full = oj.simulate(
    scheme=pair,
    grid=grid,
    speed_kmh=250,
    carrier_hz=4e9,
    channel="tdl_d",
    delay_spread=3e-7,
    power_db=[0, -3],
    pulse="rect_sampled",
    receiver="lmmse",
    snr_db="0:10:20",
    draws=1500,
    seed=3,
    target_stderr=0.02,
    estimator="plain",
    precision="float64",
    quantiles=[0.1],
    device="cpu",
    memory_gb=4,
    progress=False,
)
oj.save(full, folder / "run", figures=False)
again = oj.load(folder / "run")
out["full"] = {name: again[name].values for name in sorted(again.data_vars) if "cdf" not in name}
out["settings"] = json.loads(again.attrs["settings"])
out["facts"] = [again.attrs[key] for key in ("draws", "draws_requested", "partial", "target_met")]

paths = oj.draw_paths(2, 3, grid, nu_max=900, channel=own, seed=5)
gain, delay, doppler = paths
out["paths"] = [gain.real, gain.imag, 1e6 * delay, doppler]
given = oj.simulate(pair, grid, paths=oj.Paths(gain, delay, doppler), snr_db=[0, 20])
out["given"] = [given.user_se.values, given.channel, given.nu_max]
one = oj.draw_paths(Q=2, speed_kmh=100, carrier_hz=4e9, channel=folder / "pdp.csv")
with jax.enable_x64(True):
    matrices = oj.effective_channel(schemes[0], grid, one, pulse="rect")
    out["matrices"] = [matrices.real, matrices.imag]
    out["se"] = oj.spectral_efficiency(pair, grid, one, [0, 20], "ideal", "joint", [0, -3])

ranking = oj.rank(Q=2, grid=oj.Grid(4, 1), objective="max_min", progress=False, **plain)
out["ranking"] = [ranking.candidate.values, ranking.score.values, ranking.gap_stderr.values]
optimum = oj.optimize(
    pair,
    grid,
    over="power",
    objective="max_min",
    steps=12,
    draws_per_step=4,
    learning_rate=2.0,
    nu_max=3000,
    power_db=[0, -15],
    **{**plain, "snr_db": 30},
)
out["optimum"] = [optimum[name].values for name in ("backoff_db", "se_after", "training_score")]

axes = [
    oj.plot_sum_se(results, Figure().subplots(), x="snr_db", per_user=True),
    oj.plot_cdf(full, Figure().subplots(), snr_db=10),
    oj.plot_interference(full, Figure().subplots(), snr_db=10),
    oj.plot_allocation(schemes[0], grid, Figure().subplots(), domain="tf"),
    oj.plot_channel(matrices, Figure().subplots(), user=1),
    oj.plot_ranking(ranking, Figure().subplots(), snr_db=0),
    oj.plot_convergence(optimum, Figure().subplots()),
]
out["labels"] = [ax.get_ylabel() for ax in axes]
out["has_version"] = bool(oj.__version__)
print(json.dumps(out, default=lambda value: np.asarray(value).tolist()))
