"""Error rates, against closed forms, a dense reference and published means."""

import json

import jax
import numpy as np
import pytest
import waveform
from scipy.special import comb, ndtr
from support import (
    DATA,
    PAIR,
    SMALL,
    complex_array,
    prepared_errors,
    random_paths,
    small_errors,
    still_paths,
)

import otfsjax as oj
from otfsjax._channel import model as channel_model
from otfsjax._channel.model import Drawn, key_of
from otfsjax._engine import kernels, runner
from otfsjax._engine.intervals import upper_bound
from otfsjax._link.assembly import build_air, build_transceiver
from otfsjax._link.plans import plan_for
from otfsjax._link.transceiver import add_noise
from otfsjax._tasks.errors.frames import derive_keys, draw_uncoded, frame_errors
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._tasks.errors.planning import check_memory
from otfsjax._transmitter.modulation import BITS
from otfsjax._transmitter.qam import Qam

MEANS = json.loads((DATA / "error_means.json").read_text())
FLAT = {"channel": oj.Profile([0], [0]), "nu_max": 0}


def clean(Q, draws):
    return oj.Paths(np.ones((draws, Q, 1)), *np.zeros((2, draws, Q, 1)))


def labelled_levels(bits):
    """One axis of Gray QAM, with its labels built by reflection."""
    labels = [[]]
    for _ in range(bits // 2):
        labels = [[0, *w] for w in labels] + [[1, *w] for w in labels[::-1]]
    levels = np.linspace(-1, 1, len(labels))
    return levels / np.sqrt(2 * np.mean(levels**2)), np.array(labels)


def information(bits, sent, values, variance):
    """Of each real value, in bits, at the LLRs' own scale."""
    levels, labels = labelled_levels(bits)
    logs = -((values[..., None] - levels) ** 2) / variance[..., None]
    agreeing = np.where(labels.T == labels[sent][..., None], logs[..., None, :], -np.inf)
    gaps = np.logaddexp.reduce(agreeing, -1) - np.logaddexp.reduce(logs, -1)[..., None]
    return (1 + gaps / np.log(2)).sum(-1)


@pytest.mark.parametrize("modulation", [name for name, bits in BITS.items() if bits > 1])
def test_a_clean_path_gives_the_exact_rates_of_awgn(modulation):
    bits, grid = BITS[modulation], oj.Grid(8, 4)
    snr_db = np.array([0.0, 4.0]) + 3 * (bits - 2)
    result = oj.error_rates(PAIR, grid, paths=clean(2, 1500), modulation=modulation, snr_db=snr_db)
    levels, labels = labelled_levels(bits)
    edges = np.r_[-np.inf, (levels[1:] + levels[:-1]) / 2, np.inf]
    nodes, weights = np.polynomial.hermite.hermgauss(80)
    for snr in snr_db:
        point, noise = result.sel(snr_db=snr), 10 ** (-snr / 10) / 2
        moves = np.diff(ndtr((edges - levels[:, None]) / np.sqrt(noise / 2)))
        values, sent = levels[:, None] + nodes * noise**0.5, np.arange(len(levels))[:, None]
        bicm = information(bits, sent + np.zeros(80, int), values, noise + 0 * values)
        exact = {
            "ber": (moves * (labels[:, None] != labels).mean(-1)).sum(1).mean(),
            "ser": 1 - moves.diagonal().mean() ** 2,
            "bicm_se": 2 * bicm.mean(0) @ weights / np.pi**0.5,
        }
        for name, value in exact.items():
            assert abs(point[name] - value) < 3.5 * point[f"{name}_stderr"] < 0.25 * value, name
        assert point.eb_n0_db == pytest.approx(-10 * np.log10(noise * bits))
    assert (result.bits == 1500 * 32 * bits).all()
    np.testing.assert_allclose(result.bit_errors / result.bits, result.user_ber.mean("user"))


def test_bpsk_gives_the_exact_rates_of_awgn():
    result = small_errors(modulation="bpsk", channel="awgn", snr_db=[-6, -1], draws=1500)
    eb_n0 = 2 * 10 ** (result.snr_db.values / 10)  # each user has half of the cells
    nodes, weights = np.polynomial.hermite.hermgauss(80)
    llrs = 4 * eb_n0[:, None] + 4 * np.sqrt(eb_n0)[:, None] * nodes
    capacity = 1 - np.log2(1 + np.exp(-llrs)) @ weights / np.pi**0.5
    for name, exact in {"ber": ndtr(-np.sqrt(2 * eb_n0)), "bicm_se": capacity}.items():
        assert (abs(result[name] - exact) < 3.5 * result[f"{name}_stderr"]).all(), name
        assert (result[f"{name}_stderr"] < 0.06 * exact).all()
    np.testing.assert_allclose(result.eb_n0_db, 10 * np.log10(eb_n0))
    np.testing.assert_allclose(result.ser, result.ber)
    assert (result.bits == 1500 * 8).all() and (result.ber_upper > result.ber).all()


def rayleigh_ber(eb_n0_db, antennas):
    p = (1 - np.sqrt(1 / (1 + 10 ** (-eb_n0_db / 10)))) / 2
    return p**antennas * sum(comb(antennas - 1 + k, k) * (1 - p) ** k for k in range(antennas))


@pytest.mark.quick
@pytest.mark.parametrize("antennas", [1, 2])
def test_a_rayleigh_path_gives_maximum_ratio_combining(antennas):
    result = small_errors(draws=12_000, snr_db=[0, 8], antennas=antennas, **FLAT)
    exact = rayleigh_ber(result.eb_n0_db, antennas)
    assert (abs(result.ber - exact) < 3.5 * result.ber_stderr).all()
    assert (result.ber_stderr < 0.06 * exact).all()


def test_intervals_cover_though_errors_come_in_bursts():
    runs = [small_errors(draws=150, snr_db=[0, 30], seed=seed, **FLAT) for seed in range(150)]
    exact = rayleigh_ber(runs[0].eb_n0_db.values, 1)
    ber, stderr, upper = (
        np.array([r[n] for r in runs]) for n in ("ber", "ber_stderr", "ber_upper")
    )
    assert 0.9 <= np.mean(abs(ber - exact)[:, 0] < 1.96 * stderr[:, 0]) <= 0.99
    assert ((upper >= exact).mean(0) >= 0.93).all() and (upper > ber).all()
    assert (ber[:, 1] == 0).mean() > 0.3 and (upper[:, 0] < (ber + 2.5 * stderr)[:, 0]).all()
    assert upper_bound(0, 0, 1 / 1000) == pytest.approx(-np.log(0.05) / 1000)  # the rule of three


RAGGED = [[0, 0, 1, 0], [1, -1, 0, 0], [0, 1, -1, 2]]
GRID, RHO, POWER_DB = oj.Grid(4, 3), 30.0, [0, -3, 2]
# On the bands, a job of this size takes an eigendecomposition, and a link that needs derivatives a
# Cholesky factor. Any detector runs on the dense matrices that are planned for ep.
FRAMES = [
    (oj.IDDMA(2, 1), "lmmse", "derivatives", "rect", 2),
    (oj.IDDMA(1, 3), "lmmse", "derivatives", "rect_sampled", 1),
    (oj.ITFMA(1, 3), "lmmse", "derivatives", "ideal", 1),
    (oj.DelayGuard(2, taper=[0, 1]), "lmmse", "job", "rect", 1),
    (oj.DelayGuard(2, 0), "lmmse", "derivatives", "rect", 1),
    (oj.DopplerGuard(3, 0), "lmmse", "job", "rect", 2),
    (oj.DopplerGuard(3, 0), "lmmse", "job", "ideal", 1),
    (oj.OFDMA(2, cp=5e-6), "lmmse", "derivatives", "rect", 1),
    (oj.OFDMA(2, cp=5e-6), "one_tap", "job", "rect", 2),
    (oj.OFDMA(2, cp=5e-6), "one_tap", "ep", "rect", 2),
    (oj.Custom(RAGGED, "tf"), "lmmse", "derivatives", "rect", 1),
    (oj.Custom(RAGGED, "dd"), "lmmse", "ep", "rect", 2),
    (oj.AFDM(2), "lmmse", "job", "rect", 1),
]


def one_frame(scheme, pulse, antennas):
    """Its paths, and the options of a job that draws them."""
    rng = np.random.default_rng(0)
    paths = random_paths(rng, scheme.Q, longest=0.3, fastest=0.2, antennas=(antennas,))
    paths = paths._replace(delay=paths.delay * [0, 1, 1])
    options = {"modulation": "16qam", "snr_db": 10 * np.log10(RHO), "pulse": pulse}
    draws = oj.Paths(*(field[None] for field in paths))
    return paths, options | {"paths": draws, "power_db": POWER_DB[: scheme.Q]}


def noisy_grid(key, antennas):
    return complex_array(jax.random.normal(key, (antennas, 3, 4, 2))).reshape(-1, 12) / 2**0.5


def textbook_soft_symbols(job, paths, pulse, data, noise, is_one_tap=False):
    """Each user's estimates and variances, by the time signal and then a textbook equaliser."""
    scheme, bases, arriving, symbols = job.scenario.scheme, [], [], []
    for q, order in enumerate(job.widest_frame.order):
        U = waveform.symbols_in_order(scheme, 4, 3, q)
        U = U[..., order[: U.shape[-1]]]
        d = 3 if getattr(scheme, "taper", None) else U.shape[-1]
        scale = np.sqrt(RHO * 10 ** (POWER_DB[q] / 10) * 12 / d)
        bases.append(U.reshape(12, -1))
        arriving.append(scale * waveform.arriving_grids(scheme, GRID, paths, q, U[..., :d], pulse))
        symbols.append(data[q, :d])
    for q, U in enumerate(bases):
        H = [np.concatenate(U.conj().T @ grids) for grids in arriving]
        y = np.hstack(H) @ np.concatenate(symbols) + (noise @ U.conj()).ravel()
        total, soft = np.eye(len(y)) + np.hstack(H) @ np.hstack(H).conj().T, []
        for j, h in enumerate(H[q].T):
            rows = np.arange(j, len(y), U.shape[1]) if is_one_tap else np.arange(len(y))
            w = np.linalg.solve((total - np.outer(h, h.conj()))[np.ix_(rows, rows)], h[rows])
            soft.append([np.vdot(w, y[rows]) / np.vdot(w, h[rows]), 1 / np.vdot(w, h[rows])])
        yield np.array(soft).T


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    ("scheme", "detector", "planned_for", "pulse", "antennas"),
    FRAMES,
    ids=lambda value: getattr(value, "name", None),
)
def test_soft_symbols_agree_with_the_integrated_waveform(
    scheme, detector, planned_for, pulse, antennas
):
    paths, options = one_frame(scheme, pulse, antennas)
    job = ErrorsJob.of(scheme, GRID, detector=detector, **options)
    planned = ErrorsJob.of(scheme, GRID, detector="ep", **options) if planned_for == "ep" else job
    air, plan = build_air(job), plan_for(planned, differentiable=planned_for == "derivatives")
    receiver = plan.set_up(air, np.array([RHO]), may_refit=False)
    data = np.random.default_rng(1).choice(Qam(4).points, air.frame.order.shape)
    key = jax.random.key(7)

    @jax.jit
    def soft_symbols(link, paths, data, key, rho):
        signal = link.propagate(link.transmit(data), paths, key)
        received = add_noise(signal, link.draw_noise(key, antennas), rho)
        models = link.model_channel(paths, link.draw_probes(key))

        def one_user(user):
            observation = link.observe_known(user, received[user], models(user), rho)
            return link.detect(user, observation, Qam(4)).soft

        return jax.lax.map(one_user, np.arange(scheme.Q))

    link = build_transceiver(job, air, receiver, job.functions)
    found = np.stack(soft_symbols(link, paths, data, key, np.array(RHO)), 1)
    noise, is_one_tap = noisy_grid(key, antennas), detector == "one_tap"
    for q, soft in enumerate(textbook_soft_symbols(job, paths, pulse, data, noise, is_one_tap)):
        np.testing.assert_allclose(found[q][:, air.frame.is_data[q]], soft, rtol=0, atol=1e-11)


