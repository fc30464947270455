"""The waveform of Zak-OTFS, against its integrated pulsones and the twisted convolution."""

import itertools
import json

import jax
import numpy as np
import pulsones
import pytest
from support import DATA, complex_array, random_paths, unpacked_case
from waveform import e

import otfsjax as oj
from otfsjax._channel.taps import DelayTaps, count_nodes
from otfsjax._linalg.products import row_of
from otfsjax._schemes.zak import FILTERS
from otfsjax._uplink.registry import waveform_of
from otfsjax._uplink.uplink import Uplink
from otfsjax._uplink.waveform import reorder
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


@pytest.mark.parametrize("name", FILTERS)
def test_the_exact_values(name):
    case = CASES[name]
    uplink = unpacked_case(case)
    first_column = oj.effective_channel(*uplink)[..., 0]
    np.testing.assert_allclose(first_column, complex_array(case["first_column"]), 0, atol=1e-10)
    for receiver in ("optimal", "lmmse"):
        se = oj.spectral_efficiency(*uplink, case["snr_db"], receiver=receiver)
        np.testing.assert_allclose(se, case["se"][receiver], rtol=0, atol=1e-9)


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

    def overlap(offset, rate):
        both = pulsones.gaussian(name, u) * pulsones.gaussian(name, offset[..., None] - u)
        return (both * e(np.asarray(rate)[..., None] * u)).sum(-1) / 8

    reach = np.arange(-45, 46)
    a, b = np.meshgrid(reach, reach, indexing="ij")
    h = e(v * (a / m - d)) * overlap(a - m * d, -v / m) * overlap(b - n * v, a / (m * n))
    expected = np.zeros((m, n, m, n), complex)
    for delay, doppler in itertools.product(range(m), range(n)):
        # A tap (a, b) carries the copy of the symbol that lies i periods on into the first period.
        copies, to_delay = np.divmod(a + delay, m)
        twisted = h * e(-copies * doppler / n) * e(b * (delay - copies * m) / (m * n))
        np.add.at(expected[..., delay, doppler], (to_delay, (b + doppler) % n), twisted)
    expected *= e(v * n / 2 - (m - 1) / 2 * d)

    path = oj.Paths(np.ones((1, 1)), np.full((1, 1), d), np.full((1, 1), v))
    found = oj.effective_channel(oj.Zak(1, 1, name), oj.Grid(m, n, 1), path)
    np.testing.assert_allclose(found[0, 0], expected.reshape(m * n, -1), rtol=0, atol=1e-10)


@pytest.mark.parametrize("name", FILTERS)
def test_gradients_of_the_se_are_its_finite_differences(name):
    """The first path has no Doppler shift, where the sinc's overlap has a corner."""
    scheme, grid, rng = oj.Zak(2, 1, name), oj.Grid(4, 2, 1), np.random.default_rng(0)
    paths, steps = (random_paths(rng, 2, P=2, fastest=0.3, delta_f=1) for _ in range(2))
    paths.doppler[:, 0] = 0

    def sum_se(along):
        moved = (at + t * step for at, t, step in zip(paths, along, steps, strict=True))
        return oj.spectral_efficiency(scheme, grid, oj.Paths(*moved), 15).sum()

    both = jax.jit(jax.value_and_grad(sum_se))
    differences = [(both(step)[0] - both(-step)[0]) / 2e-7 for step in 1e-7 * np.eye(3)]
    assert min(np.abs(differences)) > 0.01
    np.testing.assert_allclose(both(np.zeros(3))[1], differences, rtol=1e-5)


@pytest.mark.quick
@pytest.mark.parametrize("real", ["float32", "float64"])
def test_the_smallest_and_the_largest_rolloff(real):
    a, b = np.meshgrid(np.array([0, 0.25, 0.5, 1, 7.3], real), np.array([0, -0.4, 1, 1.7], real))
    tolerance = {"rtol": 0, "atol": 200 * np.finfo(real).eps}
    found = jax.jit(RootRaisedCosine(1e-300).ambiguity)(a, b)
    np.testing.assert_allclose(found, filter_of(oj.Zak(1, 1)).ambiguity(a, b), **tolerance)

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

    before, after = (np.linalg.norm(c - np.eye(108)) / 108**0.5 for c in covariances(waveform))
    assert after < before / 10


@pytest.mark.parametrize(("name", "most_db"), [("sinc", -30), ("rrc", -80)])
def test_a_few_pivots_stand_for_many_doppler_shifts(name, most_db):
    """A shift cuts a strip off the sinc's band, whose width no polynomial follows."""
    scheme, grid, rng = oj.Zak(1, 1, name), oj.Grid(12, 9), np.random.default_rng(0)
    doppler = rng.uniform(-600, 600, (2, 12))
    pivots = count_nodes(600 / grid.delta_f)
    delay_taps = DelayTaps(random_symbols(rng, 2, 12, 1), np.array([1e-6, 9e-6]), doppler, pivots)
    x, waveform = random_symbols(rng, 108), waveform_of(Uplink(scheme, grid, "rect"))
    found = jax.jit(lambda: waveform.symbol_operator(0, delay_taps).apply(x))()
    expected = oj.propagate(scheme, grid, delay_taps.paths(), x[None])
    assert 20 * np.log10(np.linalg.norm(found - expected) / np.linalg.norm(expected)) < most_db
