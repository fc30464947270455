"""A user's own channel as an operator, against the integrated waveform."""

import jax
import numpy as np
import pytest
from support import as_one_user, complex_array, random_paths
from waveform import own_matrix

import otfsjax as oj
from otfsjax._channel.taps import INTERPOLATION_ERROR, DelayTaps, count_nodes
from otfsjax._linalg.products import row_of
from otfsjax._uplink import operators
from otfsjax._uplink.rays import count_common_nodes
from otfsjax._uplink.registry import waveform_of
from otfsjax._uplink.uplink import Uplink
from otfsjax._uplink.waveform import reorder

pytestmark = pytest.mark.usefixtures("x64")

GRID = oj.Grid(6, 4)
RAGGED = np.random.default_rng(0).integers(-1, 2, (4, 6))
COLUMNS = np.linalg.qr(complex_array(np.random.default_rng(0).normal(size=(24, 7, 2))))[0]


@pytest.mark.parametrize(
    ("scheme", "pulse"),
    [
        (oj.IDDMA(2, 2), "rect"),
        (oj.ITFMA(3, 2), "rect_sampled"),
        (oj.DopplerGuard(2, 1), "ideal"),
        (oj.OFDMA(2), "rect"),
        (oj.Custom(RAGGED, "tf"), "rect"),
        (oj.AFDM(2), "rect"),
        (oj.Basis(np.split(COLUMNS.reshape(4, 6, 7), [4], -1)), "rect"),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_the_operator_and_its_adjoint_are_the_users_matrix(scheme, pulse):
    rng, plain = np.random.default_rng(0), waveform_of(Uplink(scheme, GRID, pulse))
    (Q, d), user = plain.present.shape, scheme.Q - 1
    order = rng.permutation(d)
    paths = random_paths(rng, Q, antennas=[2])
    x, y = (complex_array(rng.normal(size=(*shape, 2))) for shape in ((d,), (2, d)))

    @jax.jit
    def both_ways(waveform, paths, x, y):
        link = waveform.symbol_operator(user, row_of(DelayTaps.of_paths(paths), user))
        return link.apply(x), link.adjoint(y)

    forward, backward = both_ways(reorder(plain, np.tile(order, (Q, 1))), paths, x, y)
    H = own_matrix(scheme, GRID, paths, user, pulse, order)
    np.testing.assert_allclose(forward, H @ x, rtol=0, atol=1e-12)
    np.testing.assert_allclose(backward, np.einsum("aij,ai->j", H.conj(), y), rtol=0, atol=1e-12)


@pytest.mark.parametrize("fastest", [0.02, 0.3])
def test_a_few_pivots_stand_for_many_doppler_shifts(fastest):
    rng, waveform = np.random.default_rng(0), waveform_of(Uplink(oj.OTFS(), GRID, "rect"))
    gain = complex_array(rng.normal(size=(2, 12, 1, 2)))
    doppler = rng.uniform(-fastest, fastest, (2, 12)) * GRID.delta_f
    delay_taps = DelayTaps(gain, np.array([1e-6, 9e-6]), doppler, count_nodes(fastest))
    x = complex_array(rng.normal(size=(24, 2)))
    found = np.asarray(jax.jit(lambda x: waveform.symbol_operator(0, delay_taps).apply(x))(x))
    expected = own_matrix(oj.OTFS(), GRID, as_one_user(delay_taps.flatten()), 0, "rect") @ x
    assert delay_taps.nodes < 6
    assert np.linalg.norm(found - expected) < INTERPOLATION_ERROR * np.linalg.norm(expected)


def by_slot_edges(scheme, fastest, common_nodes, monkeypatch):
    """The last user's matrix and its adjoint by that route, and the integrated waveform's."""
    monkeypatch.setattr(operators, "_by_delays", None)
    rng, waveform = np.random.default_rng(0), waveform_of(Uplink(scheme, GRID, "rect"))
    delay = np.r_[0, 144 / 2048, rng.uniform(0, 0.14, 12), 0.5, 0.9] / GRID.delta_f
    doppler = rng.choice([-1, 1], (16, 2)) * rng.uniform(0.7, 1, (16, 2)) * fastest * GRID.delta_f
    doppler[0] = 0
    gain = complex_array(rng.normal(size=(16, 2, 2, 2))) / 8
    delay_taps, user = DelayTaps(gain, delay, doppler, 2, common_nodes), scheme.Q - 1
    d = waveform.present.shape[1]

    @jax.jit
    def both_ways(delay_taps):
        link = waveform.symbol_operator(user, delay_taps)
        forward = jax.vmap(link.apply, out_axes=2)(np.eye(d, dtype=complex))
        backward = jax.vmap(link.adjoint)(np.eye(2 * d, dtype=complex).reshape(-1, 2, d))
        return forward, backward.conj().reshape(2, d, d)

    paths = oj.Paths(*(np.stack([field] * scheme.Q) for field in delay_taps.flatten()))
    return np.array(both_ways(delay_taps)), own_matrix(scheme, GRID, paths, user, "rect")


@pytest.mark.parametrize(
    "scheme",
    [oj.OFDM(), oj.DFTsOFDM(2), oj.IDDMA(2, 2), oj.ITFMA(3, 2), oj.AFDM(2)],
    ids=lambda scheme: scheme.name,
)
def test_the_slots_edges_give_the_users_matrix(scheme, monkeypatch):
    found, H = by_slot_edges(scheme, 0.1, 10, monkeypatch)
    np.testing.assert_allclose(found, [H, H], rtol=0, atol=1e-12)


@pytest.mark.parametrize(("fastest", "nodes"), [(0.004, 1), (0.08, 2), (0.25, 4)])
def test_a_few_common_nodes_stand_for_all_shifts(fastest, nodes, monkeypatch):
    uplink = Uplink(oj.OTFS(), GRID, "rect")
    assert count_common_nodes(uplink, fastest * GRID.delta_f) == nodes
    assert count_common_nodes(uplink, 0.3 * GRID.delta_f) is None
    (found, _), H = by_slot_edges(oj.OTFS(), fastest, nodes, monkeypatch)
    assert np.linalg.norm(found - H) < INTERPOLATION_ERROR * np.linalg.norm(H)