@pytest.mark.usefixtures("x64")
def test_a_frames_counts_agree_with_the_integrated_waveform():
    """The users differ in size, so the counts must leave out their padding."""
    scheme = oj.Custom(RAGGED, "dd")
    paths, options = one_frame(scheme, "rect", antennas=1)
    errors = prepared_errors(scheme, GRID, **options)

    @jax.jit
    def frame(drawn, shared, bicm):
        counts = frame_errors(drawn, (shared, bicm, jax.numpy.ones(1, bool))).errors
        for_noise = jax.random.split(key_of(shared.seed, channel_model.FRAMES, drawn.number))[1]
        labels = draw_uncoded(bicm, derive_keys(shared.seed, drawn.number))
        return counts, bicm.map(labels), for_noise

    counts, data, for_noise = frame(Drawn(paths, 7), errors.prepared.shared, errors.bicm)
    (counts, data), noise = jax.device_get((counts, data)), noisy_grid(for_noise, 1)
    sent = np.rint((np.stack([data.real, data.imag], 1) * 10**0.5 + 3) / 2).astype(int)
    levels, labels = labelled_levels(4)
    assert counts.bit_errors.any()
    for q, soft in enumerate(textbook_soft_symbols(errors.job, paths, "rect", data, noise)):
        (estimate, variance), mine = soft, sent[q, :, : soft.shape[1]]
        axes = np.array([estimate.real, estimate.imag])
        wrong = labels[abs(axes[..., None] - levels).argmin(-1)] != labels[mine]
        assert counts.bit_errors[q, 0] == wrong.sum()
        assert counts.symbol_errors[q, 0] == wrong.any((0, 2)).sum()
        expected = information(4, mine, axes, variance.real + 0 * axes).sum()
        assert counts.information[q, 0, 0] == pytest.approx(expected, abs=1e-9)


