"""The public operator and matrices, against exact values and the integrated waveform."""

import jax
import numpy as np
import pytest
import waveform
from support import (
    CASES,
    PAIR,
    case_label,
    complex_array,
    random_paths,
    unpacked_case,
)

import otfsjax as oj
from otfsjax._schemes import SCHEMES
from otfsjax._schemes.base import symbol_counts

pytestmark = [pytest.mark.quick, pytest.mark.usefixtures("x64")]

GRID = oj.Grid(4, 3)
RAGGED = [[0, 0, 1, 0], [1, -1, 0, 0], [0, 1, -1, 2]]
COLUMNS = np.linalg.qr(complex_array(np.random.default_rng(0).normal(size=(12, 7, 2))))[0]
UPLINKS = [
    (oj.IDDMA(2, 3), "rect", 2),
    (oj.ITFMA(2, 1), "rect_sampled", 1),
    (oj.DelayGuard(2, taper=[1, 3]), "rect", 1),
    (oj.DopplerGuard(1, 1), "ideal", 3),
    (oj.OFDMA(2, cp=9e-6), "rect", 2),
    (oj.Custom(RAGGED, "dd"), "rect", 2),
    (oj.AFDM(5, -3, 0.3), "rect", 2),
    (oj.Basis([COLUMNS.reshape(3, 4, 7)[..., :d] for d in (7, 2)]), "rect", 1),
    (oj.OTFS(), "rect", 1),
    (oj.OFDM(cp=9e-6), "rect", 1),
    (oj.DFTsOFDM(2, cp=9e-6), "rect", 1),
    (oj.CPOTFS(2, cp=9e-6), "rect", 1),
]


def name_of(value):
    return getattr(value, "name", None)


def drawn(scheme, grid=GRID, antennas=1, **spread):
    """Paths, and symbols that are not zero even where they are padding."""
    rng = np.random.default_rng(1)
    paths = random_paths(rng, scheme.Q, antennas=[antennas], **spread)
    return paths, complex_array(rng.normal(size=(scheme.Q, max(symbol_counts(scheme, grid)), 2)))


@pytest.mark.parametrize("case", [case for case in CASES if "matrix" in case], ids=case_label)
def test_effective_channel(case):
    matrices = oj.effective_channel(*unpacked_case(case), case["pulse"])
    np.testing.assert_allclose(matrices, complex_array(case["matrix"]), rtol=0, atol=1e-10)


def test_every_scheme_is_tried():
    """Zak-OTFS is not on the TF grid, and has a reference of its own in test_zak.py."""
    assert {scheme.name for scheme, _, _ in UPLINKS} == set(SCHEMES) - {"zak"}


