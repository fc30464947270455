"""The amplifier within a link: what passes the channel, and what the receivers make of it."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import waveform
from support import CODED_GRID, CODED_PAIR, coded_errors, random_paths, read_rows

import otfsjax as oj
from otfsjax import phy

AMPLIFIED = {"power_limit": "amplifier"}
HARD = AMPLIFIED | {"amplifier_backoff_db": -0.5}
GRID = CODED_GRID


def send(link, seed=0):
    bits = np.random.default_rng(seed).integers(2, size=(link.scheme.Q, link.bits))
    return link.transmit(bits)


def amplifier_of(link, user):
    _, into, out_of = link._blocks.transceiver.amplifier
    return lambda samples: out_of[user] * waveform.rapp(into[user] * samples)


def assert_distortion_agrees(link, symbols, paths, expected, within_db):
    """The error is set against the distortion, and not against the whole signal."""
    found = link.channel(symbols, paths, 0.0)
    linear = phy.Link(link.scheme, link.grid).channel(symbols, paths, 0.0)
    distortion = np.linalg.norm(expected - linear)
    assert distortion > 0.1 * np.linalg.norm(linear)
    assert 20 * np.log10(np.linalg.norm(found - expected) / distortion) < within_db


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    ("scheme", "within_db"), [(CODED_PAIR, -25), (oj.IDDMA(2, 1), -18)], ids=str
)
def test_the_distortion_reaches_every_receiver_as_in_the_integrated_waveform(scheme, within_db):
    link = phy.Link(scheme, GRID, power_db=[3, -10], **HARD)
    paths = random_paths(np.random.default_rng(0), 2, longest=0.07, fastest=0.1)
    symbols, prefix = np.asarray(send(link)), 144 / 2048 * (scheme.name == "ofdma")
    patterns = [waveform.symbols_in_order(scheme, GRID.M, GRID.N, user) for user in (0, 1)]
    cells = 0
    for user, (gain, delay, doppler) in enumerate(zip(*paths, strict=True)):
        amplify, root = amplifier_of(link, user), GRID.M**0.5
        grid = (patterns[user] @ symbols[user])[..., None]
        channel = gain, delay * 15e3, doppler / 15e3, "rect", prefix
        cells += waveform.receive(grid, *channel, lambda s, f=amplify, r=root: r * f(s / r))
    expected = np.array([np.tensordot(cells[..., 0], own.conj())[None] for own in patterns])
    assert_distortion_agrees(link, symbols, paths, expected, within_db)


@pytest.mark.usefixtures("x64")
def test_under_zak_it_agrees_with_a_finely_sampled_waveform():
    scheme, fine, lateness = oj.Zak(2, 1, filter="rrc"), 32, np.array([[0, 13, 29], [3, 7, 40]])
    link, rate = phy.Link(scheme, GRID, **HARD), fine * GRID.M * 15e3
    paths = random_paths(np.random.default_rng(0), 2, fastest=0.1)._replace(delay=lateness / rate)
    symbols = send(link)
    clean = np.asarray(link.to_time(symbols, fine))
    times, arriving = np.arange(clean.shape[1]) / rate, 0
    for user, path in np.ndindex(2, 3):
        late = np.pad(amplifier_of(link, user)(clean[user]), (lateness[user, path], 0))
        turns = waveform.e(paths.doppler[user, path] * (times - paths.delay[user, path]))
        arriving += paths.gain[user, path] * turns * late[: len(times)]
    assert_distortion_agrees(link, symbols, paths, link.from_time(arriving[None], fine), -20)


def test_errors_have_a_floor_with_little_back_off_and_are_the_linear_links_with_plenty(tmp_path):
    job = partial(coded_errors, modulation="64qam", snr_db=[30, 70, 80], draws=64)
    linear = job(power_db=-25)
    plenty, little = (job(**AMPLIFIED, amplifier_backoff_db=db) for db in (25, 0))
    np.testing.assert_array_equal(plenty.bit_errors, linear.bit_errors)
    np.testing.assert_allclose(plenty.eb_n0_db, linear.eb_n0_db)
    oj.save(plenty, tmp_path)
    assert [row["backoff_db"] for row in read_rows(tmp_path / "result.csv")] == ["25.0"] * 3
    assert linear.ber[0] > 0.1
    assert linear.ber[2] < 1e-3
    assert little.ber[2] > 0.02
    assert little.ber[2] == pytest.approx(little.ber[1].item(), rel=0.01)
    np.testing.assert_allclose(
        little.eb_n0_db - linear.eb_n0_db, 25
    )  # with the distortion's energy


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    "receiver",
    [
        {"detector": "one_tap"},
        {"detector": "oamp"},
        {"detector": "oamp", "solver": "fast"},
        {"csi": "pilot"},
        {"csi": "pilot", "solver": "fast"},
    ],
    ids=str,
)
def test_the_receivers_know_the_gain_and_the_distortions_power(receiver):
    """At this SNR all errors are distortion: the strong user's own, and what it leaks."""
    settings = {"power_db": [10, 0], "channel": "rayleigh", "nu_max": 0, "modulation": "16qam"}
    link = phy.Link(CODED_PAIR, GRID, **settings, **HARD, **receiver)
    paths = oj.Paths(np.array([[1j], [-1]]), np.zeros((2, 1)), np.zeros((2, 1)))

    def one_frame(key):
        bits = jax.random.bernoulli(key, shape=(2, link.bits))
        received = link.channel(link.transmit(bits), paths, 35.0, jax.random.fold_in(key, 1))
        known = None if "csi" in receiver else paths
        soft = link.detect(received, link.estimate(received, 35.0, known), 35.0)
        return link.constellation.map(bits), *soft

    points, estimate, variance = jax.jit(jax.vmap(one_frame))(
        jax.random.split(jax.random.key(0), 60)
    )
    errors = (abs(estimate - points) ** 2).mean((0, 2))
    assert errors[1] > 2 * errors[0] > 0.02
    np.testing.assert_allclose(
        variance.mean((0, 2)), errors, rtol=0.35 if "csi" in receiver else 0.1
    )
    if "csi" not in receiver:
        gain = (estimate * points.conj()).mean((0, 2)) / (abs(points) ** 2).mean((0, 2))
        np.testing.assert_allclose(gain, 1, atol=0.03)