@pytest.mark.usefixtures("optimised")
@pytest.mark.parametrize(
    ("case", "detector", "draws"),
    [(MEANS[1], "lmmse", 200), (MEANS[3], "lmmse", 400), (MEANS[2], "ep", 60)],
    ids=["16qam", "itfma", "ep and pilots"],
)
def test_means_on_the_papers_grid(case, detector, draws):
    result = oj.error_rates(
        oj.IDDMA(3, 2) if case["scheme"]["name"] == "iddma" else oj.ITFMA(3, 2),
        **{key: case[key] for key in ("nu_max", "modulation", "snr_db")},
        csi="pilot" if case["pilot_guard"] else "perfect",
        detector=detector,
        draws=draws,
    )
    for name, key in [("ber", f"ber_{detector}")] + [("nmse", "nmse")] * ("nmse" in case):
        error = np.hypot(result[f"{name}_stderr"].values, case[f"{key}_stderr"])
        assert (abs(result[name].values - case[key]) < 3.5 * error).all(), name


@pytest.mark.usefixtures("timed_batches")
def test_an_snr_stops_on_its_own_and_then_costs_nothing():
    seen = []

    def spying(y, H, _):
        jax.debug.callback(lambda power: seen.append(float(power)), (abs(H) ** 2).mean())
        return H.conj().T @ y, 1.0

    options = {"paths": clean(2, 1200), "draws": 1200, "snr_db": [-10, 20]}
    result = small_errors(detector=spying, target_errors=20, **options)
    assert result.frames.values.tolist() == [24, 1200] and not result.target_met
    assert result.frame_errors[0] >= 20 and result.draws == 1200
    assert sum(p > 1 for p in seen) == 2 * 1200 > 4 * sum(p < 1 for p in seen)


