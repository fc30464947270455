"""What a user is told before and during a long set-up."""

import pytest
from support import PAIR, SMALL

import otfsjax as oj
from otfsjax._link.plans import plan_for
from otfsjax._peaks import backoff
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._tasks.errors.planning import warnings_for

PAPERS = oj.Grid(64, 32)
PILOTS = {"csi": "pilot", "pilot_guard": 5}


def warned(scheme, grid, **options):
    return list(warnings_for([ErrorsJob.of(scheme, grid, memory_gb=1000, **options)]))


@pytest.mark.parametrize(
    "ask",
    [
        lambda **job: oj.error_rates(oj.Zak(1, 1), PAPERS, **job),
        lambda **job: oj.error_rates(oj.Zak(1, 1), PAPERS, mcs="best", power_limit="peak", **job),
    ],
)
def test_the_warning_comes_before_anything_is_compiled(ask, compilations):
    message = r"solver=exact is slow before its first frame.* 2048 .* GB.*use solver=fast"
    with pytest.raises(UserWarning, match=message):
        ask(channel="eva", nu_max=100, snr_db=[0, 10, 20], draws=2, **PILOTS)
    assert not compilations


def test_a_ranking_warns_before_its_first_candidate(compilations):
    job = {"metric": "throughput", "candidates": ["zak"], "snr_db": [0, 10, 20], "draws": 2}
    with pytest.raises(UserWarning, match="scheme=zak .*use solver=fast"):
        oj.rank(1, PAPERS, channel="eva", nu_max=100, **job, **PILOTS)
    assert not compilations


@pytest.mark.quick
@pytest.mark.parametrize(
    ("scheme", "grid", "options", "remedy"),
    [
        (oj.OTFS(), PAPERS, {}, "solver=fast"),
        (oj.Zak(1, 1), PAPERS, {"detector": "ep", "draws": 2}, "detector=oamp with solver=fast"),
        (oj.DopplerGuard(2, 0), oj.Grid(128, 32), {"draws": 2}, "solver=fast"),
        (oj.Zak(4, 2), oj.Grid(128, 32), PILOTS | {"snr_db": 10, "draws": 2}, "solver=fast"),
        (oj.OTFS(), PAPERS, PILOTS, "solver=fast"),
    ],
    ids=["bands", "ep", "dense_band", "users", "pilots"],
)
def test_other_heavy_jobs_are_warned_of(scheme, grid, options, remedy):
    (warning,) = warned(scheme, grid, **options)
    assert warning.endswith(f"use {remedy}.")


@pytest.mark.quick
def test_ordinary_jobs_are_not():
    assert not warned(oj.IDDMA(3, 2), oj.Grid(), csi="pilot", mcs="best", detector="ep")
    assert not warned(oj.OTFS(), oj.Grid(32, 16), snr_db="0:10:20", draws=32, **PILOTS)
    assert not warned(oj.OFDM(), PAPERS, detector="one_tap")
    assert not warned(oj.OTFS(), PAPERS, solver="fast", **PILOTS)


@pytest.mark.parametrize(
    ("scheme", "options", "is_warned"),
    [
        (oj.OTFS(), PILOTS, True),
        (oj.OTFS(), PILOTS | {"mcs": "best"}, True),
        (oj.OFDMA(2), {}, True),
        (oj.OFDMA(2), {"snr_db": 20, "power_db": [0, 20]}, True),
        (oj.OFDMA(2), {"snr_db": 30}, False),
        (oj.OFDMA(2), {"solver": "exact"}, False),
        (oj.OTFS(), {}, False),
        (oj.IDDMA(2, 1), {}, False),  # on bands
    ],
)
def test_a_floor_of_the_fast_solvers_own_is_warned_of(scheme, options, is_warned):
    found = warned(scheme, oj.Grid(32, 4), **{"solver": "fast", "snr_db": [0, 40]} | options)
    assert len(found) == is_warned
    assert all("reaches 40 dB" in warning and "solver=exact" in warning for warning in found)


def test_back_offs_show_their_progress_until_they_are_cached(monkeypatch, capsys):
    monkeypatch.setattr(backoff, "SAMPLES", 2**12)
    for progress, is_cached, is_shown in [(False, 0, 0), (True, 1, 0), (True, 0, 1)]:
        if not is_cached:
            backoff._known_peaks.cache_clear()
        ErrorsJob.of(PAIR, SMALL, power_limit="peak", eb_n0_db=0, progress=progress)
        assert ("Set-up: back-offs" in capsys.readouterr().err) == is_shown
    backoff._known_peaks.cache_clear()


@pytest.mark.quick
@pytest.mark.parametrize(("scheme", "is_brief"), [(PAIR, True), (oj.Zak(2, 1, "rrc"), False)])
def test_a_set_up_with_filters_is_compiled_to_run_fast(scheme, is_brief):
    with plan_for(ErrorsJob.of(scheme, SMALL, solver="fast")).working() as set_up:
        assert set_up.brief == is_brief
