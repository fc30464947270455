"""A kernel, a checkpoint or a sweep's point serves only the question that it was made for."""

import dataclasses
import json
import sys
import weakref
from functools import lru_cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import PAIR, small_errors

import otfsjax as oj
from otfsjax._base.settings import list_settings, without
from otfsjax._engine import checkpoints, crowding, devices, kernels, limits
from otfsjax._engine.checkpoints import fingerprint
from otfsjax._engine.traced import traced_digest
from otfsjax._linalg.strategy import Strategy
from otfsjax._link.coding import Coding
from otfsjax._link.harq import Harq
from otfsjax._peaks.amplifier.settings import Amplification
from otfsjax._schemes import SCHEMES
from otfsjax._tasks.errors.job import Detection
from otfsjax._tasks.registry import TASKS
from otfsjax._transmitter.pilots import Pilots

ONLY_THE_MACHINE = {
    "device",
    "memory_gb",
    "checkpoint_dir",
    "checkpoint_seconds",
    "progress",
    "cache_dir",
}
NUMBERS = np.arange(1, 49) / 48
PILOTS = {"csi": "pilot"}
AMPLIFIED = {"power_limit": "amplifier"}
LONG = oj.Grid(8, 16)  # enough for a code
CODE = {"grid": LONG, "mcs": 3}
# For each setting: two values, and what else they need.
CHANGES = {
    "amplifier": (jnp.tanh, jnp.sin, AMPLIFIED),
    "amplifier_backoff_db": (None, 3, AMPLIFIED),
    "amplifier_min_aclr_db": (30, 31, AMPLIFIED),
    "amplifier_smoothness": (2, 3, AMPLIFIED),
    "antenna_correlation": (0, 0.5, {"antennas": 2}),
    "antennas": (1, 2, {}),
    "candidates": ([oj.AFDM(2, c2=0.1)], [oj.AFDM(2, c2=0.2)], {}),
    "carrier_hz": (2e9, 4e9, {"speed_kmh": 50}),
    "cfo_hz": (0, 50, {}),
    "channel": (oj.Profile([0, 1e-6], [0, -3]), oj.Profile([0, 1e-6], [0, -4]), {}),
    "channel_rays": (1, 20, {}),
    "code_rate": (0.3, 0.4, {"grid": LONG}),
    "csi": ("perfect", "pilot", {}),
    "delay_spread": (1e-7, 2e-7, {"channel": "tdl_a"}),
    "detector": ("lmmse", "ep", {}),
    "draws": (10, 12, {}),
    "draws_per_step": (4, 5, {}),
    "eb_n0_db": (10, 10 + 1e-9, {}),
    "estimator": ("plain", "control_variates", {}),
    "learning_rate": (1, 2, {}),
    "mcs": (3, "best", {"grid": LONG}),
    "mcs_table": (1, 2, {"grid": LONG, "mcs": 3}),
    "metric": ("se", "throughput", {"grid": LONG}),
    "modulation": ("qpsk", "16qam", {}),
    "noise_figure_db": (5, 7, {"tx_power_dbm": -100}),
    "nu_max": ([0, 50], [50, 0], {}),
    "objective": ("sum", "max_min", {}),
    "over": ("power", "taper", {"scheme": oj.DelayGuard(2, 0)}),
    "paths": (
        *(
            oj.Paths(*(scale * NUMBERS.reshape(shape) for scale in (1, 1e-7, 50)))
            for shape in ((4, 2, 6), (6, 2, 4))
        ),
        {"draws": 2},
    ),
    "payload_bits": (40, 41, {"grid": LONG}),
    "pilot_energy": (0.2, 0.3, PILOTS),
    "pilot_guard": (0, 1, PILOTS),
    "pilot_layout": ("auto", "dmrs", PILOTS | {"scheme": oj.OFDMA(2), "grid": oj.Grid(24, 14)}),
    "pilot_slots": (1, 2, PILOTS | {"scheme": oj.OFDMA(2)}),
    "power_db": ([0, -3], [-3, 0], {}),
    "power_limit": ("average", "slot", {}),
    "precision": ("float64", "float32", {}),
    "pulse": ("rect", "ideal", {}),
    "quantiles": (0.1, 0.2, {}),
    "receiver": ("optimal", "lmmse", {}),
    "required_bler": (0.1, 0.2, CODE),
    "required_label": ("one", "other", CODE | {"required_bler": 0.1}),
    "required_limit_db": (3, 4, CODE | {"required_bler": 0.1}),
    "required_throughput": (0.7, 0.3, CODE),
    "round_trip": (8, 4, CODE | {"transmissions": 2}),
    "seed": (0, 2**32, {}),
    "snr_db": (10, 10 + 1e-9, {}),
    "solver": ("exact", "fast", {}),
    "speed_kmh": (30, 50, {"carrier_hz": 4e9}),
    "steps": (4, 5, {}),
    "target_errors": (None, 10, {}),
    "target_stderr": (None, 0.1, {}),
    "timing_offset": (0, 1e-7, {}),
    "turbo_rounds": (1, 2, {}),
    "transmissions": (1, 4, CODE),
    "tx_power_dbm": (-100, -101, {"noise_figure_db": 5}),
}
GRID = oj.Grid(8, 4)
OF_THROUGHPUT = {
    name
    for group in (Amplification, Coding, Detection, Harq, Pilots)
    for name in list_settings(group)
}