@pytest.mark.usefixtures("timed_batches")
def test_a_point_depends_on_neither_the_other_snrs_nor_the_batches(monkeypatch):
    options = {"draws": 1500, "target_errors": 130, "nu_max": 900}
    usual = small_errors(snr_db=[0, 15], **options)
    assert usual.frames[0] < 300 < 1024 < usual.frames[1]
    monkeypatch.setattr(runner.Runner, "_count", lambda _, left: min(7, left))
    odd = small_errors(snr_db=[15, 3], **options).sel(snr_db=15)
    for name in usual.data_vars:
        np.testing.assert_allclose(odd[name], usual.sel(snr_db=15)[name], rtol=1e-10)


def test_a_seed_gives_the_channels_of_simulate():
    drawn = small_errors(seed=5, nu_max=900)
    given = small_errors(seed=5, paths=oj.draw_paths(2, 40, SMALL, seed=5, nu_max=900))
    np.testing.assert_allclose(drawn.bicm_se, given.bicm_se, rtol=1e-12)
    assert (small_errors(seed=6, nu_max=900).bicm_se != drawn.bicm_se).all()


def test_soft_bits_carry_less_than_gaussian_symbols():
    options = {"snr_db": [0, 20], "draws": 2000, "nu_max": 900}
    bound = oj.simulate(PAIR, SMALL, receiver="lmmse", estimator="plain", **options).sum_se
    low, high = small_errors(modulation="16qam", **options).bicm_se / bound
    assert 0.75 < low < 1 and 0.5 < high < 1


