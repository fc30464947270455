"""Where pilots stand, and those that cannot."""

import numpy as np
import pytest
from waveform import own_matrix

import otfsjax as oj
from otfsjax._tasks.errors.job import ErrorsJob

GRID = oj.Grid(8, 4)


def laid_out(scheme, grid=None, **options):
    """User 0's energies of data and of pilots, in the order of its symbols."""
    frame = ErrorsJob.of(scheme, grid or oj.Grid(), csi="pilot", **options).widest_frame
    back = frame.order[0].argsort()
    return frame.amplitude[0, back] ** 2, abs(frame.pilots[0, back]) ** 2


@pytest.mark.quick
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
@pytest.mark.filterwarnings("ignore:pilot.guard=1. .*this channel")
def test_a_dd_pilot_stands_in_the_centre(scheme, shape, order):
    data, pilots = (e.reshape(shape, order=order) for e in laid_out(scheme, pilot_energy=0.4))
    assert np.argwhere(pilots).tolist() == [[shape[0] // 2, shape[1] // 2]]
    assert ((data == 0) == (abs(np.arange(shape[1]) - shape[1] // 2) <= 1)).all()
    np.testing.assert_allclose([data.sum(), pilots.sum()], [0.6 * 648, 0.4 * 648])


@pytest.mark.quick
def test_tf_pilots_fill_evenly_spread_slots_and_count_in_the_slot_limit():
    data, pilots = (e.reshape(6, 18).sum(0) for e in laid_out(oj.OFDMA(6)))
    assert np.flatnonzero(pilots).tolist() == np.flatnonzero(data == 0).tolist() == [3, 9, 15]
    assert pilots.sum() == pytest.approx(648 / 4)
    assert sum(laid_out(oj.OFDMA(6), power_limit="slot")).reshape(6, 18).sum(
        0
    ).max() == pytest.approx(36)


@pytest.mark.quick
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
def test_the_guard_that_afdm_asks_for_is_the_least_that_clears_the_pilot(slope):
    """By the matrices of paths on whole bins: the corners of the channel's spread."""
    scheme, grid = oj.AFDM(1, slope), oj.Grid(12, 6)
    delay, doppler = np.array([[0, 0, 2, 2]]) / 12 / 15e3, np.array([[1, -1, 1, -1]]) * 15e3 / 6
    paths = oj.Paths(np.array([[1, 2, 4, 8]]), delay, doppler)
    reaches = abs(own_matrix(scheme, grid, paths, 0, "rect_sampled")[0]) > 1e-6
    needed = abs(np.flatnonzero(reaches[reaches[:, 36]].any(0)) - 36).max()
    options = {"csi": "pilot", "paths": oj.Paths(*(field[None] for field in paths))}
    ErrorsJob.of(scheme, grid, pilot_guard=needed, **options)
    with pytest.warns(UserWarning, match=f"pilot.guard={needed} covers"):
        ErrorsJob.of(scheme, grid, pilot_guard=needed - 1, **options)
