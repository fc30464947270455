"""The waveform of Zak-OTFS, against its integrated pulsones and the twisted convolution."""

import itertools
import json
from functools import cache

import jax
import numpy as np
import pulsones
import pytest
from support import DATA, as_one_user, complex_array, random_paths, unpacked_case
from waveform import e

import otfsjax as oj
from otfsjax._channel.taps import DelayTaps, count_nodes
from otfsjax._linalg.products import row_of
from otfsjax._schemes.zak import FILTERS
from otfsjax._uplink.registry import waveform_of
from otfsjax._uplink.uplink import Uplink
from otfsjax._uplink.waveform import reorder
from otfsjax._uplink.zak.coupling import operator_coupling
from otfsjax._uplink.zak.filters import RootRaisedCosine, filter_of

pytestmark = pytest.mark.usefixtures("x64")

CASES = {c["scheme"]["filter"]: c for c in json.loads((DATA / "zak_cases.json").read_text())}
# Odd and even sizes, neighbours in both directions, and windows that outlast the Gaussians' taps.
UPLINKS = {
    "sinc": (oj.Zak(2, 2), oj.Grid(8, 6)),
    "rrc": (oj.Zak(2, 2, "rrc", 0.7), oj.Grid(6, 6)),
    "gaussian": (oj.Zak(1, 4, "gaussian"), oj.Grid(3, 8)),
    "gaussian_sinc": (oj.Zak(1, 2, "gaussian_sinc"), oj.Grid(5, 10)),
}


def random_symbols(rng, *shape):
    return complex_array(rng.normal(size=(*shape, 2)))


@cache
def se_and_gradient(name):
    """The function from a case's paths to its optimal SE, and to the gradient of the sum."""
    scheme, grid, _ = unpacked_case(CASES[name])

    def total(paths):
        se = oj.spectral_efficiency(scheme, grid, paths, CASES[name]["snr_db"])
        return se.sum(), se

    compiled = jax.jit(jax.grad(total, has_aux=True))
    return lambda paths: jax.device_get(compiled(paths))[::-1]


