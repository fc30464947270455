"""HARQ, against a loop written with the public blocks and against the spread over seeds."""

from functools import cache, partial

import jax
import numpy as np
import pytest
from support import CODED, CODED_GRID, CODED_PAIR, coded_errors

import otfsjax as oj
from otfsjax import phy
from otfsjax._link.harq import bits_per_frame

HARQ = {"mcs": 12, "transmissions": 4}
CELLS = 96 * (1 + 144 / 2048)


@cache
def with_harq(**options):
    return coded_errors(**HARQ | options)


def test_the_first_transmission_is_the_run_without_harq():
    once, found = coded_errors(mcs=12), with_harq()
    for name in ("block_errors", "bit_errors", "decoded_ber", "bicm_se", "eb_n0_db"):
        np.testing.assert_allclose(found[name], once[name], rtol=1e-6)
    assert once.residual_bler.equals(once.bler) and (once.mean_transmissions == 1).all()
    assert found.residual_bler[0] < found.bler[0] - 0.3 and found.throughput[0] > once.throughput[0]


def test_the_throughput_is_the_bits_over_the_frames():
    found = coded_errors(oj.OFDM(), oj.Grid(6, 8), **HARQ)
    bits = (1 - found.residual_bler) * found.block_bits[:, 0]
    np.testing.assert_allclose(found.throughput, bits / found.mean_transmissions / (CELLS / 2))
    assert (found.mean_transmissions >= 1 + found.bler).all()
    assert found.mean_transmissions[-1] == 1 and found.throughput_stderr[-1] > 0


def test_it_agrees_with_a_loop_over_the_public_blocks():
    """At 5 Hz, one frame on is the same fade, and 500 frames on is another."""
    channel = {"channel": "rayleigh", "nu_max": 5, "channel_rays": 8}
    frame = {"mcs": 12, "pulse": "ideal", "detector": "one_tap", **channel}
    link, draws, versions = phy.Link(CODED_PAIR, CODED_GRID, **frame), 400, [0, 2, 3]

    def one_block(draw):
        paths, key, round_trip = draw
        bits, llrs = jax.random.bernoulli(key, shape=(2, link.bits)), []
        for turn, rv in enumerate(versions):
            now, noise = link.advance(paths, turn * round_trip), jax.random.fold_in(key, turn + 9)
            received = link.channel(link.transmit(bits, rv), now, 3.0, noise)
            llrs.append(link.demap(*link.detect(received, link.estimate(received, 3.0, now), 3.0)))

        def is_wrong(has_arrived):
            decoded = link.decode(jax.numpy.stack(llrs, 1) * has_arrived[:, None], versions)
            return ((decoded < 0) != bits).any(1)

        return jax.lax.map(is_wrong, np.tri(3, dtype="f4"))

    all_blocks, residual = jax.jit(partial(jax.lax.map, one_block)), []
    drawn = oj.draw_paths(2, draws, **channel), jax.random.split(jax.random.key(0), draws)
    for round_trip in (1, 500):
        is_wrong = np.cumprod(all_blocks((*drawn, np.full(draws, round_trip))), 1)
        found = oj.error_rates(link, snr_db=3, draws=draws, transmissions=3, round_trip=round_trip)
        # The channels are the same, so only the noise differs.
        assert abs(found.residual_bler - is_wrong[:, -1].mean()) < 0.025
        assert abs(found.mean_transmissions - 1 - is_wrong[:, :-1].sum(1).mean()) < 0.05
        residual.append(found.residual_bler.item())
    assert residual[1] < residual[0] / 2


def test_a_path_turns_by_its_doppler_shift_over_whole_frames():
    paths, link = oj.draw_paths(2, nu_max=40), phy.Link(CODED_PAIR, CODED_GRID)
    seconds = 3 * 8 * (1 + 144 / 2048) / 15e3
    expected = paths.gain * np.exp(2j * np.pi * paths.doppler * seconds)
    np.testing.assert_allclose(link.advance(paths, 3).gain, expected, atol=1e-6)