def name_of(task, scheme=PAIR, grid=GRID, **options):
    return fingerprint(TASKS[task].of(2 if task == "rank" else scheme, grid, **options).settings())


@pytest.mark.quick
@pytest.mark.parametrize("task", TASKS)
@pytest.mark.filterwarnings("ignore:pilot.guard=[01]. this channel spans")
def test_every_setting_that_can_change_an_answer_changes_its_name(task):
    for name in list_settings(TASKS[task].keywords).keys() - ONLY_THE_MACHINE:
        first, second, beside = CHANGES[name]
        if task == "rank" and name in OF_THROUGHPUT:
            beside = {"metric": "throughput", "grid": LONG} | without(beside, "scheme")
            beside |= {"code_rate": 0.3} if name == "modulation" else {}
        if task == "rank" and name.startswith("required"):
            if name == "required_label":  # a ranking refuses it
                continue
            beside = beside | {"metric": "required_snr"}
        if (task, name) == ("papr", "power_limit"):
            second = "amplifier"
        names = [name_of(task, **{name: value}, **beside) for value in (first, first, second)]
        assert names[0] == names[1] != names[2], name


CELLS = np.eye(32).reshape(4, 8, 32)
HALVES = np.repeat([[0, 1]] * 4, 4, axis=1)
DISTINCT = [
    *(kind(*factors) for kind in (oj.IDDMA, oj.ITFMA) for factors in ((2, 1), (1, 2), (2, 2))),
    *(
        kind(*keys)
        for kind in (oj.DelayGuard, oj.DopplerGuard)
        for keys in ((1, 0), (2, 0), (2, 1), (2,))
    ),
    *(oj.DelayGuard(2, taper=[1, 1, 1, last]) for last in (0.5, 0.6)),
    *(oj.DopplerGuard(2, taper=[1, last]) for last in (0.5, 0.6)),
    *(oj.OFDMA(*keys) for keys in ((2,), (4,), (2, 0))),
    *(oj.AFDM(*keys) for keys in ((2,), (4,), (2, 1), (2, 3, 0.1))),
    *(oj.Custom(owner, domain) for owner in (HALVES, 1 - HALVES) for domain in ("tf", "dd")),
    *(oj.Basis(np.split(CELLS, [cut], -1)) for cut in (15, 16)),
    *(oj.OTFS(), oj.IDDMA(1, 1)),
    *(oj.DFTsOFDM(1, shaping=0.28), oj.DFTsOFDM(1, extension=0.25)),
    *(oj.OFDM(), oj.OFDM(cp=0), oj.OFDMA(1)),
    *(kind(*keys) for kind in (oj.DFTsOFDM, oj.CPOTFS) for keys in ((1,), (2,), (2, 0))),
    *(
        oj.Zak(*keys)
        for keys in ((2, 1), (1, 2), (2, 1, "gaussian"), (2, 1, "rrc"), (2, 1, "rrc", 1))
    ),
]


@pytest.mark.quick
def test_schemes_and_grids_that_differ_share_no_kernel_and_no_name():
    """They are what kernels are keyed by. All else reaches a kernel as an array."""
    assert {type(scheme) for scheme in DISTINCT} == set(SCHEMES.values())
    assert len(set(DISTINCT)) == len({name_of("simulate", s) for s in DISTINCT}) == len(DISTINCT)
    grids = [
        dataclasses.replace(GRID, **{key: 2 * vars(GRID)[key]}) for key in list_settings(oj.Grid)
    ]
    assert len({GRID, *grids}) == len({name_of("simulate", grid=g) for g in [GRID, *grids]}) == 4


def test_other_code_gives_another_name(monkeypatch):
    before = name_of("simulate")
    monkeypatch.setattr(checkpoints, "source_digest", lambda: "a corrected formula")
    assert name_of("simulate") != before


def test_a_kernel_tells_inputs_of_the_same_shapes_apart():
    def which(_, constants):
        return jnp.array("first" in constants)

    kernel = kernels.kernel(which, (), devices.local_devices("auto"), Strategy(batched=True))
    inputs = [(np.ones(1, bool), np.ones(1), {name: np.ones(1)}) for name in ("first", "second")]
    with kernels.numerics():
        assert [kernel.compiled(*each).executable(*each).item() for each in inputs] == [True, False]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits the maps")
