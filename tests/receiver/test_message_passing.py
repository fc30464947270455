"""detector=mp, against its paper's equations edge by edge, and against an exhaustive search."""

import itertools
from functools import partial

import jax
import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from support import complex_array

import otfsjax as oj
from otfsjax import phy
from otfsjax._receiver.detectors import mp

pytestmark = pytest.mark.usefixtures("x64")

QPSK = phy.Constellation.qam("qpsk")


def noise(rng, *shape):
    return complex_array(rng.normal(size=(*shape, 2))) / 2**0.5


def by_the_paper(y, H, points, prior):
    """Each symbol's distribution, with a whole distribution on each edge."""
    edges, best, most = np.broadcast_to(softmax(prior, 1), (*H.shape, len(points))), None, 0
    for _ in range(mp.ROUNDS):
        mean, logs = edges @ points, np.zeros(edges.shape)
        variance = edges @ abs(points) ** 2 - abs(mean) ** 2
        for row, column in np.ndindex(H.shape):
            others = np.arange(H.shape[1]) != column
            rest = y[row] - H[row, others] @ mean[row, others]
            power = 1 + abs(H[row, others]) ** 2 @ variance[row, others]
            logs[row, column] = -(abs(rest - H[row, column] * points) ** 2) / power
        total = logs.sum(0) + prior
        edges = mp.DAMPING * softmax(total - logs, 2) + (1 - mp.DAMPING) * edges
        settled = (softmax(total, 1).max(1) >= mp.SURE).mean()
        if settled >= most:
            best, most = softmax(total, 1), settled
        if settled == 1 or settled < most - mp.MOST_RELAPSE:
            break
    return best


@pytest.mark.parametrize("has_prior", [False, True])
def test_it_follows_the_papers_equations(has_prior):
    rng, qam = np.random.default_rng(0), phy.Constellation.qam("16qam")
    for size in (1.5, 3, 8):
        H = size * noise(rng, 7, 5) * (rng.uniform(size=(7, 5)) < 0.6)
        y = H @ rng.choice(qam.points, 5) + noise(rng, 7)
        prior = has_prior * rng.normal(size=(5, 16))
        estimate, variance = map(np.array, phy.mp(y, H, qam, prior if has_prior else None))
        found = softmax(prior - abs(estimate[:, None] - qam.points) ** 2 / variance[:, None], 1)
        expected = by_the_paper(y, H, qam.points, prior)
        np.testing.assert_allclose(found, expected, atol=2e-3 if has_prior else 1e-9)


def test_it_is_close_to_the_map_detector_on_a_tiny_frame():
    """OTFS on 4 x 2, over two paths that lie on the grid, as in its paper."""
    rng, grid, frames = np.random.default_rng(0), oj.Grid(4, 2), 600
    bins = np.tile([0.0, 1.0], (frames, 1, 1))
    paths = oj.Paths(noise(rng, frames, 1, 2) / 2**0.5, bins / 4 / 15e3, bins * 15e3 / 2)
    H = jax.vmap(partial(oj.effective_channel, oj.OTFS(), grid, pulse="ideal"))(paths)
    H, bits = 1.6 * np.array(H)[:, 0, 0], rng.integers(2, size=(frames, 8))
    y = (H @ (1.0 - 2 * bits)[..., None])[..., 0] + noise(rng, frames, 8)

    words = np.array(list(itertools.product([0, 1], repeat=8)))
    logs = -(abs(y[..., None] - H @ (1.0 - 2 * words.T)) ** 2).sum(1)
    of_zero, of_one = (logsumexp(logs[..., None], 1, b=words == bit) for bit in (0, 1))
    by_map = ((of_zero < of_one) != bits).mean()

    def ber(detector):
        estimate = jax.lax.map(lambda frame: detector(*frame, np.array([1, -1])).estimate, (y, H))
        return ((np.real(estimate) < 0) != bits).mean()

    assert by_map < ber(phy.mp) < 1.15 * by_map < ber(phy.lmmse)
