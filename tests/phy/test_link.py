"""A link's steps, against the integrated waveform and textbook receivers."""

from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import waveform
from jax.tree_util import Partial
from support import PAIR, SMALL, complex_array, random_paths

import otfsjax as oj
from otfsjax import phy
from otfsjax._schemes import SCHEMES

pytestmark = pytest.mark.usefixtures("x64")

GRID = oj.Grid(4, 2)
RAGGED = oj.Custom([[0, 0, 1, 0], [1, -1, 0, 0]], "dd")
CELLS = np.linalg.qr(complex_array(np.random.default_rng(0).normal(size=(8, 8, 2))))[0]
EVERY_SCHEME = [
    oj.IDDMA(2, 1),
    oj.ITFMA(1, 2),
    oj.DelayGuard(2, 1),
    oj.DopplerGuard(2, 0),
    oj.OFDMA(2),
    oj.DFTsOFDM(2, cp=9e-6),
    oj.CPOTFS(2),
    oj.OTFS(),
    oj.OFDM(cp=0),
    RAGGED,
    oj.AFDM(2),
    oj.Zak(2, 1, "rrc"),
    oj.Basis([CELLS[:, :3].reshape(2, 4, 3), CELLS[:, 3:].reshape(2, 4, 5)]),
]


def some_bits(link):
    return np.random.default_rng(0).integers(2, size=(link.scheme.Q, link.bits))


def mild_paths(Q, antennas=1):
    rng = np.random.default_rng(1)
    return random_paths(rng, Q, P=2, longest=0.2, fastest=0.1, antennas=(antennas,))


def test_the_list_has_every_scheme():
    assert {scheme.name for scheme in EVERY_SCHEME} == set(SCHEMES)


@pytest.mark.parametrize("scheme", EVERY_SCHEME, ids=lambda scheme: scheme.name)
def test_every_scheme_goes_from_bits_to_samples_and_back(scheme):
    link, Q = phy.Link(scheme, GRID), scheme.Q
    bits, still = some_bits(link), oj.Paths(np.ones((Q, 1)), np.zeros((Q, 1)), np.zeros((Q, 1)))

    def frame(link, bits):
        symbols = link.transmit(bits)
        received = link.from_time(10 * link.to_time(symbols).sum(0, keepdims=True))
        return symbols, received[:, 0], link.receive(received, 20.0, still)

    symbols, received, llrs = jax.device_get(jax.jit(frame)(link, bits))
    np.testing.assert_allclose(
        (abs(symbols) ** 2).sum(1), 8 * (1.25**2 if scheme.name == "zak" else 1)
    )
    if scheme.name != "zak":  # whose samples leave out the filter's tails
        np.testing.assert_allclose(received, 10 * symbols, atol=1e-12)
    for user, size in enumerate(link.user_bits):
        assert ((llrs[user, :size] < 0) == bits[user, :size]).all() and not llrs[user, size:].any()
    slopes = jax.eval_shape(
        jax.grad(
            lambda gain: link.receive(received[:, None], 9.0, still._replace(gain=gain)).sum()
        ),
        still.gain,
    )
    assert slopes.shape == (Q, 1)


@cache
def with_pilots():
    options = {"csi": "pilot", "pilot_slots": 1, "nu_max": 900, "antennas": 2, "channel": "epa"}
    return phy.Link(oj.OFDMA(2, cp=5e-6), GRID, modulation="16qam", power_db=[0, 3], **options)


def integrated(link, grids, paths):
    """Each user's TF grid through the time signal, to each receiver's symbols."""
    prefix, delta_f = link.scheme._prefix(GRID), GRID.delta_f
    total = sum(
        np.array(
            [
                waveform.receive(
                    grid[..., None], g, delay * delta_f, doppler / delta_f, "rect", prefix
                )
                for g in gain.T
            ]
        )
        for grid, gain, delay, doppler in zip(np.array(grids), *paths, strict=True)
    )
    kept = [waveform.symbols_in_order(link.scheme, 4, 2, q) for q in range(link.scheme.Q)]
    return np.einsum("qnmd,anm->qad", np.conj(kept), total[..., 0])