@pytest.mark.parametrize(("scheme", "pulse", "antennas"), UPLINKS, ids=name_of)
def test_it_is_the_matrices_times_the_symbols_and_the_integrated_waveform(scheme, pulse, antennas):
    paths, symbols = drawn(scheme, antennas=antennas)
    found = np.asarray(oj.propagate(scheme, GRID, paths, symbols, pulse=pulse))
    by_matrices = np.einsum(
        "qrij,rj->qi", oj.effective_channel(scheme, GRID, paths, pulse), symbols
    )
    np.testing.assert_allclose(found, by_matrices, rtol=0, atol=1e-13, strict=True)

    patterns = [waveform.symbols_in_order(scheme, 4, 3, q) for q in range(scheme.Q)]
    arriving = np.zeros((antennas, 3, 4, 1), complex)
    for q, U in enumerate(patterns):
        sent = U @ symbols[q, : U.shape[-1], None]
        channel = paths.delay[q] * GRID.delta_f, paths.doppler[q] / GRID.delta_f
        prefix = scheme._prefix(GRID)
        arriving += [
            waveform.receive(sent, gain, *channel, pulse, prefix) for gain in paths.gain[q].T
        ]
    for q, U in enumerate(patterns):
        if scheme.name == "iddma":  # the paper's receiver moves its tile onto user 0's
            tile = np.ix_(*(np.flatnonzero(U.any((axis, 2))) for axis in (1, 0)))
            U = np.zeros_like(U)
            U[tile] = patterns[0][: 3 // scheme.g2, : 4 // scheme.g1] / scheme.Q
        expected = np.einsum("nmd,anm->ad", U.conj(), arriving[..., 0])
        own = np.reshape(found[q], (antennas, -1))[:, : U.shape[-1]]
        np.testing.assert_allclose(own, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize(("scheme", "pulse", "antennas"), [UPLINKS[4], UPLINKS[6]], ids=name_of)
def test_it_works_under_jit_vmap_and_grad(scheme, pulse, antennas):
    start = drawn(scheme, antennas=antennas)
    step = jax.tree.map(lambda field: np.roll(field, 1), start)

    def energy(t):
        paths, symbols = jax.tree.map(lambda at, towards: at + t * towards, start, step)
        return (abs(oj.propagate(scheme, GRID, paths, symbols, pulse)) ** 2).sum()

    plain = np.linalg.norm(oj.propagate(scheme, GRID, *start, pulse)) ** 2

    both = jax.jit(jax.vmap(jax.value_and_grad(energy)))
    values, slopes = np.array(both(np.array([-1e-6, 0, 1e-6])))
    assert values[1] == pytest.approx(plain, rel=1e-12)
    assert slopes[1] == pytest.approx((values[2] - values[0]) / 2e-6, rel=1e-6)


@pytest.mark.parametrize("scheme", [oj.IDDMA(1, 1), oj.DopplerGuard(8, 0), oj.AFDM(1)], ids=name_of)
def test_a_large_grid_needs_no_matrix_and_a_path_keeps_the_energy(scheme):
    """A matrix would take 69 GB."""
    grid = oj.Grid(512, 128)
    paths, symbols = drawn(scheme, grid, P=1)
    paths = oj.Paths(np.ones((scheme.Q, 1)), *(field[[0] * scheme.Q] for field in paths[1:]))
    operator = jax.jit(lambda *drawn: oj.propagate(scheme, grid, *drawn, "rect_sampled"))
    compiled = operator.lower(paths, symbols).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 1e8
    # By a whole number of samples, a path only moves and turns them.
    paths = paths._replace(delay=np.round(paths.delay * 512 * 15e3) / 512 / 15e3)
    assert np.linalg.norm(compiled(paths, symbols)) == pytest.approx(np.linalg.norm(symbols))


def test_the_higher_precision_counts():
    scheme, pulse, _ = UPLINKS[2]
    paths, symbols = drawn(scheme)
    single = oj.Paths(paths.gain.astype("c8"), *(field.astype("f4") for field in paths[1:]))
    signs = np.sign(symbols.real)
    expected = oj.propagate(scheme, GRID, paths, (signs + 0j).tolist(), pulse)
    for kind, dtype in (("f4", "c8"), (int, "c8"), ("f8", "c16")):
        found = oj.propagate(scheme, GRID, single, signs.astype(kind), pulse)
        assert found.dtype == dtype
        np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize(
    ("scheme", "given", "words"),
    [
        (PAIR, {"symbols": np.ones((6, 2))}, r"shape \(6, 2\).*\(Q, d\) = \(2, 6\)"),
        (PAIR, {"symbols": np.ones((9, 2, 6))}, "For a batch, use jax.vmap"),
        (PAIR, {"symbols": np.full((2, 6), np.nan)}, "symbols holds NaN"),
        (PAIR, {"symbols": np.ma.array(np.ones((2, 6)), mask=True)}, "masked. Give 0"),
        (PAIR, {"symbols": "qpsk"}, "no array of numbers"),
        (PAIR, {"symbols": None}, "no array of numbers"),
        (PAIR, {"pulse": "rec"}, "pulse=rec.*Did you mean rect"),
        (PAIR, {"paths": oj.Paths(*np.ones((3, 5, 2, 1)))}, "for one draw"),
        (oj.Custom(RAGGED, "tf"), {"symbols": [[1] * 6, [1] * 3, [1]]}, "with zeros after"),
        (oj.DelayGuard(2), {}, "scheme.G=best"),
    ],
)
def test_bad_input_is_refused(scheme, given, words):
    paths = random_paths(np.random.default_rng(0), scheme.Q)
    with pytest.raises(ValueError, match=words):
        oj.propagate(scheme, GRID, **{"paths": paths, "symbols": np.ones((2, 6)), **given})
