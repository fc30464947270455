"""The SE against the waveform, on seeded random shapes and on edge cases."""

from functools import partial

import jax
import numpy as np
import pytest
import waveform
from support import complex_array, random_paths

import otfsjax as oj
from otfsjax._efficiency.rates import Load, rates
from otfsjax._linalg import determinants
from otfsjax._linalg.strategy import Strategy, compiling_with
from otfsjax._transmitter.loading import Loading
from otfsjax._uplink.uplink import Uplink

pytestmark = pytest.mark.usefixtures("x64")


def random_scheme(kind, rng):
    a, b, c, d = (int(value) for value in rng.integers(1, 4, 4))
    if kind < 2:
        return (oj.IDDMA, oj.ITFMA)[kind](a, b), oj.Grid(a * c, b * d)
    if kind < 4:
        size, G = a * (c + 1) + int(rng.integers(a)), int(rng.integers(c + 1))
        taper = rng.uniform(0, 2, c + 1 - G) if rng.random() < 0.5 else None
        grid = oj.Grid(size, b + d) if kind == 2 else oj.Grid(b + d, size)
        return (oj.DelayGuard, oj.DopplerGuard)[kind - 2](a, G, taper), grid
    if kind == 4:
        return oj.OFDMA(a, rng.uniform(0, 3e-5)), oj.Grid(a * c, b + d - 1)
    owner = rng.integers(-1, a + 1, (b + 2, c + 2))
    owner[0, 0] = 0
    return oj.Custom(owner, ("tf", "dd")[kind - 5]), oj.Grid(c + 2, b + 2)


def compare(scheme, grid, paths, pulse, receiver, limit="average"):
    power_db = np.linspace(2, -5, scheme.Q)
    se = oj.spectral_efficiency(scheme, grid, paths, 17, pulse, receiver, power_db, limit)
    expected = waveform.spectral_efficiency(
        scheme, grid, paths, 17, pulse, receiver, power_db, limit
    )
    np.testing.assert_allclose(se[0], expected, rtol=0, atol=1e-9)


def check_random_shape(seed):
    rng = np.random.default_rng(seed)
    scheme, grid = random_scheme(seed % 7, rng)
    pulse = rng.choice(["rect", "rect", "ideal", "rect_sampled"]).item()
    receiver = scheme._receivers[seed // 7 % len(scheme._receivers)]
    compare(scheme, grid, random_paths(rng, scheme.Q), pulse, receiver)


@pytest.mark.parametrize("seed", range(21))
def test_random_shapes(seed):
    check_random_shape(seed)


@pytest.mark.parametrize("seed", range(100, 118))
def test_random_shapes_with_antennas_and_waveforms(seed):
    rng, kind = np.random.default_rng(seed), seed % 9
    scheme, grid = random_scheme(kind % 7, rng)
    if kind == 7:
        scheme, grid = oj.AFDM(3, int(rng.integers(-3, 4)), rng.random()), oj.Grid(5, 2)
    if kind == 8:
        columns = (np.linalg.qr(complex_array(rng.normal(size=(12, d, 2))))[0] for d in (5, 2, 7))
        scheme, grid = oj.Basis([c.reshape(3, 4, -1) for c in columns]), oj.Grid(4, 3)
    pulse = rng.choice(["rect", "rect", "ideal", "rect_sampled"]).item()
    receiver = scheme._receivers[seed // 2 % len(scheme._receivers)]
    paths = random_paths(rng, scheme.Q, antennas=[2 + seed % 2])
    compare(scheme, grid, paths, pulse, receiver, "slot")


WRAPPING = [[0, 1, -1], [1, 1, 2], [-1, -1, -1], [2, 1, 1], [0, 0, 1]]


@pytest.mark.parametrize(
    ("scheme", "M", "N", "pulse", "receiver"),
    [
        (oj.IDDMA(1, 1), 1, 1, "rect", "optimal"),
        (oj.IDDMA(2, 1), 4, 1, "rect", "lmmse"),
        (oj.ITFMA(2, 1), 4, 2, "rect", "lmmse"),
        (oj.IDDMA(1, 2), 26, 6, "rect", "optimal"),
        (oj.DelayGuard(22, 1), 67, 2, "rect", "optimal"),
        (oj.DelayGuard(2, 0, (1, 0, 3)), 7, 5, "rect", "optimal"),
        (oj.DopplerGuard(2, 0, (0, 3, 1)), 4, 7, "rect", "optimal"),
        (oj.DopplerGuard(2, 1, (2, 1)), 4, 7, "ideal", "lmmse"),
        (oj.DopplerGuard(2, 1), 4, 5, "ideal", "joint"),
        (oj.OFDMA(2, 1e-5), 6, 3, "rect_sampled", "one_tap"),
        (oj.Custom(WRAPPING, "tf"), 3, 5, "rect", "lmmse"),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_edge_shapes(scheme, M, N, pulse, receiver):
    paths = random_paths(np.random.default_rng(0), scheme.Q)
    paths.delay[:, 0] = paths.doppler[:, 1] = 0
    paths.delay[:, 2] = (M // 2) / M / 15e3
    compare(scheme, oj.Grid(M, N), paths, pulse, receiver)


@pytest.mark.parametrize(
    ("method", "strategy"),
    [
        ("elimination", Strategy()),
        ("elimination", Strategy(barriers=True)),
        ("cholesky", Strategy()),
        ("cholesky", Strategy(differentiable=False)),
        ("tridiagonal", Strategy()),
    ],
    ids=["looped", "unrolled", "cholesky", "cholesky without a gradient", "tridiagonal"],
)
@pytest.mark.parametrize("scheme", [oj.IDDMA(2, 1), oj.IDDMA(2, 2), oj.ITFMA(2, 2)], ids=str)
def test_every_method_on_every_chain(monkeypatch, method, strategy, scheme):
    monkeypatch.setattr(determinants, "cheapest_method", lambda *_: method)
    grid, paths = oj.Grid(14, 6), random_paths(np.random.default_rng(1), scheme.Q)
    load = Load(Loading.of(scheme, grid, float), np.array([1.0, 3, 10, 100, 1000]))
    with compiling_with(strategy):
        se = jax.jit(partial(rates, Uplink(scheme, grid, "rect"), "optimal"))(paths, load).se[-1]
    expected = waveform.spectral_efficiency(scheme, grid, paths, 30, "rect", "optimal", [0] * 4)
    np.testing.assert_allclose(se, expected, rtol=0, atol=1e-9)