def test_kernels_are_let_go_before_the_memory_maps_run_out(monkeypatch, frozen_heap):
    def compiled(factor):
        kernel = kernels.kernel(lambda x, _: factor * x, (), tuple(jax.devices()), Strategy())
        return weakref.ref(kernel.compiled(np.ones(1, bool), np.ones(1), ()).executable)

    monkeypatch.setattr(kernels, "_kernels", lru_cache(kernels._kernels.__wrapped__))
    monkeypatch.setattr(crowding, "_caches", [kernels._kernels])
    monkeypatch.setattr(jax, "clear_caches", lambda: None)  # the other tests keep their kernels
    monkeypatch.setattr(crowding, "MOST_SHARE_OF_MAPS", 1)
    first = compiled(2)
    compiled(3)
    assert first() is not None
    monkeypatch.setattr(crowding, "MOST_SHARE_OF_MAPS", limits.used_share_of_maps() / 2)
    compiled(4)
    assert first() is None


def in_a_loop(weights, x):
    return jax.lax.fori_loop(0, 2, lambda _, x: jax.jit(lambda x: weights @ x)(x), x)


HOLDERS = {
    "NumPy": lambda weights: lambda x: weights @ x,
    "JAX": lambda weights: partial(jnp.matmul, jnp.asarray(weights)),
    "nested": lambda weights: partial(in_a_loop, jnp.asarray(weights)),
    "a branch": lambda w: lambda x: jax.lax.cond(x[0] > 0, lambda: w @ x, lambda: x),
    "returned": lambda weights: lambda x: jax.jit(lambda: weights)(),
    "keys": lambda w: partial(
        lambda keys, x: x * jax.vmap(jax.random.normal)(keys).sum(),
        jax.random.split(jax.random.key(int(w[20, 20])), 400),
    ),
    "LAPACK": lambda weights: lambda x: jnp.linalg.solve(weights * x, x),
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_one_changed_weight_changes_a_functions_digest(holder):
    weights = [np.eye(36, dtype="f4") for _ in range(3)]
    weights[2][20, 20] = 2
    shape = jax.ShapeDtypeStruct((36,), "f4")
    digests = [traced_digest(HOLDERS[holder](each), shape) for each in weights]
    assert None not in digests and digests[0] == digests[1] != digests[2]


def test_a_mutable_array_cannot_be_identified():
    weights = jax.new_ref(jnp.ones(4))
    assert traced_digest(lambda x: x * weights[...], jax.ShapeDtypeStruct((4,), "f4")) is None


def test_a_retrained_detector_gets_its_own_numbers():
    def trained(sign):
        weights = sign * np.eye(36)
        return lambda y, H, _: (weights @ H.conj().T @ y, 1.0)

    right, wrong = (
        oj.error_rates(oj.OFDMA(2), oj.Grid(12, 6), detector=trained(s), snr_db=20, draws=8)
        for s in (1, -1)
    )
    assert right.detector_sha256 != wrong.detector_sha256
    assert right.ber < 0.1 and right.bit_errors + wrong.bit_errors == right.bits


@pytest.mark.usefixtures("timed_batches")
def test_a_detector_behind_a_callback_shares_no_kernel_and_no_checkpoint(failing_after, tmp_path):
    def behind(outside):
        def detector(y, H, _):
            matched = (H.conj().T @ y).astype("complex64")
            return jax.pure_callback(outside, matched, matched), 1.0

        return detector

    right, wrong = (small_errors(detector=behind(f)) for f in (np.positive, np.negative))
    assert right.detector_sha256 != wrong.detector_sha256
    assert (right.bit_errors + wrong.bit_errors == right.bits).all()
    failing_after(2)
    with pytest.warns(UserWarning, match="no checkpoint is kept"), pytest.raises(SystemExit):
        small_errors(detector=behind(np.positive), checkpoint_dir=tmp_path)
    assert not list(tmp_path.iterdir())


RANKING = "-m task=rank M=24 N=12 Q=2 candidates=[afdm,gb_delay] snr_db=30 draws=8 estimator=plain"


@pytest.mark.filterwarnings("default:The ranking lacks")
@pytest.mark.usefixtures("unrendered")
def test_a_ranking_that_was_short_of_memory_says_so_and_is_computed_again(cli):
    sweep = [*RANKING.split(), "nu_max=2000", "hydra.sweep.dir=out"]
    assert "Skipped afdm: " in cli(*sweep, "memory_gb=0.605")
    printed = cli(*sweep)
    assert "1 point: 0 reused, 1 to compute" in printed and "Skipped" not in printed
    assert oj.load("out")["rank"].sel(candidate="afdm") == 1
    assert "1 reused" in cli(*sweep, "memory_gb=0.605")


def test_python_warns_of_a_candidate_that_does_not_fit_in_memory():
    options = {"candidates": ["afdm", "ofdma"], "snr_db": 30, "draws": 2, "estimator": "plain"}
    with pytest.warns(UserWarning, match="lacks afdm.*Raise memory_gb"):
        ranking = oj.rank(2, oj.Grid(24, 12), memory_gb=0.605, **options)
    assert ranking.short_of_memory and list(json.loads(ranking.skipped)) == ["afdm"]
