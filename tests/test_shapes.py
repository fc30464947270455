"""The axes named in the kernels' annotations, checked at run time."""

import os

from support import ROOT

SCRIPT = """
import gc; gc.set_threshold(100_000)  # as in conftest.py
from functools import partial
import jax, jaxtyping, numpy as np, pytest, quick_jax
quick_jax.take_shortcuts()
# A setting takes other values than it holds, so the groups of settings are loaded unchecked.
import otfsjax._efficiency.settings, otfsjax._transmitter.pilots
import otfsjax._peaks.amplifier.settings
CHECKED = "linalg channel.model transmitter uplink efficiency receiver peaks".split()
CHECKED += [f"coding.{name}" for name in "crc framing encoder decoder schedule codec".split()]
CHECKED += [f"link.{name}" for name in "assembly bicm transceiver user_blocks".split()]
jaxtyping.install_import_hook([f"otfsjax._{name}" for name in CHECKED], "beartype.beartype")
import otfsjax as oj
from otfsjax._efficiency.rates import Load, rates
from otfsjax._engine import limits, runner
from otfsjax._engine.stack import call_with_room
from otfsjax._linalg.factors import log_pivots
from otfsjax._linalg.strategy import Strategy, compiling_with
from otfsjax._receiver import trials
from otfsjax._transmitter.loading import Loading
from otfsjax._uplink.uplink import Uplink
from support import ONE_OF_EACH, unpacked_case

with pytest.raises(jaxtyping.TypeCheckError):
    log_pivots(jax.numpy.ones((2, 3), "complex64"))
for case in ONE_OF_EACH:
    scheme, grid, paths = unpacked_case(case)
    uplink = Uplink(scheme, grid, case["pulse"])
    load = Load(Loading.of(scheme, grid, "float32"), np.ones(40, "float32"))
    for strategy in (Strategy(differentiable=False), Strategy(batched=True)):
        with compiling_with(strategy):
            call_with_room(jax.eval_shape, partial(rates, uplink, case["receiver"]), paths, load)
for case in {case["scheme"]["name"]: case for case in ONE_OF_EACH}.values():
    jax.eval_shape(lambda: oj.effective_channel(*unpacked_case(case)))


shapes = {}


def traced_only(batch, function, static, draws, shared, **_):
    over_draws = jax.vmap(lambda *arrays: function(*static, *arrays), (0, None))
    leaves, structure = jax.tree.flatten((draws, shared))
    call = (function, static, structure, *map(np.shape, leaves))
    with jax.enable_x64(True):
        if call not in shapes:
            shapes[call] = call_with_room(jax.eval_shape, over_draws, draws, shared)
    return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes[call])


def one_path(y, pilots, noise_variance):
    return oj.Paths(y[None, :, 0], np.zeros(1), np.zeros(1)), noise_variance


runner.Batch.map, trials.MOST_TRIALS = traced_only, 1
limits.cpu_cores = lambda: 1  # or each thread would trace the same kernel
for scheme in (oj.ITFMA(2, 1), oj.DopplerGuard(6, 0), oj.AFDM(6)):
    oj.simulate(scheme, draws=1, antennas=2, target_stderr=1, channel_rays=5)
for scheme, options in [
    (oj.IDDMA(2, 1), {"snr_db": 0}),
    (oj.DopplerGuard(2, 0), {}),
    (oj.OFDMA(2), {"detector": "one_tap"}),
    (oj.OFDMA(2), {"detector": "one_tap", "csi": "pilot"}),
    (oj.AFDM(2), {"detector": "ep"}),
    (oj.IDDMA(2, 1), {"detector": "oamp", "solver": "fast"}),
    (oj.AFDM(2), {"detector": "oamp", "solver": "fast"}),
    (oj.OFDM(), {"detector": "one_tap", "solver": "fast", "csi": "pilot"}),
    (oj.Zak(1, 2, "rrc"), {}),
    (oj.Zak(1, 2), {"channel_rays": 5}),
    (oj.Zak(1, 2, "gaussian_sinc"), {"solver": "fast"}),
    (oj.DFTsOFDM(1, shaping=0.2, extension=0.3), {"detector": "one_tap", "solver": "fast"}),
    (oj.DFTsOFDM(1, extension=0.3), {"detector": "one_tap", "power_limit": "amplifier"}),
    (oj.OTFS(), {"csi": one_path, "solver": "fast"}),
    (oj.OTFS(), {"csi": one_path, "detector": "oamp"}),
]:
    oj.error_rates(scheme, oj.Grid(6, 8), draws=1, antennas=3, **options)
oj.error_rates(oj.OFDMA(2), oj.Grid(6, 8), draws=1, mcs=0, pulse="ideal", detector="one_tap")
standard = {"csi": "pilot", "pilot_layout": "dmrs", "detector": "one_tap", "channel_rays": 5}
standard |= {"mcs": 0, "mcs_table": "tp1", "transmissions": 2, "draws": 1, "antennas": 3}
for solver in ("exact", "fast"):
    oj.error_rates(oj.CPOTFS(2), oj.Grid(24, 14), solver=solver, snr_db=[0, 1], **standard)
with np.errstate(all="ignore"):
    oj.papr(oj.DFTsOFDM(2), oj.Grid(6, 8), draws=2, csi="pilot")
    oj.papr(oj.Zak(1, 2, "rrc"), oj.Grid(6, 8), draws=2)
"""


def test_arrays_have_the_axes_that_they_name(python):
    python("-B", "-c", SCRIPT, PYTHONPATH=f"{ROOT}{os.pathsep}{ROOT / 'tests'}")