@pytest.mark.quick
def test_the_symbols_hold_data_and_pilots_and_pass_the_integrated_channel():
    link, paths = with_pilots(), mild_paths(2, antennas=2)
    symbols, energy = link.transmit(some_bits(link)), 8 * np.array([[1], [10**0.3]])
    data = phy.Constellation.qam("16qam").map(some_bits(link)) * np.sqrt(0.75 * energy / 2)
    np.testing.assert_allclose(symbols[link.is_data].reshape(2, 2), data)
    np.testing.assert_allclose(symbols[~link.is_data], link.pilots[~link.is_data])
    np.testing.assert_allclose((abs(link.pilots) ** 2).sum(1, keepdims=True), 0.25 * energy)
    grids = link.modulate(symbols)
    np.testing.assert_allclose(grids, np.einsum("qnmd,qd->qnm", link.patterns, symbols), atol=1e-12)
    found = link.channel(symbols, paths, 20.0, None)
    np.testing.assert_allclose(found, 10 * integrated(link, grids, paths), atol=1e-9)


def test_the_noise_has_unit_density_and_the_paper_alone_divides_by_q():
    link, paths = phy.Link(oj.IDDMA(2, 1), GRID), mild_paths(2)
    symbols, keys = link.transmit(some_bits(link)), jax.random.split(jax.random.key(0), 4000)
    clean = link.channel(symbols, paths, 0.0, None)
    np.testing.assert_allclose(clean, integrated(link, link.modulate(symbols), paths), atol=1e-9)
    noise = np.reshape(
        jax.vmap(link.channel, (None, None, None, 0))(symbols, paths, 0.0, keys) - clean, (4000, 8)
    )
    np.testing.assert_allclose(noise.T @ noise.conj() / 4000, np.eye(8), atol=0.06)


def test_an_impairments_spill_reaches_the_other_user():
    def clip(key, samples):
        return samples / jnp.maximum(abs(samples), 0.8)

    link, paths = with_pilots().replace(impairment=clip), mild_paths(2, antennas=2)
    symbols = link.transmit(some_bits(link)) * np.array([[1], [0]])
    cp = 5e-6 * 15e3 * 16  # in samples, of which each slot starts with a fraction
    lateness = -(cp * np.array([1, 2])) % 1
    tones = waveform.e((np.arange(16) + lateness[:, None])[..., None] * np.arange(4) / 16)
    slots = np.einsum("ntm,qnm->qnt", tones, with_pilots().modulate(symbols)) / 2
    grids = np.einsum("ntm,qnt->qnm", tones.conj(), clip(None, slots)) / 8
    assert abs(grids[0, :, 2:]).max() > 0.02
    found = link.channel(symbols, paths, 0.0, None)
    np.testing.assert_allclose(found, integrated(link, grids, paths), atol=1e-9)


def test_under_zak_an_impairment_that_is_a_doppler_shift_acts_as_one():
    """The samples end with the frame, so the filter's tails keep the mean turn."""
    plain, shift = phy.Link(oj.Zak(2, 1, "gaussian"), oj.Grid(8, 16)), 400.0
    paths, symbols = mild_paths(2), plain.transmit(some_bits(plain))

    def offset(key, samples):
        return samples * jnp.exp(2j * np.pi * shift * np.arange(len(samples)) / (4 * 8 * 15e3))

    found = plain.replace(impairment=offset).channel(symbols, paths, 0.0, None)
    expected, unshifted = (
        plain.channel(symbols, paths._replace(doppler=paths.doppler + f), 0.0, None)
        for f in (shift, 0)
    )
    assert np.linalg.norm(found - expected) < 0.03 * np.linalg.norm(unshifted - expected)


