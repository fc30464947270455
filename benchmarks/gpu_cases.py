"""What gpu.py runs. A case is one entry in `checks` or `timings`."""

import tempfile
from functools import partial
from typing import Any
from unittest import mock

import jax
import numpy as np
from gpu_fast import Timing
from gpu_right import Check, Scarcity

import otfsjax as oj
from otfsjax._engine import kernels
from otfsjax._engine.floors import Demand
from otfsjax._engine.loop import Measure, average
from otfsjax._engine.machine import Machine
from otfsjax._engine.runner import Batch, Runner
from otfsjax._engine.tally import TERMS, Samples

COMMON = {"nu_max": 600, "seed": 1, "progress": False}
PILOTS, FAST, SINGLE = {"csi": "pilot"}, {"solver": "fast"}, {"precision": "float32"}
EP, OAMP, ONE_TAP = ({"detector": name} for name in ("ep", "oamp", "one_tap"))
PLAIN = {"estimator": "plain"}

# Rounding may turn a decision that is nearly a tie, and in float32 a block that nearly decodes.
SE = {"user_se": 1e-8, "sum_se_stderr": 1e-8}
SE_32 = {"user_se": 3e-4}
BITS = {"bit_errors": 1, "bicm_se": 1e-7}
BITS_32 = {"ber": 3e-4, "bicm_se": 1e-3}
ITERATED = {"ber": 3e-4, "bicm_se": 1e-3}  # a solve may take one step more
BLOCKS = {"block_errors": 2, "ber": 1e-4, "bicm_se": 1e-3}
AMPLIFIER = {"backoff_db": 1e-6, "evm": 1e-6, "amplifier_aclr_db": 1e-6}
PEAKS = {"papr_db": 1e-3, "ccdf": 1e-4, "aclr_db": 1e-6}
OPTIMUM = {"se_after": 1e-6, "training_score": 1e-6}
PURE = dict.fromkeys(["gain", "matrices", "received", "signal", "se", "slope"], 1e-9)
PURE_32 = dict.fromkeys(PURE, 1e-4)
GRADIENT = {"loss": 1e-8, "slope": 1e-8}
ROUND_TRIP = {"words": 0, "messages": 0, "crc_holds": 0, "combined": 0}
HARQ = BLOCKS | {"mean_transmissions": 0.05, "required_snr_db": 0.3}
RAYS, DMRS = {"channel_rays": 20}, PILOTS | ONE_TAP | {"pilot_layout": "dmrs", "pilot_slots": 2}


def pure_functions(scheme: Any, grid: oj.Grid, x64: bool) -> dict[str, Any]:
    paths = oj.draw_paths(scheme.Q, grid=grid, nu_max=600, seed=1)
    symbols = np.exp(1j * np.arange(grid.M * grid.N)).reshape(scheme.Q, -1)

    def sum_se(power_db: jax.Array) -> jax.Array:
        return oj.spectral_efficiency(scheme, grid, paths, 10, power_db=power_db).sum()

    with jax.enable_x64(x64):
        se, slope = jax.value_and_grad(sum_se)(np.zeros(scheme.Q))
        return {
            "gain": paths.gain,
            "matrices": oj.effective_channel(scheme, grid, paths),
            "received": oj.propagate(scheme, grid, paths, symbols),
            "signal": oj.time_signal(scheme, grid, symbols),
            "se": se,
            "slope": slope,
        }


def link_gradient(scheme: Any, grid: oj.Grid) -> dict[str, Any]:
    """Through the pilots' estimate and the detector, to the constellation."""
    link = oj.phy.Link(scheme, grid, modulation="16qam", csi="pilot", nu_max=600, progress=False)
    paths = oj.draw_paths(scheme.Q, grid=grid, nu_max=600, seed=1)
    bits = np.random.default_rng(1).integers(2, size=(scheme.Q, link.bits))

    def loss(points: jax.Array, link: oj.phy.Link) -> jax.Array:
        mine = link.replace(constellation=oj.phy.Constellation(points))
        received = mine.channel(mine.transmit(bits), paths, 12.0, jax.random.key(1))
        return jax.nn.softplus((2 * bits - 1) * mine.receive(received, 12.0)).mean()

    with jax.enable_x64(True):
        value, slope = jax.jit(jax.value_and_grad(loss))(link.constellation.points, link)
    return {"loss": value, "slope": slope}


def through_the_cache(scheme: Any, grid: oj.Grid) -> dict[str, Any]:
    """Kernels that are loaded from a folder, with the compiler out of reach."""
    # A rehearsal turns on JAX's own cache, and a kernel that comes from there is not kept.
    jax.config.update("jax_enable_compilation_cache", False)
    job = partial(oj.error_rates, scheme, grid, snr_db=0, draws=64, **COMMON, **PILOTS)
    with tempfile.TemporaryDirectory() as folder:
        job(cache_dir=folder)
        kernels._kernels.cache_clear()
        with mock.patch.object(kernels.Kernel, "_compile", side_effect=AssertionError):
            return dict(job(cache_dir=folder))


