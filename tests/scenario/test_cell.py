"""Antennas, speeds, offsets, the power limit, and other waveforms."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import integrate, stats
from support import PAIR, SMALL, SMALL_KEYS, random_paths, small_run

import otfsjax as oj

CELLS = np.eye(8).reshape(2, 4, 8)
COMBS = oj.Basis([CELLS[..., 0::2], CELLS[..., 1::2]])  # the cells of PAIR


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("receiver", ["optimal", "one_tap"])
def test_equal_copies_of_a_gain_are_worth_their_number(receiver):
    paths = random_paths(np.random.default_rng(0), 2)
    copies = paths._replace(gain=np.stack([paths.gain] * 3, -1))
    many = oj.spectral_efficiency(oj.OFDMA(2), SMALL, copies, 10, receiver=receiver)
    one = oj.spectral_efficiency(
        oj.OFDMA(2), SMALL, paths, 10 + 10 * np.log10(3), receiver=receiver
    )
    np.testing.assert_allclose(many, one, atol=1e-10)


def test_one_static_path_has_the_capacity_of_maximum_ratio_combining():
    options = {"channel": oj.Profile([0], [0]), "nu_max": 0, "snr_db": 10, "draws": 4000}
    result = oj.simulate(oj.IDDMA(1, 1), oj.Grid(1, 1), antennas=4, **options)
    exact = integrate.quad(lambda x: np.log2(1 + 10 * x) * stats.gamma(4).pdf(x), 0, 60)[0]
    assert abs(result.sum_se - exact) < 3 * result.sum_se_stderr < 0.015
    assert abs(result.signal_power - 10) < 3 * result.signal_power_stderr  # at each antenna


def test_the_matrices_stack_the_antennas():
    paths = oj.draw_paths(2, antennas=2)
    matrices = oj.effective_channel(PAIR, SMALL, paths)
    second = oj.effective_channel(PAIR, SMALL, paths._replace(gain=paths.gain[..., 1]))
    np.testing.assert_allclose(matrices[:, :, 4:], second, atol=1e-6)
    assert oj.plot_channel(matrices, Figure().subplots()).get_yticks().tolist() == [3.5, 11.5]


def test_antennas_follow_their_model():
    profile = oj.Profile([0, 1e-6], [0, 0], specular_row=0)
    gain = oj.draw_paths(1, 20_000, channel=profile, antennas=4, antenna_correlation=0.9).gain[:, 0]
    covariance = 2 * gain[:, 1].T @ gain[:, 1].conj() / len(gain)
    # The first row of the matrix in 3GPP TS 36.104.
    np.testing.assert_allclose(
        covariance[0] / covariance[0, 0], [1, 0.9882, 0.9541, 0.8999], atol=0.01
    )
    np.testing.assert_allclose(covariance.diagonal(), 1, atol=0.03)
    steps = gain[:, 0, 1:] / gain[:, 0, :-1]
    np.testing.assert_allclose(steps, steps[:, :1] * np.ones(3))
    angles = np.degrees(np.arcsin(np.angle(steps[:, 0]) / np.pi))
    assert stats.kstest(angles, stats.uniform(-60, 120).cdf).pvalue > 1e-3


def test_the_cell_leaves_a_seeds_draws_as_they_were():
    usual = oj.draw_paths(2, 2000, nu_max=1)
    cell = oj.draw_paths(2, 2000, nu_max=[100, 700], antennas=3, cfo_hz=50, timing_offset=1e-6)
    np.testing.assert_array_equal(cell.gain[..., 0], usual.gain)
    assert abs(np.corrcoef(cell.gain[:, 0, 0].T) - np.eye(3)).max() < 0.07
    offsets = (
        (cell.doppler - usual.doppler * [[100], [700]]) / 100 + 0.5,
        (cell.delay - usual.delay) / 1e-6,
    )
    for offset in offsets:
        assert np.ptp(offset, axis=-1).max() < 1e-9
        assert stats.kstest(offset[..., 0].ravel(), "uniform").pvalue > 1e-3
    assert abs(np.corrcoef(np.hstack([o[..., 0] for o in offsets]).T) - np.eye(4)).max() < 0.07
    by_speed = oj.draw_paths(2, 2000, speed_kmh=[36, 252], carrier_hz=2.99792458e9)
    np.testing.assert_allclose(by_speed.doppler, usual.doppler * [[100], [700]])


def test_the_slot_limit_costs_the_ratio_of_peak_to_mean():
    scheme = oj.IDDMA(1, 2)
    limited = small_run(scheme, power_limit="slot")
    np.testing.assert_allclose(
        limited.user_se, small_run(scheme, power_db=-10 * np.log10(2)).user_se
    )
    np.testing.assert_array_equal(small_run(power_limit="slot").user_se, small_run().user_se)


@pytest.mark.parametrize("scheme", [PAIR, oj.DelayGuard(2, 0)], ids=str)
def test_controls_still_pay_in_a_real_cell(scheme):
    cell = {"antennas": 2, "cfo_hz": 300, "timing_offset": 2e-6, "nu_max": [100, 900], "draws": 600}
    found, plain = (small_run(scheme, estimator=e, **cell) for e in (None, "plain"))
    assert (found.sum_se_stderr < plain.sum_se_stderr / 1.5).all()
    assert (abs(found.user_se - plain.user_se) < 3.5 * plain.user_se_stderr).all()


@pytest.mark.usefixtures("unrendered")
def test_a_basis_gives_the_whole_result_of_its_scheme_and_is_stored(cli, tmp_path):
    np.savez(tmp_path / "mine.npz", patterns=COMBS.patterns)
    cli("scheme=basis", "scheme.file=mine.npz", *SMALL_KEYS, "estimator=plain", "hydra.run.dir=out")
    stored, expected = oj.load("out"), small_run(estimator="plain")
    for name in ("user_se", "received_power"):
        np.testing.assert_allclose(stored[name], expected[name], atol=1e-10)
    assert oj.Basis(stored.patterns_real + 1j * stored.patterns_imag) == COMBS


def test_a_basis_is_optimised_like_its_scheme():
    options = {"objective": "max_min", "power_db": [0, -15], "steps": 5, "draws": 40}
    own, usual = (oj.optimize(s, SMALL, estimator="plain", **options) for s in (COMBS, PAIR))
    np.testing.assert_allclose(own.training_score, usual.training_score, atol=1e-8)


def test_chosen_candidates_are_ranked_on_the_same_draws(tmp_path):
    other = oj.Basis([CELLS[..., :3], CELLS[..., 3:]])
    options = {"snr_db": [0, 20], "draws": 40, "estimator": "plain"}
    ranking = oj.rank(grid=SMALL, candidates=[COMBS, PAIR, other, "afdm"], **options)
    assert ranking.candidate.values.tolist() == ["basis #1", "itfma(2,1)", "basis #2", "afdm"]
    np.testing.assert_allclose(ranking.score[0], ranking.score[1], atol=1e-10)
    assert ranking.slot_share.values.tolist() == [1, 1, 0.75, 1]
    oj.save(ranking, tmp_path)
    assert oj.Basis(oj.load(tmp_path).patterns_real_2) == other


@pytest.mark.usefixtures("unrendered")
def test_a_sweep_file_gives_each_user_a_speed(cli, tmp_path):
    (tmp_path / "mine.yaml").write_text(
        "points: [{nu_max: [[0, 900], [900, 0]]}, {nu_max: [5, 6]}]"
    )
    assert "4 points" in cli("+sweep=mine", "scheme=itfma", *SMALL_KEYS, "hydra.sweep.dir=out")
    found = oj.load("out").user_se.sel(nu_max="[0.0,900.0]")
    np.testing.assert_allclose(found, small_run(nu_max=[0, 900]).user_se, atol=1e-12)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: oj.Basis([CELLS[..., :2], 2 * CELLS[..., 2:]]), "user 1's .* misses an energy"),
        (lambda: oj.Basis([CELLS[..., [0, 0]]]), "symbols 0 and 1 overlap"),
        (lambda: oj.Basis([CELLS * np.nan]), "not orthonormal"),
        (lambda: oj.Basis(CELLS), r"it holds \(4, 8\).*\(N, M, d\)"),
        (lambda: oj.simulate(COMBS, oj.Grid(2, 4)), "set N=2 M=4"),
        (lambda: oj.simulate(oj.AFDM(8), oj.Grid(512, 128)), "needs about"),
        (lambda: oj.plot_allocation(COMBS, SMALL), "no map of cells"),
        (lambda: oj.rank(candidates=[PAIR, oj.OFDMA(6)]), "each must have Q=2"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(ValueError, match=words):
        call()