@pytest.mark.quick
def test_the_steps_agree_with_the_plain_blocks():
    link, paths = with_pilots(), mild_paths(2, antennas=2)
    received = link.channel(link.transmit(some_bits(link)), paths, 15.0, jax.random.key(0))
    estimate = link.estimate(received, 15.0)
    soft = link.detect(received, estimate, 15.0)
    y, model = link.linear_model(received, estimate, 15.0, user=1)
    np.testing.assert_allclose(phy.lmmse(y, model), np.array(soft)[:, 1])
    np.testing.assert_allclose(link.receive(received, 15.0), link.constellation.llrs(*soft))
    # The estimate's paths are the channel whose pilots were subtracted.
    data_first = np.argsort(~link.is_data[1], kind="stable")
    own = link.pilots * np.array([[0], [1]])
    pilots = link.channel(own, estimate.paths, 15.0, None)[1]
    np.testing.assert_allclose(y, (received[1] - pilots)[:, data_first].ravel(), atol=1e-9)


@pytest.mark.parametrize("csi", ["perfect", "pilot"])
def test_fast_gives_nearly_the_llrs_of_exact_between_the_snrs_of_its_table(csi, few_trials):
    options = {"csi": csi, "nu_max": 900, "channel": "epa"}
    exact, fast = (
        phy.Link(oj.OTFS(), oj.Grid(16, 2), solver=s, **options) for s in ("exact", "fast")
    )
    paths = oj.draw_paths(1, nu_max=900, channel="epa", seed=2)
    received = exact.channel(exact.transmit(some_bits(exact)), paths, 14.0, jax.random.key(0))
    known = paths if csi == "perfect" else None
    expected, found = (link.receive(received, 14.0, known) for link in (exact, fast))
    assert np.linalg.norm(found - expected) < 0.15 * np.linalg.norm(expected)
    if known:

        def by_model(detector):
            y, model = fast.linear_model(received, fast.estimate(received, 14.0, known), 14.0)
            return fast.constellation.llrs(*detector(y, model, fast.constellation))

        np.testing.assert_allclose(jax.jit(partial(by_model, phy.lmmse))(), found[0], rtol=1e-6)
        with pytest.raises(ValueError, match='ep: it needs a matrix.*solver="exact"'):
            jax.eval_shape(partial(by_model, phy.ep))


def test_a_coded_link_sends_a_transport_block_and_returns_the_decoders_llrs():
    options = {"pulse": "ideal", "detector": "one_tap", "channel": "awgn"}
    link = phy.Link(oj.OFDM(cp=0), oj.Grid(12, 4), code_rate=0.4, **options)
    block, bits = oj.TransportBlock(48, "qpsk", 0.4), some_bits(link)
    symbols, paths = link.transmit(bits), oj.draw_paths(1, channel="awgn")
    by_slot = link.modulate(symbols).reshape(1, -1)
    np.testing.assert_allclose(by_slot, link.constellation.map(block.encode(bits)), atol=1e-12)
    received = link.channel(symbols, paths, 4.0, jax.random.key(0))
    coded = link.demap(*link.detect(received, link.estimate(received, 4.0, paths), 4.0))
    llrs = link.decode(coded)
    assert link.bits == block.size and ((coded < 0) != block.encode(bits)).any()
    assert ((llrs < 0) == bits).all() and abs(llrs).mean() > 2 * abs(coded).mean()


def test_a_link_is_a_pytree_whose_leaves_hold_the_weights(compilations):
    def scaled(weight, estimate, variance):
        return weight * jnp.stack([estimate.real, estimate.imag], -1)

    soft = np.ones((2, 4)) * (1 + 2j), np.ones((2, 4))
    demap = jax.jit(lambda link: link.demap(*soft))
    first, second = (
        phy.Link(PAIR, SMALL).replace(demapper=Partial(scaled, np.array(w))) for w in (1.0, 3.0)
    )
    np.testing.assert_array_equal(demap(first)[0], [1, 2] * 4)
    compilations.clear()
    assert np.array(demap(second))[0, 1] == 6 and not compilations
    others = (
        phy.Link(PAIR, SMALL, power_db=1),
        phy.Link(PAIR, SMALL, nu_max=1),
        phy.Link(PAIR, SMALL),
    )
    assert len(set(map(jax.tree.structure, others))) == 3


