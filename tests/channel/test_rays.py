"""Rays: their statistics against Jakes' model, and their shared work against separate paths."""

import jax
import numpy as np
import pytest
from scipy.special import j0
from support import PAIR, SMALL, assert_same, complex_array, small_errors, small_run

import otfsjax as oj
from otfsjax._channel.taps import Rays
from otfsjax._uplink.rays import RAY_ERROR, count_ray_nodes
from otfsjax._uplink.registry import waveform_of
from otfsjax._uplink.uplink import Uplink

RAYS = 20
TWO_TAPS = oj.Profile([0, 1e-6], [0, -3])


def taps_over_time(rays, seconds, draws):
    """The two taps of one user at 100 Hz: (draws, taps, times)."""
    paths = oj.draw_paths(1, draws, channel=TWO_TAPS, nu_max=100, channel_rays=rays)
    turned = paths.gain[..., None] * np.exp(2j * np.pi * paths.doppler[..., None] * seconds)
    return turned.reshape(draws, 2, rays, -1).sum(2)


def test_a_taps_autocorrelation_is_j0_and_taps_are_independent():
    lags = np.linspace(0, 0.02, 21)
    taps = taps_over_time(RAYS, lags, 4000)
    found = (taps * taps[..., :1].conj()).mean(0) / TWO_TAPS.powers[:, None]
    assert abs(found - j0(2 * np.pi * 100 * lags)).max() < 4 / np.sqrt(4000)
    assert abs((taps[:, 0] * taps[:, 1].conj()).mean(0)).max() < 2 / np.sqrt(4000)


def test_twenty_rays_fade_as_rayleigh_where_one_only_rotates():
    lags = np.linspace(0, 0.01, 11)
    one, many = (abs(taps_over_time(rays, lags, 4000)[:, 0]) ** 2 for rays in (1, RAYS))
    np.testing.assert_allclose(one, one[:, :1].repeat(11, 1))
    # The power of a Gaussian process has the correlation J0^2. So many rays leave 1 / 20 more.
    correlation = np.corrcoef(many.T)[0]
    expected = (1 - 1 / RAYS) * j0(2 * np.pi * 100 * lags) ** 2 + 1 / RAYS
    np.testing.assert_allclose(correlation, expected, atol=0.06)