@pytest.mark.parametrize("name", FILTERS)
def test_the_exact_values(name):
    case = CASES[name]
    scheme, grid, paths = unpacked_case(case)
    first_column = np.asarray(oj.effective_channel(scheme, grid, paths))[..., 0]
    np.testing.assert_allclose(first_column, complex_array(case["first_column"]), 0, atol=1e-10)
    optimal, _ = se_and_gradient(name)(paths)
    lmmse = oj.spectral_efficiency(scheme, grid, paths, case["snr_db"], receiver="lmmse")
    np.testing.assert_allclose(optimal, case["se"]["optimal"], rtol=0, atol=1e-9)
    np.testing.assert_allclose(lmmse, case["se"]["lmmse"], rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", FILTERS)
def test_every_part_of_the_waveform_is_that_of_the_integrated_pulsones(name):
    scheme, grid = UPLINKS[name]
    rng, waveform = np.random.default_rng(0), waveform_of(Uplink(scheme, grid, "rect"))
    (Q, d), user = waveform.present.shape, scheme.Q - 1
    paths = random_paths(rng, Q, P=2, antennas=[2])
    x, y = random_symbols(rng, Q, d), random_symbols(rng, 2, d)

    @jax.jit
    def everything(waveform):
        link = waveform.symbol_operator(user, row_of(DelayTaps.of_paths(paths), user))
        to_one = jax.vmap(waveform.matrices(paths), (None, 0))
        return {
            "H": jax.lax.map(lambda receiver: to_one(receiver, np.arange(Q)), np.arange(Q)),
            "received": waveform.propagate(paths, x),
            "gram": waveform.noise_covariance(user),
            "noise": waveform.noise(jax.random.key(0), antennas=5000).reshape(-1, d),
            "whitener": waveform.whiten(user, np.eye(d, dtype=complex)).T,
            "own": link.apply(x[user]),
            "unwhitened": link.apply_unwhitened(x[user]),
            "adjoint": link.adjoint(y),
            "signal": waveform.time_signal(user, x[user], oversampling=3),
        }

    def check(name, expected, atol=1e-10):
        np.testing.assert_allclose(found[name], expected, rtol=0, atol=atol, err_msg=name)

    found, users = jax.device_get(everything(waveform)), range(Q)
    H = np.array([[pulsones.matrix(scheme, grid, paths, q, r) for r in users] for q in users])
    check("H", H)
    check("received", np.einsum("qraij,rj->qai", H, x))
    check("unwhitened", H[user, user] @ x[user])
    own = found["whitener"] @ H[user, user]
    check("own", own @ x[user])
    check("adjoint", np.einsum("aij,ai->j", own.conj(), y))

    gram, noise = pulsones.one_path(scheme, grid, user, user, 0, 0), found["noise"]
    check("gram", gram)
    check("gram", noise.T @ noise.conj() / len(noise), atol=0.04 * abs(gram).max())
    assert waveform.has_white_noise == np.allclose(gram, np.eye(d)) == (name in ("sinc", "rrc"))

    t = np.arange(1000) / (3 * grid.M)
    t = t[t < grid.N * (1 + (scheme.rolloff or 0)) - 1e-9]
    check("signal", pulsones.signal(scheme, grid, user, x[user], t) / np.sqrt(grid.M))


@pytest.mark.parametrize("name", pulsones.GAUSSIANS)
def test_one_users_matrix_is_the_twisted_convolution(name):
    """Equation 2.96 of Mohammed, Hadani and Chockalingam (2024), with a matched filter."""
    m, n, d, v = 3, 4, 0.37, -0.21
    u = pulsones.FINE

    def overlap(offsets, rates):
        both = pulsones.gaussian(name, u) * pulsones.gaussian(name, offsets[:, None] - u)
        return both @ e(np.outer(u, rates)) / 8

    reach = np.arange(-45, 46)
    a, b = np.meshgrid(reach, reach, indexing="ij")
    h = e(v * (a / m - d)) * overlap(reach - m * d, -v / m)
    h *= overlap(reach - n * v, reach / (m * n)).T
    expected = np.zeros((m, n, m, n), complex)
    for delay, doppler in itertools.product(range(m), range(n)):
        # A tap (a, b) carries the copy of the symbol that lies i periods on into the first period.
        copies, to_delay = np.divmod(a + delay, m)
        twisted = h * e(-copies * doppler / n) * e(b * (delay - copies * m) / (m * n))
        np.add.at(expected[..., delay, doppler], (to_delay, (b + doppler) % n), twisted)
    expected *= e(v * n / 2 - (m - 1) / 2 * d)

    path = oj.Paths(np.ones((1, 1)), np.full((1, 1), d), np.full((1, 1), v))
    found = oj.effective_channel(oj.Zak(1, 1, name), oj.Grid(m, n, 1), path)
    np.testing.assert_allclose(found, expected.reshape(1, 1, m * n, -1), rtol=0, atol=1e-10)


@pytest.mark.parametrize("name", FILTERS)
def test_gradients_of_the_se_are_its_finite_differences(name):
    """The first path has no Doppler shift, where the sinc's overlap has a corner."""
    (_, grid, given), rng = unpacked_case(CASES[name]), np.random.default_rng(0)
    spread = {"fastest": 0.3, "delta_f": grid.delta_f, "antennas": given.gain.shape[2:]}
    paths, steps = (random_paths(rng, *given.delay.shape, **spread) for _ in range(2))
    paths.doppler[:, 0] = 0
    _, gradient = se_and_gradient(name)(paths)
    for field, at, step, slopes in zip(oj.Paths._fields, paths, steps, gradient, strict=True):
        ahead, behind = (
            se_and_gradient(name)(paths._replace(**{field: at + t * step}))[0].sum()
            for t in (1e-7, -1e-7)
        )
        difference = (ahead - behind) / 2e-7
        assert abs(difference) > 0.01
        np.testing.assert_allclose((slopes * step).real.sum(), difference, rtol=1e-5)


@pytest.mark.quick
@pytest.mark.parametrize("real", ["float32", "float64"])
def test_the_smallest_and_the_largest_rolloff(real):
    a, b = np.meshgrid(np.array([0, 0.25, 0.5, 1, 7.3], real), np.array([0, -0.4, 1, 1.7], real))
    tolerance = {"rtol": 0, "atol": 200 * np.finfo(real).eps}
    found = jax.jit(RootRaisedCosine(1e-300).ambiguity)(a, b)
    np.testing.assert_allclose(found, jax.jit(filter_of(oj.Zak(1, 1)).ambiguity)(a, b), **tolerance)

    def integral(a, b):
        f, weights = pulsones.quadrature(np.unique(np.add.outer([-1, 0, 1], [b / 2, -b / 2])))
        down, up = (pulsones.spectrum(oj.Zak(1, 1, "rrc", 1), f + x) for x in (b / 2, -b / 2))
        return weights @ (down * up * np.cos(2 * np.pi * a * f))

    expected = np.vectorize(integral)(a.astype(float), b.astype(float))
    np.testing.assert_allclose(jax.jit(RootRaisedCosine(1).ambiguity)(a, b), expected, **tolerance)


@pytest.mark.parametrize("name", pulsones.GAUSSIANS)
def test_the_fast_solver_sees_nearly_white_noise(name):
    plain = waveform_of(Uplink(oj.Zak(1, 1, name), oj.Grid(12, 9), "rect"))
    waveform = reorder(plain, np.random.default_rng(0).permutation(108)[None])

    @jax.jit
    def covariances(waveform):
        gram = waveform.noise_covariance(0)
        return gram, waveform.whiten(0, waveform.whiten(0, gram.T).T.conj())

    before, after = np.linalg.norm(np.array(covariances(waveform)) - np.eye(108), axis=(1, 2))
    assert after < before / 10


@pytest.mark.parametrize(("name", "most_db"), [("sinc", -30), ("rrc", -80)])
def test_a_few_pivots_stand_for_many_doppler_shifts(name, most_db):
    """A shift cuts a strip off the sinc's band, whose width no polynomial follows."""
    scheme, grid, rng = oj.Zak(1, 1, name), oj.Grid(12, 9), np.random.default_rng(0)
    doppler = rng.uniform(-600, 600, (2, 12))
    pivots = count_nodes(600 / grid.delta_f)
    delay_taps = DelayTaps(random_symbols(rng, 2, 12, 1), np.array([1e-6, 9e-6]), doppler, pivots)
    x, waveform = random_symbols(rng, 108), waveform_of(Uplink(scheme, grid, "rect"))
    found = np.asarray(jax.jit(lambda x: waveform.symbol_operator(0, delay_taps).apply(x))(x))
    expected = np.asarray(oj.propagate(scheme, grid, as_one_user(delay_taps.flatten()), x[None]))
    assert 20 * np.log10(np.linalg.norm(found - expected) / np.linalg.norm(expected)) < most_db


@pytest.mark.parametrize("name", ["sinc", "gaussian"])
def test_delays_with_the_same_shifts_share_their_convolutions(name):
    scheme, grid, rng = oj.Zak(2, 1, name), oj.Grid(12, 6), np.random.default_rng(0)
    doppler, delay = np.tile([-500.0, 900], (3, 1)), np.array([0, 1e-6, 9e-6])
    gain, waveform = random_symbols(rng, 3, 2, 2), waveform_of(Uplink(scheme, grid, "rect"))
    x, y = random_symbols(rng, 36), random_symbols(rng, 2, 36)

    @jax.jit
    def uses(delay_taps):
        link = waveform.symbol_operator(1, delay_taps)
        return link.apply_unwhitened(x), link.adjoint(y), link.cells.taps

    alike = DelayTaps(gain, delay, doppler, nodes=2, rows_are_alike=True)
    pair = waveform._pair(1, 1)
    assert len(operator_coupling(waveform.pulsones, pair, alike, grid.delta_f).taps) == 2
    found = uses(alike)
    for pair in zip(found, uses(DelayTaps(gain, delay, doppler, nodes=2)), strict=True):
        np.testing.assert_allclose(*pair, rtol=0, atol=1e-12)
    expected = oj.propagate(scheme, grid, alike.paths(users=2), np.stack([0 * x, x]))
    np.testing.assert_allclose(found[0].ravel(), expected[1], rtol=0, atol=1e-12)