def test_a_closure_that_has_changed_is_traced_again():
    weight, soft = [1.0], (np.ones((2, 4)), np.ones((2, 4)))
    link = phy.Link(PAIR, SMALL).replace(demapper=lambda e, v: weight[0] * jnp.ones(8))
    before = link.demap(*soft)
    weight[0] = 2.0
    assert (before[0, 0], link.demap(*soft)[0, 0]) == (1, 2)


def test_a_closure_over_a_tracer_leaks_nothing():
    def total(weight):
        link = phy.Link(PAIR, SMALL).replace(demapper=lambda e, v: weight * jnp.ones(8))
        return link.demap(SYMBOLS, SYMBOLS).sum()

    with jax.checking_leaks():
        assert jax.jit(jax.grad(total))(1.0) == 16


def test_replacing_the_csi_changes_the_frame_and_can_be_undone():
    link = with_pilots()
    known = link.replace(csi="perfect")
    assert (link.bits, known.bits) == (8, 16) and not known.pilots.any()
    np.testing.assert_array_equal(known.replace(csi="pilot").pilots, link.pilots)


def test_links_with_other_pilots_in_store_are_other_trees():
    options = {"csi": "pilot", "channel": "rayleigh"}
    links = [phy.Link(oj.OTFS(), GRID, pilot_energy=share, **options) for share in (0.2, 0.3)]
    assert len({jax.tree.structure(link.replace(csi="perfect")) for link in links}) == 2


def test_replaced_arrays_are_held_once():
    link = with_pilots().replace(pilots=with_pilots().pilots)
    halved = jax.tree.map(lambda leaf: leaf / 2 if leaf.dtype.kind == "c" else leaf, link)
    np.testing.assert_array_equal(halved.replace(detector="ep").pilots, link.pilots / 2)


def test_a_link_can_be_made_while_tracing():
    def data_energy(scale):
        link = phy.Link(
            PAIR, SMALL, csi="pilot", pilot_guard=0, channel="rayleigh", power_limit="average"
        )
        return scale * (abs(link.transmit(np.zeros((2, link.bits)))) ** 2).sum(1)

    np.testing.assert_allclose(jax.jit(data_energy)(1.0), 8)


SYMBOLS, RECEIVED, PATHS = (
    np.ones((2, 4)),
    np.ones((2, 1, 4)),
    oj.Paths(*np.ones((3, 2, 1)) * [[[1]], [[0]], [[0]]]),
)


def nan_detector(y, H, _):
    return y * np.nan, 1.0