def test_the_best_guard_is_that_of_the_se():
    job = oj.DopplerGuard(4), oj.Grid(1, 12)
    options = {"snr_db": [-10, 40], "nu_max": 1800, "draws": 200}
    result = oj.error_rates(*job, **options)
    assert result.G.values.tolist() == oj.simulate(*job, **options).G.values.tolist()
    assert result.G[0] < result.G[1] and (result.bits == 200 * 2 * 4 * (3 - result.G)).all()


def test_a_slot_limit_costs_what_the_power_would():
    scheme, options = oj.ITFMA(1, 2), {"nu_max": 900}
    limited = small_errors(scheme, power_limit="slot", **options)
    lowered = small_errors(scheme, power_db=-10 * np.log10(2), **options)
    np.testing.assert_allclose(limited.bicm_se, lowered.bicm_se, rtol=1e-12)


@pytest.mark.parametrize("detector", ["lmmse", "ep"])
def test_float32_the_gpu_path_and_extremes(detector, monkeypatch):
    options = {"detector": detector, "modulation": "16qam", "snr_db": [0, 30]}
    usual = small_errors(**options)
    np.testing.assert_allclose(
        small_errors(precision="float32", **options).bicm_se, usual.bicm_se, rtol=2e-3
    )
    paths = still_paths([[1, 0]] * 40)
    extreme = small_errors(**options | {"snr_db": [-200, 100]}, paths=paths)
    assert extreme.user_ber[1, 0] == 0 and abs(extreme.user_ber[:, 1] - 0.5).max() < 0.1
    np.testing.assert_allclose(extreme.bicm_se, [0, 2], atol=1e-6)
    monkeypatch.setattr(kernels, "takes_batches", lambda _: True)
    monkeypatch.setattr(runner, "MOST_GPU_BATCH", 16)
    np.testing.assert_allclose(small_errors(**options).bicm_se, usual.bicm_se, rtol=1e-9)


@pytest.mark.parametrize("scheme", [oj.IDDMA(4, 2), oj.ITFMA(4, 2), oj.OFDMA(8)], ids=str)
def test_a_large_grid_needs_no_dense_matrix(scheme):
    large = {"snr_db": "0:1:40", "memory_gb": 4}
    check_memory(ErrorsJob.of(scheme, oj.Grid(512, 128), solver="exact", **large))
    with pytest.raises(ValueError, match="detector=ep and solver=exact needs .* detector=oamp"):
        oj.error_rates(scheme, oj.Grid(512, 128), detector="ep", **large)