def noisy_llrs(words: np.ndarray, snr_db: float) -> np.ndarray:
    """Of bits that are sent as QPSK over AWGN."""
    mean = 2 * 10 ** (snr_db / 10)
    noise = np.random.default_rng(1).normal(0, np.sqrt(2 * mean), words.shape)
    return (np.where(words, -mean, mean) + noise).astype(np.float32)


def round_trip(symbols: int) -> dict[str, Any]:
    block = oj.TransportBlock(symbols, "qpsk", 0.5)
    words = block.encode(np.random.default_rng(1).integers(2, size=(16, block.size)))
    messages, crc_holds = block.decode(noisy_llrs(np.asarray(words), snr_db=4))
    versions = np.stack([block.encode(messages, rv) for rv in (2, 3)], 1)
    combined, _ = block.decode(noisy_llrs(versions, snr_db=2), rv=[2, 3])
    return {"words": words, "messages": messages, "crc_holds": crc_holds, "combined": combined}


def checks(small: bool) -> list[Check]:
    """Several run at a time, so the slowest to compile come first."""
    grid, Q, draws = (oj.Grid(8, 4), 2, 64) if small else (oj.Grid(36, 18), 6, 256)
    wide, long = oj.Grid(12, 8) if small else oj.Grid(128, 32), oj.Grid(grid.M, 64)
    iddma, itfma, zak = (
        kind(2, 1) if small else kind(3, 2) for kind in (oj.IDDMA, oj.ITFMA, oj.Zak)
    )
    ofdma, by_delay, by_doppler = oj.OFDMA(Q), oj.DelayGuard(Q, 0), oj.DopplerGuard(Q, 0)

    common = COMMON | {"snr_db": [0, 10, 20], "draws": draws}
    se = partial(partial, oj.simulate, **common, **PLAIN)
    errors = partial(partial, oj.error_rates, **common)
    large = partial(errors, grid=wide, draws=32, **FAST)
    guarded = PILOTS | {"pilot_guard": 1 if small else 10}
    coded = partial(errors, grid=wide if small else grid, snr_db=[0, 6, 12])
    adapted = coded(ofdma, mcs="best", snr_db=[6, 12], draws=32, pulse="ideal", **ONE_TAP)
    slot = oj.Grid(24 if small else 72, 14)
    pi2_bpsk = {"mcs": 1, "mcs_table": "tp1", "transmissions": 4, "required_throughput": 0.7}
    cell = RAYS | {"antennas": 2, "snr_db": [-12, -8, 0]}
    pusch = errors(oj.DFTsOFDM(1), slot, **cell, **pi2_bpsk, **DMRS, **FAST)
    # Inexact division shows where many sure bits share a check: in base graph 1, after combining.
    harq = {"mcs": 16, "transmissions": 4, "antennas": 2, "pulse": "ideal", **ONE_TAP}
    size = {"snr_db": 4, "draws": 32} if small else {"snr_db": [4, 7]}
    sure = errors(oj.OFDM(), oj.Grid(24 if small else 300, 14), channel="tdlc300", **harq, **size)
    on_top = PILOTS | {"pilot_layout": "superimposed", "turbo_rounds": 2}
    turbo = errors(itfma, oj.Grid(12, 8) if small else grid, snr_db=[6, 12], mcs=6, **on_top)
    shaped = oj.DFTsOFDM(2, shaping=0.28, extension=0.25)
    amplified = coded(shaped, payload_bits=40, power_limit="amplifier", **FAST)
    ranked = partial(oj.rank, Q, grid, candidates=[itfma, ofdma], **common, **PLAIN)
    training = common | PLAIN | {"snr_db": 20, "steps": 4, "draws_per_step": 8}
    peaks = partial(partial, oj.papr, seed=1, progress=False)
    # Its time signals alone take 15 MB in a rehearsal, and else 1.4 GB.
    hungry = peaks(oj.OFDM(), oj.Grid(16 if small else 1536, 14), draws=1024)
    scarce = 0.04 if small else 2.0
    return [
        Check("coded-best", adapted, BLOCKS | {"mcs": 0}, cost=5),
        Check("fast-oamp-pilots", large(oj.OTFS(), **OAMP, **guarded), ITERATED, cost=5),
        Check("pusch-harq-required", pusch, HARQ, cost=5),
        Check("turbo-superimposed", turbo, BLOCKS | {"mean_rounds": 0.02}, cost=5),
        Check("exact-mp", errors(itfma, grid, detector="mp", draws=32), BITS),
        Check("harq-sure-bits", sure, BLOCKS | {"mean_transmissions": 0.01}, cost=3),
        Check("coded-peak", coded(iddma, mcs=8, power_limit="peak"), BLOCKS, cost=3),
        Check("amplifier-shaped", amplified, BLOCKS | AMPLIFIER, cost=4),
        Check("se-multilevel", se(itfma, long, estimator="multilevel"), SE, cost=3),
        Check("fast-on-bands", errors(iddma, grid, **FAST), BITS, cost=2),
        Check("fast-zak-pilots", large(oj.Zak(1, 1), nu_max=100, **guarded), ITERATED, cost=3),
        Check("fast-float32", large(oj.AFDM(1), **SINGLE), ITERATED, cost=2),
        Check("exact-oamp-zak", errors(zak, grid, **OAMP), BITS),
        Check("exact-ep-pilots", errors(itfma, grid, **EP, **PILOTS), BITS | {"nmse": 1e-8}),
        Check(
            "exact-lmmse-pilots", errors(iddma, grid, antennas=2, **PILOTS), BITS | {"nmse": 1e-8}
        ),
        Check("exact-dmrs-cp-otfs", errors(oj.CPOTFS(2), slot, **DMRS), BITS | {"nmse": 1e-8}),
        Check("exact-lmmse", errors(iddma, grid, modulation="16qam", target_errors=40), BITS),
        Check("exact-one-tap-float32", errors(ofdma, grid, **ONE_TAP, **SINGLE), BITS_32),
        Check("optimize", partial(oj.optimize, itfma, grid, **training), OPTIMUM, cost=2),
        Check("rank", ranked, {"score": 1e-8, "gap": 1e-8}),
        Check("se-controls", se(by_doppler, grid, estimator="control_variates"), SE),
        Check("se-lmmse-antennas", se(by_delay, grid, receiver="lmmse", antennas=2), SE),
        Check("se-plain", se(iddma, grid), SE),
        Check("se-zak", se(zak, grid), SE),
        Check("se-rays", se(itfma, grid, antennas=2, **RAYS), SE),
        Check("se-zak-rays", se(zak, grid, **RAYS), SE),
        Check("se-float32", se(iddma, grid, **SINGLE), SE_32),
        Check("pure-float64", partial(pure_functions, itfma, grid, x64=True), PURE),
        Check("pure-float32", partial(pure_functions, iddma, grid, x64=False), PURE_32),
        Check("link-gradient", partial(link_gradient, itfma, grid), GRADIENT, cost=2),
        Check("transport-block", partial(round_trip, 108 if small else 10_000), ROUND_TRIP),
        Check("halved-by-failure", hungry, PEAKS, Scarcity(allowed=scarce)),
        Check("halved-by-plan", hungry, PEAKS, Scarcity(told=max(scarce, 0.1))),
        Check("cache", partial(through_the_cache, iddma, grid), BITS, cost=2),
        Check("papr", peaks(zak, grid, draws=draws), PEAKS),
    ]