def test_the_error_bars_are_the_spread_over_seeds():
    runs = [coded_errors(**HARQ, snr_db=[-4, 0, 4], draws=64, seed=seed) for seed in range(40)]
    for name in ("throughput", "user_throughput", "mean_transmissions"):
        values, stderr = (np.array([run[key] for run in runs]) for key in (name, f"{name}_stderr"))
        assert 0.8 < np.sqrt(np.mean(values.var(0, ddof=1) / (stderr**2).mean(0))) < 1.2


@pytest.mark.quick
def test_the_linearised_samples_have_the_ratio_and_its_jackknife_error():
    frames = np.random.default_rng(0).integers(1, 5, (2000, 2))
    bits = 100 * (frames < 4)
    found = bits_per_frame(np.stack([bits, frames], 1))
    left_out = (bits.sum(0) - bits) / (frames.sum(0) - frames)
    np.testing.assert_allclose(found.mean(0), bits.sum(0) / frames.sum(0))
    np.testing.assert_allclose(found.std(0) / 2000**0.5, left_out.std(0) * 2000**0.5, rtol=0.01)


def test_the_best_mcs_and_a_ranking_count_the_frames_spent():
    best = with_harq(mcs="best")
    fixed = np.array([with_harq(mcs=mcs).throughput for mcs in range(0, 28, 4)])
    assert (best.throughput >= fixed.max(0) - 2 * best.throughput_stderr).all()
    options = CODED | HARQ | {"metric": "throughput", "candidates": [CODED_PAIR]}
    ranking = oj.rank(2, CODED_GRID, **options).isel(candidate=0)
    np.testing.assert_allclose(ranking.score, with_harq().throughput)
    np.testing.assert_allclose(ranking.mean_transmissions, with_harq().mean_transmissions)


def test_users_of_unequal_blocks_and_an_iterative_solver_take_part():
    owner = np.tile([0] * 7 + [1] * 3, (8, 1))
    options = {"solver": "fast", "detector": "lmmse", "pulse": "rect", "snr_db": [-2, 28]}
    found = coded_errors(oj.Custom(owner, "tf"), oj.Grid(10, 8), **HARQ, **options, draws=24)
    assert len(set(found.block_bits.values[0])) == 2 and not found.unconverged.any()
    assert found.residual_bler[0] < found.bler[0] / 2


@pytest.mark.usefixtures("timed_batches")
def test_a_run_goes_on_from_its_checkpoint_in_any_batches(failing_after, tmp_path):
    expected = with_harq()
    failing_after(4)
    with pytest.raises(SystemExit):
        coded_errors(**HARQ, checkpoint_dir=tmp_path)
    assert list(tmp_path.glob("*/checkpoint.npz"))
    assert coded_errors(**HARQ, checkpoint_dir=tmp_path).equals(expected)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transmissions": 4}, "transmissions=4: HARQ needs a code"),
        ({"mcs": 4, "transmissions": 0}, "transmissions=0: give a whole number"),
        ({"mcs": 4, "transmissions": 33}, "transmissions=33: .*at most 32"),
        ({"mcs": 4, "round_trip": 4}, "round_trip=4: it needs transmissions above 1"),
        ({**HARQ, "round_trip": 0}, "round_trip=0: give a whole number"),
    ],
)
def test_harq_that_cannot_run_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        coded_errors(**options)


@pytest.mark.quick
def test_harq_is_refused_where_there_are_no_blocks():
    with pytest.raises(ValueError, match="transmissions=4: metric=se does not use it"):
        oj.rank(2, CODED_GRID, transmissions=4)
    with pytest.raises(ValueError, match=r"rv=\[2\]: this link has no code"):
        phy.Link(CODED_PAIR, CODED_GRID).transmit(np.zeros((2, 96)), rv=2)
