"""Zak-OTFS as a user meets it: its keys, and every task."""

import jax
import jax.numpy as jnp
import numpy as np
import pulsones
import pytest
from matplotlib.figure import Figure
from scipy.special import erfc
from support import SMALL, SMALL_KEYS, small_errors, small_run

import otfsjax as oj
from otfsjax._base.checks import SettingError
from otfsjax._receiver import trials
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._tasks.rank.job import RankJob, labels
from otfsjax._tasks.simulate.job import SimulateJob
from otfsjax._transmitter.frame import frame_of
from otfsjax._transmitter.pilots import Pilots

SINC, RRC, GAUSSIAN = oj.Zak(2, 1), oj.Zak(1, 2, "rrc", 0.5), oj.Zak(1, 1, "gaussian")
BUDGET = {"tx_power_dbm": -100, "noise_figure_db": 5}


@pytest.mark.quick
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("scheme.filter=rrc scheme.rolloff=0", "scheme.rolloff=0: give a number above 0 and"),
        ("scheme.filter=rrc scheme.rolloff=1.01", "scheme.rolloff=1.01: give a number above 0"),
        ("scheme.rolloff=0.25", "scheme.rolloff=0.25: scheme.filter=sinc has none"),
        ("scheme.filter=gauss", "scheme.filter=gauss: "),
        ("scheme.g1=5 scheme.g2=1", "scheme.g1=5: it does not divide M=36"),
        ("scheme.g1=2 scheme.g2=2 Q=6", "scheme.g1=2, scheme.g2=2: the factors do not multiply"),
        ("Q=7", "Q=7: it does not fit scheme=zak"),
        ("receiver=joint", "receiver=joint: scheme=zak does not take it"),
        ("receiver=one_tap", "receiver=one_tap: scheme=zak does not take it"),
        ("task=errors detector=one_tap", "detector=one_tap: scheme=zak"),
        ("pulse=ideal", "pulse=ideal: scheme=zak has no slots"),
        ("task=errors pulse=rect_sampled", "pulse=rect_sampled: scheme=zak has no slots"),
        ("task=rank candidates=[zak] pulse=ideal", "pulse=ideal: scheme=zak has no slots"),
        ("estimator=multilevel", "estimator=multilevel: scheme=zak"),
    ],
)
def test_refusals(cli, keys, message):
    assert message in cli("scheme=zak", *keys.split(), status=2)


@pytest.mark.quick
def test_the_pure_functions_refuse_another_pulse():
    paths = oj.draw_paths(2)
    for function, more in [(oj.effective_channel, ()), (oj.spectral_efficiency, (10,))]:
        with pytest.raises(SettingError, match="pulse=ideal: scheme=zak"):
            function(SINC, SMALL, paths, *more, pulse="ideal")


@pytest.mark.quick
def test_a_ranking_takes_every_pair_of_factors_where_they_can_run():
    def entered(**options):
        return RankJob.of(4, oj.Grid(), **options).entered

    assert {"zak(2,2)", "zak(4,1)"} < set(labels(entered(candidates="all").candidates))
    for misfit in ({"pulse": "ideal"}, {"receiver": "joint"}):
        assert "zak" in entered(candidates="all", **misfit).skipped
    field = [oj.Zak(2, 2, "rrc", 0.1), oj.Zak(2, 2, "gaussian")]
    assert labels(entered(candidates=field).candidates) == ["zak(2,2) rrc 0.1", "zak(2,2) gaussian"]
    with pytest.raises(SettingError, match=r"tx_power_dbm=-100: .* share no SNR"):
        entered(candidates=field, **BUDGET)


@pytest.mark.quick
def test_a_rolloff_is_charged_in_the_band_and_in_the_frame():
    narrow, wide = (SimulateJob.of(s, SMALL, **BUDGET).scenario.budget for s in (SINC, RRC))
    assert narrow.snr_db[0] - wide.snr_db[0] == pytest.approx(10 * np.log10(1.5))
    (snr_db,) = ErrorsJob.of(RRC, SMALL, eb_n0_db=0).scenario.budget.snr_db
    assert 10 ** (snr_db / 10) * 2 * 1.5**2 == pytest.approx(2)  # a symbol's energy, for two bits


@pytest.mark.quick
def test_its_pilots_and_its_slot_limit_are_those_of_iddma():
    zak, iddma = (
        frame_of(kind(3, 2), oj.Grid(), Pilots(csi="pilot"), [0] * 6, "slot")
        for kind in (oj.Zak, oj.IDDMA)
    )
    jax.tree.map(np.testing.assert_allclose, zak, iddma)


@pytest.mark.usefixtures("unrendered")
def test_without_a_channel_a_rolloff_has_the_se_and_the_errors_of_the_textbook(cli, tmp_path):
    energy = 2 * 1.5**2 * np.array([0.1, 1])
    keys = ["scheme=zak", "scheme.g2=2", "scheme.filter=rrc", "scheme.rolloff=0.5", "channel=awgn"]
    printed = cli(*SMALL_KEYS, *keys, "snr_db=[-10,0]", "hydra.run.dir=run")
    assert "filter=rrc rolloff=0.5" in printed
    result = oj.load(tmp_path / "run")
    np.testing.assert_allclose(result.sum_se, np.log2(1 + energy) / 1.5**2, rtol=1e-9)
    assert (result.g1, result.attrs["filter"], result.rolloff) == (1, "rrc", 0.5)
    errors = small_errors(RRC, channel="awgn", snr_db=[-10, 0], draws=2000)
    assert (abs(errors.ber - erfc((energy / 2) ** 0.5) / 2) < 4 * errors.ber_stderr).all()