def test_the_best_mcs_has_the_back_off_of_its_own_modulation():
    found = coded_errors(mcs="best", snr_db=[-2, 28], draws=32, **AMPLIFIED)
    assert found["mcs"][0] < 10
    assert found["mcs"][1] > 16
    for there, modulation in enumerate(["qpsk", "64qam"]):
        alone = oj.papr(CODED_PAIR, GRID, modulation=modulation, draws=2, **AMPLIFIED)
        for name in ("backoff_db", "binding_limit", "evm", "amplifier_aclr_db"):
            np.testing.assert_array_equal(found[name][there], alone[name])
    fixed = coded_errors(mcs=int(found["mcs"][1]), snr_db=[-2, 28], draws=32, **AMPLIFIED)
    assert fixed.bit_errors[1] == found.bit_errors[1] > 0


def test_the_best_mcs_leaves_out_a_modulation_that_no_back_off_lets_through():
    def echoing(samples):  # an EVM of 10% at any drive
        return samples + 0.1 * jnp.roll(samples, len(samples) // 2)

    with pytest.warns(UserWarning, match=r"leaves out 64qam: amplifier=echoing: no back-off"):
        found = coded_errors(
            mcs="best",
            snr_db=[-2, 28],
            draws=32,
            amplifier=echoing,
            amplifier_min_aclr_db=20,
            **AMPLIFIED,
        )
    assert 9 < found["mcs"][1] <= 16


@pytest.mark.usefixtures("x64")
def test_the_blocks_measure_what_the_limit_measures():
    link = phy.Link(CODED_PAIR, GRID, **AMPLIFIED)
    expected = oj.papr(CODED_PAIR, GRID, draws=2, **AMPLIFIED)
    assert link.backoff_db == tuple(expected.backoff_db.values)
    with pytest.raises(ValueError, match="samples.*a user's are all 0"):
        link.distortion(send(link), 0 * link.to_time(send(link)))
    into = link._blocks.transceiver.amplifier.into[:, None]

    def one_frame(key):
        symbols = link.transmit(jax.random.bernoulli(key, shape=(2, link.bits)))
        sent = phy.rapp(into * link.to_time(symbols))
        return (abs(sent) ** 2).mean(1), link.distortion(symbols, sent)

    power, found = jax.jit(jax.vmap(one_frame))(jax.random.split(jax.random.key(0), 200))
    np.testing.assert_allclose(-2.74 - 10 * np.log10(power.mean(0)), link.backoff_db, atol=0.05)
    np.testing.assert_allclose((found.evm**2).mean(0) ** 0.5, expected.evm, rtol=0.05)
    np.testing.assert_allclose(found.aclr_db.mean(0), expected.amplifier_aclr_db, atol=0.7)


@pytest.mark.parametrize("smoothness", [0.5, 2, 200])
def test_rapp_is_its_formula_and_has_a_gradient_at_zero(smoothness):
    samples = np.array([0, 0.3j, 1, -3 + 4j])
    np.testing.assert_allclose(
        phy.rapp(samples, smoothness), waveform.rapp(samples, smoothness), 1e-5
    )
    assert jax.grad(lambda x: phy.rapp(x, smoothness))(0.0) == pytest.approx(1)


def test_a_links_back_off_follows_its_parts_and_takes_no_traced_ones():
    link = phy.Link(oj.DFTsOFDM(1, extension=0.25), GRID, **AMPLIFIED)
    window = 1 - 0.56 * np.cos(2 * np.pi * (np.arange(12) + 0.5) / 12)
    shaped = phy.Link(oj.DFTsOFDM(1, shaping=0.28, extension=0.25), GRID, **AMPLIFIED)
    assert link.replace(window=window).backoff_db == pytest.approx(shaped.backoff_db)
    assert shaped.backoff_db[0] < link.backoff_db[0] - 0.2
    assert link.replace(amplifier=lambda x: x).backoff_db == pytest.approx([1])
    with pytest.raises(ValueError, match=r"window=\(traced\): power_limit=.amplifier. must"):
        jax.grad(lambda w: link.replace(window=w).window.sum())(window)
    with pytest.raises(ValueError, match=r"amplifier=.*traced"):
        jax.grad(lambda a: link.replace(amplifier=lambda x: a * x).backoff_db[0])(1.0)


@pytest.mark.parametrize("solver", ["exact", "fast"])
def test_turbo_rounds_gain_behind_the_amplifier_too(solver):
    on_top = {"csi": "pilot", "pilot_layout": "superimposed", "nu_max": 300, "solver": solver}
    job = partial(oj.error_rates, CODED_PAIR, GRID, snr_db=30, draws=40, **on_top, **AMPLIFIED)
    assert job(turbo_rounds=2).ber < 0.8 * job().ber
