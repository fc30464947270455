"""The warning of a DD pilot's guard that the channel crosses."""

import numpy as np
import pulsones
import pytest
from support import complex_array, exact_estimator
from waveform import own_matrix

import otfsjax as oj
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._tasks.rank.job import RankJob

GRID = oj.Grid(24, 2)
BIN = 1 / (GRID.M * GRID.delta_f)
OWN_BANDS = np.tile(np.arange(24) // 12, (2, 1))


def job(scheme, grid=GRID, **options):
    return ErrorsJob.of(scheme, grid, csi="pilot", **options)


def still(Q, bins, gains=(1, 1)):
    """One draw, in which all users have paths at these delay bins of the whole band."""
    ones = np.ones((1, Q, len(bins)))
    return oj.Paths(ones * gains, ones * bins * BIN, 0 * ones)


@pytest.mark.quick
def test_the_guard_is_named_and_left_as_it_is():
    """TDLC300 ends at 2595 ns, and the band is 8.64 MHz."""
    cell = {"grid": oj.Grid(288, 14, 30e3), "channel": "tdlc300", "antennas": 2}
    with pytest.warns(UserWarning, match=r"pilot.guard=1: .*22.4 delay bins.*Use pilot.guard=23"):
        assert job(oj.CPOTFS(1), **cell).pilots.pilot_guard == 1
    job(oj.CPOTFS(1), pilot_guard=23, **cell)


@pytest.mark.parametrize(
    ("scheme", "needed"),
    [
        (oj.OTFS(), 4),
        (oj.IDDMA(2, 1), 2),
        (oj.ITFMA(2, 1), 4),
        (oj.CPOTFS(2), 2),
        (oj.Zak(2, 1), 2),
        (oj.DelayGuard(2, 0), 4),
        (oj.DopplerGuard(2, 0), 4),
        (oj.Custom(OWN_BANDS, "dd"), 4),
        (oj.Custom(np.tile(np.arange(24) % 2, (2, 1)), "dd"), 2),
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_the_guard_is_the_least_that_keeps_data_off_the_pilots_echoes(scheme, needed):
    """By the channel's matrix, with paths on whole bins."""
    paths = still(scheme.Q, [0, 4])
    uplink = scheme, GRID, oj.Paths(*(field[0] for field in paths))
    is_zak = scheme.name == "zak"
    (H,) = pulsones.matrix(*uplink, 0, 0) if is_zak else own_matrix(*uplink, 0, "ideal")
    reaches = abs(H) > 0.3 * abs(H).max()

    def is_clear(frame):
        in_order = reaches[:, frame.order[0]]
        of_pilot, of_data = in_order[:, frame.pilots[0] != 0], in_order[:, frame.is_data[0]]
        return not (of_pilot.any(1) & of_data.any(1)).any()

    assert is_clear(job(scheme, paths=paths, pilot_guard=needed).widest_frame)
    with pytest.warns(UserWarning, match=f"Use pilot.guard={needed}."):
        assert not is_clear(job(scheme, paths=paths, pilot_guard=needed - 1).widest_frame)


def estimators_nmse(**options):
    """At 15 and 35 dB, on frames that pass two still paths as integrated waveforms."""
    scheme, rng = oj.CPOTFS(1), np.random.default_rng(0)
    channel = oj.Profile([0, 2.9 * BIN], [0, -3])
    cell = {"channel": channel, "nu_max": 0, "snr_db": [15, 35]}
    pilots = {"csi": "pilot", "pilot_energy": 0.1}
    frame, shared, modes = exact_estimator(scheme, GRID, **pilots, **cell, **options)
    single = (oj.Paths(*np.reshape([1, delay, 0], (3, 1, 1))) for delay in channel.delays)
    by_path = [own_matrix(scheme, GRID, path, 0, "rect", frame.order[0])[0] for path in single]
    gain, noise = (complex_array(rng.normal(size=(200, n, 2))) / 2**0.5 for n in (2, 48))
    H = np.tensordot(gain * channel.powers**0.5, by_path, 1)
    x = frame.pilots + frame.amplitude * 1j ** (rng.integers(4, size=(200, 48)) + 0.5)
    y = shared.rho[:, None, None] ** 0.5 * np.einsum("nij,nj->ni", H, x) + noise
    (filters,), _, _ = shared.filters
    estimates = np.tensordot(y @ filters.mT, modes, 1)
    return (abs(estimates - H) ** 2).sum((1, 2, 3)) / (abs(H) ** 2).sum()


def test_the_named_guard_removes_the_floor():
    with pytest.warns(UserWarning, match="Use pilot.guard=3."):
        short = estimators_nmse()
    covered = estimators_nmse(pilot_guard=3)
    assert short[1] > short[0] / 3 and covered[1] < covered[0] / 30


@pytest.mark.quick
def test_a_timing_offset_widens_the_channel():
    job(oj.OTFS(), channel="rayleigh", pilot_guard=0)
    with pytest.warns(UserWarning, match="Use pilot.guard=3."):
        job(oj.OTFS(), channel="rayleigh", timing_offset=2.5 * BIN)


@pytest.mark.quick
@pytest.mark.parametrize("scheme", [oj.OTFS(), oj.AFDM(1, 1)], ids=str)
def test_a_faint_far_path_counts_only_above_the_noise(scheme):
    paths = still(1, [0, 1, 6], gains=[1, 1, 0.01])
    job(scheme, paths=paths, snr_db=30)
    with pytest.warns(UserWarning, match="pilot.guard=6"):
        job(scheme, paths=paths, snr_db=[30, 50])


@pytest.mark.quick
def test_a_ranking_warns_of_each_guard_and_changes_none():
    candidates = [oj.IDDMA(3, 2), oj.ITFMA(3, 2), oj.DelayGuard(6)]
    with pytest.warns(UserWarning) as warned:
        ranking = RankJob.of(6, oj.Grid(), metric="throughput", csi="pilot", candidates=candidates)
    of_itfma, of_guards = (str(warning.message) for warning in warned)
    assert "itfma(3,2)" in of_itfma and "Use pilot.guard=3." in of_itfma
    assert "No guard that fits is enough: it takes 3 bins" in of_guards and "has 6" in of_guards
    assert [each.pilots.pilot_guard for each in ranking.entered.candidates] == [1, 1, 1]