def test_one_ray_is_the_default_and_a_line_of_sight_stays_one_path():
    assert_same(oj.draw_paths(2, 3, channel_rays=1), oj.draw_paths(2, 3))
    profile = oj.Profile([0, 1e-6, 2e-6], [0, 0, 0], specular_row=1)
    paths = oj.draw_paths(2, 500, channel=profile, nu_max=100, channel_rays=4, antennas=2)
    assert paths.delay[0, 0].tolist() == [0] * 4 + [1e-6] + [2e-6] * 4
    np.testing.assert_allclose(abs(paths.gain[:, :, 4]) ** 2, 1 / 3)
    np.testing.assert_allclose(paths.doppler[:, :, 4], 70)
    np.testing.assert_allclose((abs(paths.gain) ** 2).sum(2).mean(), 1, atol=0.03)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    ("scheme", "pulse", "antennas", "within"),
    [
        (oj.OFDMA(2, cp=1e-6), "rect", 1, RAY_ERROR / 3),
        (oj.IDDMA(2, 1), "rect_sampled", 4, RAY_ERROR / 3),  # more antennas than nodes
        (oj.AFDM(2), "ideal", 2, 1e-12),
        (oj.Zak(2, 2), "rect", 2, 1e-12),
        (oj.Zak(2, 1, "gaussian_sinc"), "rect", 1, RAY_ERROR / 3),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_shared_rays_arrive_as_separate_paths_do(scheme, pulse, antennas, within):
    uplink, rng = Uplink(scheme, oj.Grid(8, 4), pulse), np.random.default_rng(0)
    channel = {"channel": oj.Profile([0, 9e-6], [0, 0]), "nu_max": 2300, "antennas": antennas}
    paths, waveform = oj.draw_paths(scheme.Q, channel_rays=RAYS, **channel), waveform_of(uplink)
    rays = Rays.group(paths, RAYS, count_ray_nodes(uplink, 2300))
    symbols = complex_array(rng.normal(size=(*waveform.present.shape, 2)))

    @jax.jit
    def outputs(waveform, paths):
        return waveform.propagate(paths, symbols), waveform.matrices(paths)(0, 0)

    assert rays.nodes <= RAYS / 4
    for found, expected in zip(outputs(waveform, rays), outputs(waveform, paths), strict=True):
        assert np.linalg.norm(found - expected) < within * np.linalg.norm(expected)


def test_a_roll_off_as_narrow_as_the_doppler_shift_takes_each_ray_alone():
    nodes = [
        count_ray_nodes(Uplink(oj.Zak(3, 2, "rrc", r), oj.Grid(), "rect"), 600) for r in (0.01, 0.1)
    ]
    assert nodes == [None, 2]


@pytest.mark.parametrize(
    ("scheme", "pulse", "within"),
    [
        (PAIR, "rect", 2e-3),
        (oj.DopplerGuard(2, 0), "rect", 2e-3),
        (oj.DopplerGuard(2, 0), "ideal", 1e-9),
    ],
    ids=["slots", "dense", "subcarriers"],
)
def test_the_se_is_that_of_the_drawn_paths(scheme, pulse, within):
    channel = {"channel": TWO_TAPS, "nu_max": 2000, "channel_rays": 6, "antennas": 2}
    found = small_run(scheme, estimator="plain", pulse=pulse, **channel)
    expected = small_run(scheme, paths=oj.draw_paths(2, 40, **channel), pulse=pulse)
    np.testing.assert_allclose(found.user_se, expected.user_se, atol=within)
    assert found.channel_rays == 6


def test_the_errors_are_those_of_the_drawn_paths():
    channel = {"channel": TWO_TAPS, "nu_max": 2000, "channel_rays": 6}
    found, expected = small_errors(**channel), small_errors(paths=oj.draw_paths(2, 40, **channel))
    np.testing.assert_allclose(found.bit_errors, expected.bit_errors, atol=1)
    assert found.bit_errors[0] > 50


def test_the_other_tasks_take_rays():
    channel = {"channel": TWO_TAPS, "nu_max": 2000, "channel_rays": 6, "antennas": 2}
    plain = small_run(estimator="plain", **channel)
    common = {"draws": 40, "estimator": "plain", **channel}
    ranking = oj.rank(2, SMALL, candidates=[PAIR], snr_db=[0, 20], **common)
    np.testing.assert_allclose(ranking.score[0], plain.sum_se)
    optimum = oj.optimize(PAIR, SMALL, snr_db=20, steps=1, draws_per_step=4, **common)
    np.testing.assert_allclose(optimum.score_before, plain.sum_se[1])


def test_the_multilevel_estimate_takes_rays():
    options = {"channel": TWO_TAPS, "nu_max": 2000, "channel_rays": 6, "snr_db": 20, "draws": 300}
    found, plain = (
        oj.simulate(oj.DelayGuard(2, 0), oj.Grid(4, 32), estimator=name, **options)
        for name in ("multilevel", "plain")
    )
    assert found.estimator_used == "multilevel"
    assert abs(found.sum_se - plain.sum_se) < 3 * np.hypot(found.sum_se_stderr, plain.sum_se_stderr)


def test_a_task_without_a_channel_refuses_them(cli):
    assert "channel.rays=20: task=papr does not use" in cli(
        "task=papr", "channel.rays=20", status=2
    )


@pytest.mark.quick
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channel_rays": 0}, "channel.rays=0: give a whole number of at least 1"),
        ({"channel_rays": 10**6}, "channel.rays=1000000: .*at most 1111"),
        ({"channel_rays": 2, "channel": "awgn"}, "channel.rays=2: channel=awgn neither fades"),
        ({"channel_rays": 2, "paths": oj.Paths(*np.zeros((3, 40, 2, 1)))}, "nothing is drawn"),
    ],
)
def test_rays_that_cannot_be_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        small_run(**options)