def test_detectors_whiten_the_matched_filters_noise():
    """With no channel, y = G x + noise, whose covariance is the Gram matrix G too."""
    gram = pulsones.one_path(GAUSSIAN, SMALL, 0, 0, 0, 0)

    def zero_forcing(y, H, constellation):
        return jnp.linalg.solve(H, y), jnp.diagonal(jnp.linalg.inv(H.conj().T @ H)).real

    found = small_errors(GAUSSIAN, channel="awgn", snr_db=10, draws=2000, detector=zero_forcing)
    snrs = 10 / np.linalg.inv(gram).diagonal().real
    assert abs(found.ber - erfc((snrs / 2) ** 0.5).mean() / 2) < 4 * found.ber_stderr


@pytest.mark.parametrize("name", ["sinc", "gaussian"])
def test_with_pilots_the_fast_solver_is_close_to_the_exact_one(name, monkeypatch):
    monkeypatch.setattr(trials, "MOST_TRIALS", 64)
    job = {"csi": "pilot", "pilot_guard": 2, "nu_max": 900, "snr_db": [5, 20], "draws": 100}
    scheme, grid = oj.Zak(2 if name == "sinc" else 1, 1, name), oj.Grid(24, 4)
    fast, exact = (oj.error_rates(scheme, grid, solver=s, **job) for s in ("fast", "exact"))
    assert not fast.unconverged.any() and exact.nmse[1] < exact.nmse[0] / 3
    np.testing.assert_allclose(fast.bicm_se, exact.bicm_se, rtol=0.05)
    np.testing.assert_allclose(fast.nmse[0], exact.nmse[0], rtol=0.3)


def test_it_carries_coded_blocks_under_a_peak_limit():
    scheme, grid = oj.Zak(1, 1, "rrc"), oj.Grid(12, 6)
    result = oj.error_rates(scheme, grid, mcs=4, power_limit="peak", snr_db=[-10, 40], draws=16)
    size = oj.TransportBlock(72, "qpsk", 308 / 1024).size
    np.testing.assert_allclose(result.throughput, [0, size / (72 * 1.25**2)])
    assert 5 < result.backoff_db[0, 0] < 10


def test_peaks_and_the_spectrum_are_those_of_the_integrated_pulsones():
    grid, rng = oj.Grid(8, 4), np.random.default_rng(0)
    result = oj.papr(RRC, grid, draws=1500)
    t = np.arange(6 * 32) / 32
    data = rng.choice([1, 1j, -1, -1j], (2, 16, 4000))
    shapes = [[pulsones.signal(RRC, grid, q, x, t) for x in np.eye(16)] for q in range(2)]
    signals = np.einsum("qdt,qdf->qft", shapes, data)
    power = abs(signals) ** 2
    expected = 10 * np.log10(np.quantile(power, 0.999, (1, 2)) / power.mean((1, 2)))
    np.testing.assert_allclose(result.papr_db, expected, atol=0.1)

    density = (abs(np.fft.fft(shapes, 3200)) ** 2).sum((0, 1))
    from_centre = (np.arange(3200) / 100 - 5.5 + 16) % 32 - 16  # the band is 12 subcarriers wide
    own, *beside = (density[band].sum() for band in (abs(from_centre) < 6, from_centre >= 6))
    assert result.aclr_db.item() == pytest.approx(10 * np.log10(own / beside[0]), abs=0.3)

    ax = oj.plot_papr(result, Figure().subplots(), y="psd")
    bands, density_db = ax.lines[0].get_data()
    assert density_db[abs(bands) > 0.5].max() < -30
    assert ax.get_legend().texts[0].get_text() == "Zak-OTFS, rrc, roll-off 0.5"


def test_error_bars_cover_and_the_controls_pay():
    job = {"nu_max": 2000, "cfo_hz": 300, "timing_offset": 5e-6}
    truth = small_run(SINC, draws=20_000, estimator="plain", seed=999, **job)
    runs = [small_run(SINC, draws=10**4, target_stderr=0.05, seed=s, **job) for s in range(60)]
    errors = np.array([(run.sum_se - truth.sum_se) / run.sum_se_stderr for run in runs])
    assert (abs(errors) < 2).mean() > 0.85 and errors.std() > 0.6
    assert all(run.target_met for run in runs)
    plain_draws = truth.draws * (truth.sum_se_stderr.max() / 0.05) ** 2
    assert np.mean([run.draws for run in runs]) < plain_draws / 3


def test_power_control_helps_the_weak_user():
    job = {"power_db": [0, -30], "nu_max": 3000, "snr_db": 40, "draws": 100, "steps": 20}
    result = oj.optimize(SINC, SMALL, objective="max_min", **job)
    assert result.backoff_db[0] > 3 and result.backoff_db[1] == 0