@pytest.mark.quick
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: phy.Link(PAIR, SMALL, snr_db=3), "snr_db=3: phy.Link does not use it"),
        (lambda _: phy.Link(PAIR, SMALL, modulaton="qpsk"), "modulaton=qpsk: .*modulation"),
        (lambda _: phy.Link(PAIR, SMALL, demapper=abs), r"demapper=.*replace\(demapper="),
        (lambda _: phy.Link(PAIR, oj.Grid(12, 8), mcs="best"), "mcs=best: a Link is one frame"),
        (lambda _: phy.Link(oj.DelayGuard(2), SMALL), "scheme.G=best: a Link is one frame"),
        (lambda _: phy.Link(oj.OTFS(), oj.Grid(512, 128), detector="ep"), "GB of memory"),
        (lambda _: phy.Link(oj.Zak(1, 1), SMALL).patterns, "patterns: scheme=zak has no TF grid"),
        (lambda k: k.transmit(np.ones((2, 7))), r"bits: the shape is \(2, 7\).*shape \(2, 8\)"),
        (lambda k: k.transmit(np.ones((3, 2, 8))), r"bits: .*For a batch, use jax.vmap"),
        (lambda k: k.transmit(-np.ones((2, 8))), "bits: it holds other values than 0 and 1"),
        (lambda k: k.channel(SYMBOLS[0], PATHS, 0, None), r"symbols: .*\(2, 4\)"),
        (lambda k: k.channel(SYMBOLS, PATHS, [0, 9], None), r"snr_db: .*Give the shape \(\)"),
        (lambda k: k.channel(SYMBOLS, PATHS, np.nan, None), "snr_db: it holds NaN"),
        (lambda k: k.channel(SYMBOLS, PATHS, 0, 7), "key: it is int.*jax.random.key"),
        (lambda k: k.channel(SYMBOLS, mild_paths(2, 3), 0, None), r"paths.gain: .*\(2, 2, 1\)"),
        (lambda k: k.channel(SYMBOLS, mild_paths(3), 0, None), r"paths: .*\(Q=2, P\)"),
        (lambda k: k.receive(SYMBOLS, 0, PATHS), r"received: .*shape \(2, 1, 4\)"),
        (lambda k: k.receive(RECEIVED, 0), "paths=None: .*perfect"),
        (lambda _: with_pilots().receive(np.ones((2, 2, 4)), 0, PATHS), "paths=.*estimates its"),
        (lambda k: k.detect(RECEIVED, PATHS, 0), "estimate=Paths: give what link.estimate"),
        (
            lambda k: with_pilots().detect(
                np.ones((2, 2, 4)),
                with_pilots()
                .replace(csi="perfect")
                .estimate(np.ones((2, 2, 4)), 0, mild_paths(2, 2)),
                0,
            ),
            "estimate=.*another kind of link",
        ),
        (lambda k: k.demap(SYMBOLS, [1.0]), r"variance: .*shape \(2, 4\)"),
        (lambda k: k.decode(SYMBOLS), r"llrs: .*shape \(2, 8\)"),
        (lambda k: k.from_time(np.ones((2, 32))), r"samples: .*shape \(1, 32\)"),
        (lambda k: k.to_time(SYMBOLS, 0), "oversampling=0"),
        (lambda k: k.replace(modulation="bpsk"), "modulation=bpsk: replace takes constellation"),
        (lambda k: k.replace(constellation=[1, -1]), r"constellation=list: give phy.Constellation"),
        (lambda k: k.replace(pilots=SYMBOLS), "csi=perfect: with pilots of your own"),
        (lambda k: k.replace(pilots=SYMBOLS.T), r"pilots: .*shape \(2, 4\)"),
        (lambda k: k.replace(patterns=SYMBOLS), r"patterns: .*shape \(2, 2, 4, 4\)"),
        (lambda k: k.replace(demapper="mine"), "demapper=mine: give a JAX function"),
        (lambda k: k.replace(detector="zf"), "detector=zf"),
        (lambda k: k.replace(csi=None), "csi=None: give a name"),
        (
            lambda k: k.replace(demapper=lambda e, v: v).demap(SYMBOLS, SYMBOLS),
            r"demapper=<lambda>: it returned the shape \(4,\).*\(8,\) or \(4, 2\)",
        ),
        (
            lambda k: k.replace(impairment=lambda _, s: s[1:]).channel(SYMBOLS, PATHS, 0, None),
            r"impairment=<lambda>: it returned the shape \(31,\).*\(32,\)",
        ),
        (
            lambda k: k.replace(detector=nan_detector).receive(RECEIVED, 0, PATHS),
            "detector=nan_detector: it returned a NaN",
        ),
        (
            lambda _: phy.Link(PAIR, oj.Grid(12, 8), mcs=3).replace(
                constellation=phy.Constellation([1, 2])
            ),
            r"mcs=3: it needs a constellation of the shape \(4,\)",
        ),
        (
            lambda _: phy.Link(PAIR, SMALL, power_limit="slot").replace(
                patterns=np.ones((2, 2, 4, 4))
            ),
            "power_limit=slot: .*your patterns",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call(phy.Link(PAIR, SMALL))


def test_the_precision_is_jaxs_unless_the_link_has_one():
    bits = np.zeros((2, 8))
    assert phy.Link(PAIR, SMALL, precision="float32").transmit(bits).dtype == np.complex64
    with jax.enable_x64(False):
        link = phy.Link(PAIR, SMALL)
        received = link.channel(link.transmit(bits), PATHS, 30.0, jax.random.PRNGKey(0))
        assert received.dtype == np.complex64 and (link.receive(received, 30.0, PATHS) > 0).all()
        with pytest.raises(ValueError, match="precision=float64: it needs .*jax_enable_x64"):
            phy.Link(PAIR, SMALL, precision="float64").transmit(bits)
