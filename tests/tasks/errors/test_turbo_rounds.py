"""Turbo rounds in error rates."""

from functools import cache

import jax
import numpy as np
import pytest
from scipy.special import expit
from support import CODED_GRID, coded_errors

import otfsjax as oj
from otfsjax._engine.runner import Batch
from otfsjax._tasks.errors import rounds
from otfsjax._tasks.errors.coded import kernels
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._tasks.errors.planning import warnings_for
from otfsjax._transmitter.qam import Qam

pytestmark = pytest.mark.usefixtures("few_trials")

ON_TOP = {"csi": "pilot", "pilot_layout": "superimposed"}
PAIR = oj.ITFMA(2, 1)


@cache
def coded(turbo_rounds):
    options = {"nu_max": 300, "snr_db": [10, 20], "draws": 64, "mcs": 11, **ON_TOP}
    return oj.error_rates(PAIR, CODED_GRID, turbo_rounds=turbo_rounds, **options)


@pytest.fixture
def calls(monkeypatch):
    """Each kernel that has run on some draws: its function, its inputs and its outputs."""
    seen, original = [], Batch.map

    def spy(self, function, static, draws, shared, **options):
        found = original(self, function, static, draws, shared, **options)
        if self._wanted.any():
            seen.append((function, self, draws, shared, found))
        return found

    monkeypatch.setattr(Batch, "map", spy)
    return seen


def test_more_rounds_never_lose_a_block_and_a_right_one_takes_no_more():
    none, one, three = map(coded, (0, 1, 3))
    assert (three.user_bler <= one.user_bler).all() and (one.user_bler <= none.user_bler).all()
    assert three.throughput[1] > 1.3 * none.throughput[1] and (three.nmse < none.nmse).all()
    assert not none.mean_rounds.any()
    np.testing.assert_allclose(one.mean_rounds, none.bler)
    assert (one.mean_rounds + one.bler <= three.mean_rounds).all()
    assert (three.mean_rounds <= one.mean_rounds + 2 * one.bler).all()


def wrong_and_expected(sent, soft):
    """The wrong bits of each block, and how many its LLRs let one expect."""
    llrs = np.array(Qam(4)._demap(soft.estimate.ravel(), soft.variance.ravel()))
    llrs = llrs.reshape(4, *soft.estimate.shape)
    bits = np.stack([sent.labels[:, :, None] >> bit & 1 for bit in (3, 2, 1, 0)])
    return np.stack([(llrs < 0) != bits, expit(-abs(llrs))]).sum((1, -1))


def test_the_llrs_of_every_round_are_calibrated(calls):
    """Over all blocks as they then stand: those that go on are the unlucky ones."""
    coded.__wrapped__(3)
    batches = {}
    for function, batch, frame, _, _ in calls:
        if function is kernels.decode:
            sent, soft, memory = jax.device_get(frame)
            turns = batches.setdefault(batch.indices[0], [0])
            is_new = memory.is_open & batch._wanted[:, None, None]
            turns.append(np.where(is_new, wrong_and_expected(sent, soft), turns[-1]))
    for turn in range(1, 5):
        standing = [turns[min(turn, len(turns) - 1)] for turns in batches.values()]
        wrong, expected = np.concatenate(standing, 1).sum((1, 2))
        assert wrong.min() > 1000
        np.testing.assert_allclose(wrong / expected, 1, atol=0.25)


def test_a_round_sees_neither_the_true_channel_nor_the_true_bits(calls):
    """Its kernel is given no bits, and the draw only to score the estimate."""
    coded.__wrapped__(1)
    _, batch, (drawn, *rest), shared, found = next(c for c in calls if c[0] is kernels.detect_again)
    assert not any(isinstance(part, kernels.Sent) for part in rest)
    other = drawn._replace(
        paths=drawn.paths._replace(gain=-np.array(drawn.paths.gain)), number=drawn.number + 1
    )
    again = batch.map(kernels.detect_again, (), (other, *rest), shared._replace(seed=np.int64(7)))
    assert np.any(again.diagnosis.squared_error != found.diagnosis.squared_error)
    jax.tree.map(np.testing.assert_array_equal, again[::2], found[::2])


def test_no_rounds_change_no_number():
    plain, with_none = (coded_errors(mcs=8, **options) for options in ({}, {"turbo_rounds": 0}))
    assert plain.identical(with_none) and not plain.mean_rounds.any()


def test_the_neighbours_floor_goes_with_a_known_channel_and_no_code():
    options = {"nu_max": 600, "snr_db": [0, 30], "draws": 100}
    none, three = (
        oj.error_rates(oj.DopplerGuard(2, 0), CODED_GRID, turbo_rounds=count, **options)
        for count in (0, 3)
    )
    assert three.ber[0] < none.ber[0] and three.ber[1] < none.ber[1] / 5
    assert (three.mean_rounds == 3).all()


def test_without_a_code_a_round_improves_the_estimate_even_where_most_symbols_are_unsure(
    monkeypatch,
):
    """Soft symbols agree with the noise, which once tripled the error at 0 dB."""
    count_errors = rounds.count_errors

    def with_expected_errors(bicm, user, labels, soft, llrs):
        expected = jax.nn.sigmoid(-abs(llrs)).mean(0).sum(where=bicm.is_data[user])
        return count_errors(bicm, user, labels, soft, llrs)._replace(symbol_errors=expected)

    monkeypatch.setattr(rounds, "count_errors", with_expected_errors)
    options = {"nu_max": 600, "snr_db": [0, 6, 12], "draws": 100, "csi": "pilot", "solver": "fast"}
    none, two = (
        oj.error_rates(oj.OTFS(), oj.Grid(16, 6), pilot_guard=2, turbo_rounds=count, **options)
        for count in (0, 2)
    )
    assert (two.nmse < none.nmse).all() and (two.bicm_se > none.bicm_se).all()
    np.testing.assert_allclose(two.ber / two.ser, 1, atol=0.2)


def test_rounds_work_with_harq_and_the_best_mcs_climbs():
    """At the low SNR the climb ends first, and the other goes on alone."""
    options = {"snr_db": [-3, 25], "draws": 48, "nu_max": 100, "transmissions": 2, **ON_TOP}
    none, three = (coded_errors(mcs="best", turbo_rounds=count, **options) for count in (0, 3))
    none, three = none.sel(snr_db=25), three.sel(snr_db=25)
    assert three["mcs"] > none["mcs"] + 5 and three.throughput > 1.15 * none.throughput
    assert 1 < three.mean_transmissions < 2 and 0 < three.mean_rounds < 3


def test_rounds_that_can_learn_nothing_get_a_warning():
    def warnings(**options):
        return list(warnings_for([ErrorsJob.of(oj.OTFS(), CODED_GRID, turbo_rounds=1, **options)]))

    assert "nothing new to tell detector=mp" in warnings(detector="mp")[0]
    assert not warnings(detector="mp", mcs=3) and not warnings()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"detector": lambda y, H, points: 0},
            "detector=.*lambda.*: turbo_rounds=1 needs one that",
        ),
        ({"csi": lambda y, pilots, noise: 0}, "csi=.*lambda.*: turbo_rounds=1 needs one that"),
        ({"turbo_rounds": -1}, "turbo_rounds=-1"),
        ({"turbo_rounds": 1.5}, "turbo_rounds=1.5"),
        ({"grid": oj.Grid(512, 128), "solver": "exact"}, "solver=exact.*Use solver=fast"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ValueError, match=words):
        oj.error_rates(oj.OTFS(), **{"turbo_rounds": 1} | options)