class Decoding(Measure):
    """Noisy words that wait on the device. The code is linear, so the word of zeros will do."""

    title, arms, demand = "Decoding", 1, Demand("The decoder", "or use a smaller block.", 0, 0)

    def __init__(self, symbols: int) -> None:
        self._block = oj.TransportBlock(symbols, "qpsk", 0.5)

    @staticmethod
    def _decode(block: oj.TransportBlock, index: jax.Array, llrs: jax.Array) -> jax.Array:
        return block.decode(llrs[index % len(llrs)])[1][None, None]

    def prepare(self, runner: Runner) -> None:
        self._llrs = runner.share(noisy_llrs(np.zeros((256, 2 * self._block.symbols)), snr_db=1.5))

    def sample(self, batch: Batch, arms: list[int]) -> dict[int, Samples]:
        return {0: {TERMS: batch.map(self._decode, (self._block,), batch.indices, self._llrs)}}


def decode_blocks(symbols: int, draws: int) -> None:
    average(Decoding(symbols), draws, Machine(progress=False))


def timings(small: bool) -> list[Timing]:
    """The quickest to compile come first, so that the time they save goes to the rest."""
    grid, large = (oj.Grid(6, 6), oj.Grid(8, 4)) if small else (oj.Grid(36, 18), oj.Grid(512, 128))
    slot = oj.Grid(12, 14, 30e3) if small else oj.Grid(288, 14, 30e3)
    se = partial(partial, oj.simulate, snr_db=10 if small else "-10:2:30", **COMMON, **PLAIN)
    errors = partial(partial, oj.error_rates, snr_db=[0, 10, 20], **COMMON)
    uncoded = errors(oj.OTFS(), large, **OAMP, **FAST)
    cell = {"channel": "tdlc300", "nu_max": 100, "antennas": 2, "snr_db": 10, "mcs": 16}
    coded = errors(oj.OFDM(), slot, **cell, **RAYS, **(ONE_TAP if small else DMRS))
    return [
        Timing("se-itfma", se(oj.ITFMA(3, 2), grid), "draws"),
        Timing("se-iddma", se(oj.IDDMA(3, 2), grid), "draws"),
        Timing("se-delay-guards", se(oj.DelayGuard(6, 0), grid), "draws"),
        Timing("se-doppler-guards", se(oj.DopplerGuard(6, 0), grid), "draws"),
        Timing("decoder", partial(decode_blocks, 108 if small else 4200), "blocks", iterates=True),
        Timing("uncoded", errors(oj.IDDMA(3, 2), grid), "frames", cost=2),
        Timing("se-512x128", se(oj.IDDMA(4, 2), large, snr_db=20), "draws", cost=2),
        Timing("uncoded-512x128", uncoded, "frames", iterates=True, cost=3),
        Timing("coded", coded, "frames", iterates=True, cost=4),
    ]
