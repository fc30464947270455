"""Pilots, the receiver's prior, and the channel estimate."""

import jax
import numpy as np
import pytest
from scipy.special import j0
from support import prepared_errors

import otfsjax as oj
from otfsjax._receiver.prior import prior_paths
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._uplink.response import System

GRID = oj.Grid(8, 4)


def laid_out(scheme, grid=None, **options):
    """User 0's energies of data and of pilots, in the order of its symbols."""
    frame = ErrorsJob.of(scheme, grid or oj.Grid(), csi="pilot", **options).widest_frame
    back = frame.order[0].argsort()
    return frame.amplitude[0, back] ** 2, abs(frame.pilots[0, back]) ** 2


@pytest.mark.parametrize(
    ("scheme", "shape", "order"),
    [
        (oj.IDDMA(3, 2), (9, 12), "F"),
        (oj.ITFMA(3, 2), (9, 12), "F"),
        (oj.DelayGuard(6, 1), (18, 5), "C"),
        (oj.DopplerGuard(6, 0), (3, 36), "F"),
        (oj.AFDM(6), (1, 108), "F"),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:pilot.guard=1. for AFDM")
def test_a_dd_pilot_stands_in_the_centre(scheme, shape, order):
    data, pilots = (e.reshape(shape, order=order) for e in laid_out(scheme, pilot_energy=0.4))
    assert np.argwhere(pilots).tolist() == [[shape[0] // 2, shape[1] // 2]]
    assert ((data == 0) == (abs(np.arange(shape[1]) - shape[1] // 2) <= 1)).all()
    np.testing.assert_allclose([data.sum(), pilots.sum()], [0.6 * 648, 0.4 * 648])


def test_tf_pilots_fill_evenly_spread_slots_and_count_in_the_slot_limit():
    data, pilots = (e.reshape(6, 18).sum(0) for e in laid_out(oj.OFDMA(6)))
    assert np.flatnonzero(pilots).tolist() == np.flatnonzero(data == 0).tolist() == [3, 9, 15]
    assert pilots.sum() == pytest.approx(648 / 4)
    assert sum(laid_out(oj.OFDMA(6), power_limit="slot")).reshape(6, 18).sum(
        0
    ).max() == pytest.approx(36)


def prior(**options):
    scenario = ErrorsJob.of(oj.IDDMA(2, 1), oj.Grid(), **options).scenario
    return prior_paths(System(scenario.scheme, scenario.grid, "rect"), scenario.channel)


def test_the_prior_has_the_channels_correlations():
    flat, times, tones = oj.Profile([0], [0]), np.linspace(0, 1.2e-3, 9), np.linspace(0, 540e3, 9)
    gain, _, doppler = prior(channel=flat, nu_max=1200)
    chebyshev = 1200 * np.cos(np.pi * (np.arange(gain.shape[1]) + 0.5) / gain.shape[1])
    np.testing.assert_allclose(np.sort(doppler[0]), np.sort(chebyshev), atol=1e-9)
    np.testing.assert_allclose(abs(gain) ** 2, 1 / len(chebyshev))

    gain, delay, doppler = prior(channel=flat, nu_max=[100, 900], cfo_hz=400, timing_offset=2e-6)
    for power, late, shifts, nu_max in zip(abs(gain) ** 2, delay, doppler, (100, 900), strict=True):
        over_time = j0(2 * np.pi * nu_max * times) * np.sinc(800 * times)
        over_band = np.sinc(2e-6 * tones) * np.exp(2j * np.pi * 1e-6 * tones)
        waves = np.exp(2j * np.pi * (times[:, None, None] * shifts + tones[:, None] * late))
        np.testing.assert_allclose(waves @ power, np.outer(over_time, over_band), atol=1e-6)


CELL = {"antennas": 2, "antenna_correlation": 0.9, "cfo_hz": 300, "timing_offset": 1e-6}
SIGHT = {"channel": "tdl_d", "delay_spread": 3e-7}


@pytest.mark.parametrize(
    ("scheme", "options"),
    [
        (oj.ITFMA(2, 1), {"nu_max": [300, 2000], "power_db": [0, 6], **CELL}),
        (oj.OFDMA(2), {"nu_max": 1500, "pilot_slots": 2, "detector": "one_tap", **SIGHT}),
        (oj.AFDM(2), {"paths": oj.draw_paths(2, 2500, nu_max=1500), "pilot_guard": 3}),
    ],
    ids=["cell", "tf", "own draws"],
)
@pytest.mark.filterwarnings("ignore:pilot.guard=3. for AFDM")
def test_the_measured_nmse_is_the_predicted_one(scheme, options):
    options = {"csi": "pilot", "snr_db": [0, 25], "draws": 2500, **options}
    estimator = prepared_errors(scheme, GRID, **options).constants.estimator
    predicted = np.sum(np.array(estimator.error), 0) / np.array(estimator.power).sum()
    result = oj.error_rates(scheme, GRID, **options)
    assert (abs(result.nmse - predicted) < 3.5 * result.nmse_stderr).all()
    assert (result.nmse_stderr < 0.03 * predicted).all() and predicted[1] < predicted[0] < 0.6


def test_the_noise_that_the_detector_assumes_is_what_it_meets():
    """Rebuilt from matrices of real draws, which share nothing with the prior's few paths."""
    scheme, rho, rng = oj.ITFMA(2, 1), 100.0, np.random.default_rng(0)
    errors = prepared_errors(scheme, GRID, csi="pilot", nu_max=1500, snr_db=20, pilot_guard=0)
    frame, (modes, filters, noise, *_) = errors.frame, jax.device_get(errors.constants.estimator)
    paths = oj.draw_paths(2, 4000, GRID, nu_max=1500)
    H = np.array(jax.vmap(lambda one: oj.effective_channel(scheme, GRID, one)[0])(paths))
    H = np.stack([H[:, r, frame.order[0]][..., frame.order[r]] for r in (0, 1)], 1)
    x = frame.pilots + frame.amplitude * 1j ** (rng.integers(4, size=(4000, 2, 16)) + 0.5)
    y = (
        rho**0.5 * np.einsum("nrij,nrj->ni", H, x)
        + rng.normal(size=(4000, 16, 2)) @ [1, 1j] / 2**0.5
    )
    estimates = np.tensordot(y @ filters[0, 0].T, modes[0], 1)
    left = y - rho**0.5 * np.einsum("nij,nj->ni", estimates, x[:, 0])
    predicted, measured = noise[0, 0].diagonal().real, (abs(left) ** 2).mean(0)
    data = frame.data[0]  # the estimate has fitted the noise in the pilot's own bins
    assert predicted[data].mean() > 3
    np.testing.assert_allclose(measured[data], predicted[data], rtol=0.25)


@pytest.mark.parametrize(
    ("scheme", "options", "message"),
    [
        (oj.DelayGuard(2, 0), {"pilot_guard": 2}, "pilot.guard=2: it leaves no data.*at most 1"),
        (oj.DelayGuard(8, 0), {"pilot_guard": 0}, "pilot.guard=0: .*Use csi=perfect"),
        (oj.DelayGuard(2, taper=[0, 1, 1, 1]), {}, "pilot.guard=1: the taper has no power"),
        (oj.OFDMA(2), {"pilot_slots": 4}, "pilot.slots=4: it leaves no data.*at most 3"),
        (oj.OFDMA(2), {"pilot_slots": 0}, "pilot.slots=0: give a whole number"),
        (oj.OFDMA(2), {"pilot_guard": 2}, "pilot.guard=2: scheme=ofdma has whole slots"),
        (oj.AFDM(2), {"pilot_slots": 2}, "pilot.slots=2: scheme=afdm has one DD pilot"),
        (oj.AFDM(2), {"pilot_energy": 1}, "pilot.energy=1: .*between 0 and 1"),
        (
            oj.AFDM(2),
            {"pilot_energy": 0.5, "csi": "perfect"},
            "pilot.energy=0.5: it needs csi=pilot",
        ),
        (oj.Basis([np.eye(32).reshape(4, 8, 32)]), {}, "csi=pilot: scheme=basis has no layout"),
        (oj.Custom(np.eye(4, 8), "dd"), {}, "csi=pilot: .*form no array"),
    ],
)
def test_impossible_pilots_are_refused(scheme, options, message):
    with pytest.raises(ValueError, match=message):
        oj.error_rates(scheme, GRID, **{"csi": "pilot", **options})


def test_afdm_warns_of_a_guard_that_the_channel_crosses():
    options = {"csi": "pilot", "nu_max": 600, "snr_db": 30, "draws": 300}
    with pytest.warns(UserWarning, match="pilot.guard=1: .*counts chirps.*pilot.guard=5 covers"):
        short = oj.error_rates(oj.AFDM(2), oj.Grid(12, 6), **options)
    covered = oj.error_rates(oj.AFDM(2), oj.Grid(12, 6), pilot_guard=5, **options)
    assert abs(short.ber - 0.029) < 3 * short.ber_stderr
    assert abs(covered.ber - 0.007) < 3 * covered.ber_stderr


@pytest.mark.parametrize("slope", [1, 3, -3])
def test_the_guard_that_afdm_asks_for_is_the_least_that_clears_the_pilot(slope, x64):
    """By the matrices of paths on whole bins: the corners of the channel's spread."""
    scheme, grid = oj.AFDM(1, slope), oj.Grid(12, 6)
    delay, doppler = np.array([[0, 0, 2, 2]]) / 12 / 15e3, np.array([[1, -1, 1, -1]]) * 15e3 / 6
    paths = oj.Paths(np.array([[1, 2, 4, 8]]), delay, doppler)
    reaches = abs(oj.effective_channel(scheme, grid, paths, "rect_sampled")[0, 0]) > 1e-6
    needed = abs(np.flatnonzero(reaches[reaches[:, 36]].any(0)) - 36).max()
    options = {"csi": "pilot", "paths": oj.Paths(*(field[None] for field in paths))}
    ErrorsJob.of(scheme, grid, pilot_guard=needed, **options)
    with pytest.warns(UserWarning, match=f"pilot.guard={needed} covers"):
        ErrorsJob.of(scheme, grid, pilot_guard=needed - 1, **options)
